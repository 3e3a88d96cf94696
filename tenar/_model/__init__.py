"""Processes with known coefficients."""
