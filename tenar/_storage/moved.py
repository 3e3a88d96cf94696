"""The private modules that pickles of release 0.1.0 name, and where their classes now are."""

import importlib
import sys
from types import ModuleType
from typing import Any

_MOVED: dict[str, dict[str, str]] = {
    "_analysis": {},
    "_analysis.diagnostics": {"HypothesisTest": "_inference.diagnostics:HypothesisTest"},
    "_data.sample": {"Sample": "_storage.legacy:State"},
    "_data.series": {"Series": "_storage.legacy:State"},
    "_data.sums": {"Recipe": "_data.stats:Recipe", "Sums": "_data.stats:SufficientStats"},
    "_estimation": {},
    "_estimation.estimate": {"Estimate": "_estimators.solution:Solution"},
    "_estimation.options": {"Options": "_solver.options:Options", "Start": "_solver.options:Start"},
    "_estimation.residuals": {"Residuals": "_storage.legacy:State"},
    "_results.fitted": {"Fitted": "_storage.legacy:Fitted"},
    "_results.report": {"Report": "_report:Report", "Section": "_report:Section"},
}


class _OldModule(ModuleType):
    """Imports each class when a pickle asks for it."""

    def __getattr__(self, name: str) -> Any:
        place = _MOVED[self.__name__.removeprefix("tenar.")].get(name)
        if place is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, member = place.split(":")
        return getattr(importlib.import_module(f"tenar.{module}"), member)


def register_old_modules() -> None:
    for name in _MOVED:
        sys.modules.setdefault(f"tenar.{name}", _OldModule(f"tenar.{name}"))
