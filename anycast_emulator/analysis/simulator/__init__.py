"""A run in virtual time. It drives the live nodes' controllers, with counts for packets."""

from anycast_emulator.analysis.simulator.simulation import Simulation, simulate

__all__ = ["Simulation", "simulate"]
