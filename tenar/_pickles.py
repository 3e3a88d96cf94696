"""Pickles that outlive the private layout.

A public object is pickled as a record of plain values, in which tenar's classes go by their bare
names. Only `restore` is named by its module, so every other file can move. Releases 0.1.0 and
0.2.0 named private modules, and those are kept importable.
"""

import copyreg
import importlib
import sys
from types import ModuleType
from typing import Any

_LEGACY, _STRUCTURED = "_storage.legacy", "_extensions.structured"

#: The classes that a record may name, by the module that has them today.
_HOMES = {
    "": "AutoFit Backtest Fit HypothesisTest Moments Selection TenAR Term TuckerFit",
    ".transforms": "BoxCox Deseason Detrend Difference Log Smooth Sqrt Standardise",
    "._core.terms": "Terms",
    "._evaluation.schedule": "Schedule",
    "._evaluation.scores": "Record",
    f".{_STRUCTURED}.coefficients": "StructuredTerms",
    f".{_STRUCTURED}.factors": "Factor",
    f".{_STRUCTURED}.structure": "Form Member Structure",
    "._model.noise": "LazyNoise Noise",
    "._report": "Report Section",
    "._series.exog": "Seasonal Trend",
    "._series.holidays": "Holidays",
    "._series.labels": "Labels",
}
_HOME_OF = {name: f"tenar{home}" for home, names in _HOMES.items() for name in names.split()}

#: Each module that is gone, and the one that has its classes. A package has none.
_MOVED = {
    **dict.fromkeys(("_analysis", "_data", "_estimation", "_results"), ""),
    "_analysis.diagnostics": "_inference.diagnostics",
    **{f"_data.{name}": f"_series.{name}" for name in ("exog", "labels", "moments", "regressors")},
    **{f"_data.{name}": _LEGACY for name in ("dask", "sample", "series", "stats", "sums")},
    **{f"_estimation.{name}": _LEGACY for name in ("estimate", "options", "residuals")},
    "_evaluation.plan": "_evaluation.schedule",
    "_model.factors": f"{_STRUCTURED}.factors",
    "_model.specification": f"{_STRUCTURED}.term",
    "_model.structure": f"{_STRUCTURED}.structure",
    "_model.structured": f"{_STRUCTURED}.coefficients",
    "_model.terms": "_core.terms",
    **{f"_results.{name}": f"_fit.{name}" for name in ("fit", "fitting", "forecaster")},
    "_results.fitted": _LEGACY,
    "_results.report": "_report",
}


def reduce_to_record(self: Any) -> tuple[Any, ...]:
    """Serve as ``__reduce__``: of a dataclass, or of a class with `_record` and `_restored`."""
    if (record := _recorded(self)) is self:  # a user's own subclass
        return copyreg.__newobj__, (type(self),), vars(self)  # type: ignore[attr-defined]
    return restore, (record,)


def _recorded(value: Any) -> Any:
    kind = type(value)
    if kind in (tuple, list):
        return kind(map(_recorded, value))
    if kind.__name__ not in _HOME_OF or not kind.__module__.startswith("tenar."):
        return value
    if hasattr(kind, "_restored"):
        parts = value._record()
    else:
        parts = {name: getattr(value, name) for name in kind.__match_args__}
    return {"tenar": kind.__name__, "parts": {key: _recorded(v) for key, v in parts.items()}}


def restore(record: Any) -> Any:
    if type(record) in (tuple, list):
        return type(record)(map(restore, record))
    if type(record) is not dict or record.keys() != {"tenar", "parts"}:
        return record
    kind = getattr(importlib.import_module(_HOME_OF[record["tenar"]]), record["tenar"])
    parts = {key: restore(part) for key, part in record["parts"].items()}
    return kind._restored(parts) if hasattr(kind, "_restored") else kind(**parts)


class _OldModule(ModuleType):
    """Imports each class when a pickle asks for it."""

    def __getattr__(self, name: str) -> Any:
        place = _MOVED[self.__name__.removeprefix("tenar.")]
        if not place or name.startswith("__"):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"tenar.{place}"), name)


def register_old_modules() -> None:
    for name in _MOVED:
        sys.modules.setdefault(f"tenar.{name}", _OldModule(f"tenar.{name}"))
