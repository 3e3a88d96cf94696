"""The estimators of Li and Xiao (arXiv:2110.00928): `proj`, `lse`, `mle` and `criteria`."""
