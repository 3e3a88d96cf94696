"""The result of a fit, its summary and its file."""
