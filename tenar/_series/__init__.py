"""A series as the user holds it: its labels, its times and its regressors."""
