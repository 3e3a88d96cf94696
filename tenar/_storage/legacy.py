"""Stand-ins for the private classes, now gone, that pickles of releases 0.1.0 and 0.2.0 name."""

from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from tenar._core import model, sample, sums
from tenar._core.types import Array
from tenar._estimate import estimate, options
from tenar._extensions.impute.entries import Entries, ImputedSample
from tenar._series.sources import as_source

Sample = Series = DaskSeries = Residuals = Recipe = Estimate = Options = Start = SimpleNamespace


class SufficientStats(SimpleNamespace):
    def converted(self) -> sums.Sums:
        return sums.restored(vars(self) | vars(self.recipe))


Sums = SufficientStats


class Fitted(SimpleNamespace):
    """The state of a fit, which the lazy noise of ``fit.process`` calls on."""

    @cached_property
    def _estimate(self) -> estimate.Estimate:
        old, found = self.sample, self.estimate
        source = old.series and as_source(old.series.values)
        shape = (old.labels.shape, old.order, old.lags, old.regressors)
        times = sample.Sample(old.sums.converted(), *shape, source, old.live)
        if self.absent is not None:
            errors = np.array([draw.series.values[self.absent] for draw in old.draws])
            times = ImputedSample.of(times, Entries.of(self.absent), errors)
        settings = options.Options(self.options.ranks, mode_ranks=self.options.mode_ranks)
        solution = model.Solution(found.terms, None, found.objective, True, 0, [], np.empty((0, 3)))
        return estimate.Estimate(old.labels, times, settings, solution, absent=self.absent)

    def _dense_noise(self) -> Array:
        return self._estimate.noise.dense()

    def _residual_shocks(self) -> Iterator[Array]:
        return self._estimate.noise.shocks()
