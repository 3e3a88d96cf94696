"""Autoregression for matrix- and tensor-valued time series.

A series has shape ``(T, d1, ..., dK)``, time first, and everything is in C order: a term acts
on ``x[t].ravel()`` as ``kron(A1, ..., AK)``. Start with `auto` or `fit`.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if importlib.util.find_spec("tenar._core.solver") is None:
    raise ImportError(
        f"tenar's compiled core is not in {Path(__file__).parent}. If that is a source checkout, "
        "it is hiding the installed package: run Python from another folder, and tests with "
        "`pytest`, not `python -m pytest`"
    )

from tenar._pickles import register_old_modules as _register_old_modules
from tenar._warnings import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    StabilityWarning,
    TenarWarning,
)

if TYPE_CHECKING:
    from tenar import plot as plot
    from tenar import tensor, transforms
    from tenar._auto.model import AutoFit, auto
    from tenar._evaluation.backtest import backtest
    from tenar._evaluation.outcome import Backtest
    from tenar._evaluation.selection import Selection, select
    from tenar._evaluation.tuning import select_lasso, select_mode_ranks, select_ridge
    from tenar._extensions.structured.term import Term
    from tenar._fit.fit import Fit
    from tenar._fit.fitting import fit
    from tenar._fit.forecaster import Forecaster
    from tenar._inference.diagnostics import HypothesisTest
    from tenar._loading import load
    from tenar._model.process import TenAR
    from tenar._readers import from_long, read_csv, read_french
    from tenar._series.exog import seasonal, trend
    from tenar._series.holidays import holidays
    from tenar._series.labels import as_xarray
    from tenar._series.moments import Moments
    from tenar._tucker.fitting import tucker, tucker_ranks
    from tenar._tucker.model import TuckerFit

__version__ = "0.3.0"

__all__ = [
    "AutoFit",
    "Backtest",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Forecaster",
    "HypothesisTest",
    "InferenceWarning",
    "Moments",
    "Selection",
    "StabilityWarning",
    "TenAR",
    "TenarWarning",
    "Term",
    "TuckerFit",
    "as_xarray",
    "auto",
    "backtest",
    "fit",
    "from_long",
    "get_include",
    "holidays",
    "load",
    "read_csv",
    "read_french",
    "seasonal",
    "select",
    "select_lasso",
    "select_mode_ranks",
    "select_ridge",
    "tensor",
    "transforms",
    "trend",
    "tucker",
    "tucker_ranks",
]

#: Names are imported on first use, as in Scientific Python's SPEC 1, so that start-up is quick.
_SUBMODULES = ("cython_api", "plot", "sktime", "tensor", "transforms")
_NAMES = {
    "_auto.model": ("AutoFit", "auto"),
    "_series.exog": ("seasonal", "trend"),
    "_series.holidays": ("holidays",),
    "_series.labels": ("as_xarray",),
    "_series.moments": ("Moments",),
    "_evaluation.backtest": ("backtest",),
    "_evaluation.outcome": ("Backtest",),
    "_evaluation.selection": ("Selection", "select"),
    "_evaluation.tuning": ("select_lasso", "select_mode_ranks", "select_ridge"),
    "_inference.diagnostics": ("HypothesisTest",),
    "_loading": ("load",),
    "_model.process": ("TenAR",),
    "_extensions.structured.term": ("Term",),
    "_readers": ("from_long", "read_csv", "read_french"),
    "_fit.fit": ("Fit",),
    "_fit.fitting": ("fit",),
    "_fit.forecaster": ("Forecaster",),
    "_tucker.fitting": ("tucker", "tucker_ranks"),
    "_tucker.model": ("TuckerFit",),
}

_register_old_modules()


def get_include() -> str:
    """Return the folder to give Cython, with ``-I``, so that it finds ``tenar.cython_api``.

    Returns
    -------
    str

    Examples
    --------
    >>> import os, tenar
    >>> os.path.exists(os.path.join(tenar.get_include(), "tenar", "cython_api.pxd"))
    True
    """
    return str(Path(__file__).parent.parent)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"tenar.{name}")
    for module, names in _NAMES.items():
        if name in names:
            value = globals()[name] = getattr(importlib.import_module(f"tenar.{module}"), name)
            return value
    raise AttributeError(f"module 'tenar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
