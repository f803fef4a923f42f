"""The fault campaign: what is done to a running testbed, and how it is judged."""
