"""The live dashboard of a testbed."""
