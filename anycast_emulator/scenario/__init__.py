"""The scenario format, its importers and generators, and the built-in scenarios."""
