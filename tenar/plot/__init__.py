"""Pictures of series, fits, selections and backtests. They need the ``plot`` extra.

Each function draws on the axes given as `ax`, or on a new figure, and returns those axes.
"""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ImportError("plots need matplotlib: install tenar with its extra, tenar[plot]")

from tenar.plot._comparisons import accuracy, backtest, selection
from tenar.plot._factors import core, eigenvalues, loadings
from tenar.plot._matrices import coefficients
from tenar.plot._panels import acf, fevd, forecast, irf, series

__all__ = [
    "accuracy",
    "acf",
    "backtest",
    "coefficients",
    "core",
    "eigenvalues",
    "fevd",
    "forecast",
    "irf",
    "loadings",
    "selection",
    "series",
]
