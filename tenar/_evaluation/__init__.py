"""Comparing models: selection and backtests."""
