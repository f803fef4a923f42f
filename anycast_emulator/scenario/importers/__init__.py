"""Readers of the files that people bring: matrices, traces of demand and server logs."""
