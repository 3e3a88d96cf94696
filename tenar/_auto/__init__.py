"""Automatic forecasts: candidates, their validation, and the average of the best few."""
