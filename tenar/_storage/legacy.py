"""Stand-ins for the private classes that pickles of release 0.1.0 name, and that are gone."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.entries import Entries
from tenar._data.source import as_source
from tenar._estimators.estimate import Estimate
from tenar._types import Array, Mask


class State:
    """Holds the attributes of an object whose class is gone."""


class Fitted:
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
