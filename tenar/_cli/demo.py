"""``tenar demo``: a tour on simulated data."""

import time
from argparse import Namespace
from typing import Any

import numpy as np

import tenar
from tenar._cli import inputs, output


def demo(options: Namespace) -> None:
    import pandas as pd
    import xarray as xr

    inputs.check_targets(options)
    output.prepare_plot(options.plot)
    coords: dict[str, Any] = {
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
    fit = tenar.select(series, method="mle").fit
    print(f"\nIC1 selects the ranks {fit.ranks}. Its forecast for small, growth portfolios:\n")
    forecast = tenar.as_xarray(fit.forecast(3)).sel(size="small", value="growth")
    print(forecast.to_pandas().round(3).to_string())
    if options.plot:
        cells = [("small", "growth", profit) for profit in coords["profit"]]
        output.save_plot(tenar.plot.forecast(fit, 6, cells=cells), options.plot)
