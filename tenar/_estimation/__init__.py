"""From a sample to coefficients: engines, starts and the search."""
