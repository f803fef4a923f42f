"""A run in virtual time. It drives the live nodes' controllers, with counts for packets."""

from anycast_emulator.analysis.simulator.simulation import Simulation, record_rounds, simulate

__all__ = ["Simulation", "record_rounds", "simulate"]
