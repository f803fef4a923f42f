"""Meters, laws and price channels. No sockets and no clock: time is an argument."""
