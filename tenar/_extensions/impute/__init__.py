"""Fits to a series with missing values."""
