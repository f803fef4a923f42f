"""Steering turns a law's x into answers: as a share of them, or resolver by resolver."""
