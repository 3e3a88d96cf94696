"""What is computed from a fit: standard errors, tests and bands."""
