"""The private modules that pickles of release 0.1.0 name, and that have since moved."""

import sys
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.entries import Entries
from tenar._data.source import as_source
from tenar._data.stats import Recipe, SufficientStats
from tenar._estimators.estimate import Estimate
from tenar._estimators.solution import Solution
from tenar._inference.diagnostics import HypothesisTest
from tenar._solver.options import Options, Start
from tenar._types import Array, Mask


class _State:
    """Holds the attributes of an object whose class is gone."""


class _Fitted:
    """The state of a fit, which the lazy noise of ``fit.process`` calls on."""

    @cached_property
    def _estimate(self) -> Estimate:
        old = vars(self)
        design = _design(old["sample"], old["absent"])
        return Estimate(design, old["options"], old["estimate"], old["absent"])

    def _dense_noise(self) -> Array:
        return self._estimate.noise.dense()

    def _residual_shocks(self) -> Iterator[Array]:
        return self._estimate.noise.shocks()


def _design(old: Any, absent: Mask | None) -> LaggedDesign:
    source = old.series and as_source(old.series.values)
    model = (old.regressors, old.labels, old.order, old.lags)
    design = LaggedDesign(source, old.sums, *model, live=old.live)
    if absent is None:
        return design
    errors = np.array([draw.series.values[absent] for draw in old.draws])
    return design.with_draws(Entries.of(absent), errors)


_MODULES: dict[str, dict[str, type]] = {
    "_analysis": {},
    "_analysis.diagnostics": {"HypothesisTest": HypothesisTest},
    "_data.sample": {"Sample": _State},
    "_data.series": {"Series": _State},
    "_data.sums": {"Recipe": Recipe, "Sums": SufficientStats},
    "_estimation": {},
    "_estimation.estimate": {"Estimate": Solution},
    "_estimation.options": {"Options": Options, "Start": Start},
    "_estimation.residuals": {"Residuals": _State},
    "_results.fitted": {"Fitted": _Fitted},
}


def register_old_modules() -> None:
    for name, classes in _MODULES.items():
        vars(sys.modules.setdefault(f"tenar.{name}", ModuleType(f"tenar.{name}"))).update(classes)
