"""Offline work: the optimum, stability, the simulator and reports."""
