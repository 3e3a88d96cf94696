"""``tenar demo``: a tour on simulated data."""

import time
from argparse import Namespace

import numpy as np

import tenar


def demo(options: Namespace) -> None:
    import pandas as pd
    import xarray as xr

    coords = {
        "time": pd.date_range("1976-01", periods=600, freq="MS"),
        "size": ["small", "big"],
        "value": ["growth", "blend", "value"],
        "profit": ["weak", "fair", "good", "robust"],
    }
    truth = tenar.TenAR.random((2, 3, 4), ranks=2, noise="separable", seed=0)
    series = xr.DataArray(truth.simulate(600, seed=1), coords, list(coords))
    target = truth.transition_matrices()
    print("Simulated 600 months of size (2) x value (3) x profit (4), with two terms.\n")
    print("method  recovery error  time")
    tenar.fit(series[:50], starts=1)  # so that the first timing does not include imports
    for method in ("proj", "lse", "mle"):
        start = time.perf_counter()
        fit = tenar.fit(series, ranks=2, method=method)
        seconds = time.perf_counter() - start
        error = np.linalg.norm(fit.process.transition_matrices() - target) / np.linalg.norm(target)
        print(f"{method.upper():6}  {error:14.1%}  {1e3 * seconds:.1f} ms")
    print("\nThe MLE's forecast for small, growth portfolios:\n")
    print(
        tenar.as_xarray(fit.forecast(3))
        .sel(size="small", value="growth")
        .to_pandas()
        .round(3)
        .to_string()
    )
