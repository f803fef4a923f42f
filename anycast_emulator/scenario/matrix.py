"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.matrix import MATRIX_LIMIT_BYTES, matrix_csv, read_matrix

__all__ = ["MATRIX_LIMIT_BYTES", "matrix_csv", "read_matrix"]
