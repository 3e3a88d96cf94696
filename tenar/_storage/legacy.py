"""The private modules that pickles of release 0.1.0 name, and that have since moved."""

import sys
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

from tenar._data.design import LaggedDesign
from tenar._data.source import as_source
from tenar._data.stats import Recipe, SufficientStats
from tenar._estimators.estimate import Estimate
from tenar._estimators.solution import Solution
from tenar._inference.diagnostics import HypothesisTest
from tenar._solver.options import Options, Start
from tenar._types import Array


class _State:
    """Holds the attributes of an object whose class is gone."""


class _Fitted:
    """The state of a fit, which the lazy noise of ``fit.process`` calls on."""

    @cached_property
    def _estimate(self) -> Estimate:
        old = vars(self)
        return Estimate(_design(old["sample"]), old["options"], old["estimate"], old["absent"])

    def _dense_noise(self) -> Array:
        return self._estimate.noise.dense()

    def _residual_shocks(self) -> Iterator[Array]:
        return self._estimate.noise.shocks()


def _design(old: Any) -> LaggedDesign:
    source, draws = old.series and as_source(old.series.values), tuple(map(_design, old.draws))
    model = (old.regressors, old.labels, old.order, old.lags)
    return LaggedDesign(source, old.sums, *model, draws, old.live)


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
