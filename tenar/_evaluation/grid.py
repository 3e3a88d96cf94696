"""The ranks that a selection may choose, their scores, and the searches among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tenar._core import criteria
from tenar._core.fit import IC1, IC2, information_criterion
from tenar._core.model import InfeasibleError, Solution
from tenar._core.residuals import residual_scatter
from tenar._core.sample import Sample
from tenar._core.solve import SingularNoiseError
from tenar._core.terms import free_parameters
from tenar._estimate.driver import check_model, named_error
from tenar._estimate.estimate import DENSE_CELLS
from tenar._estimate.options import Options
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._types import Ranks
from tenar._warnings import InferenceWarning, warn


def trimmed(ranks: Ranks) -> Ranks:
    return ranks[: max((lag for lag, rank in enumerate(ranks, 1) if rank), default=0)]


def obstacle(series: LabelledSeries, settings: Options, ranks: Ranks) -> str:
    """Say why a candidate cannot be judged on this data, if it cannot."""
    shape = series.labels.shape
    try:
        check_model(series, replace(settings, ranks=ranks))
    except InfeasibleError:
        return "too few observations"
    # Near saturation the sum of squares collapses, and any criterion would pick the largest.
    values = (series.length - len(ranks) - series.regressors.width) * math.prod(shape)
    crowded = 2 * free_parameters(shape, ranks, settings.binding_ranks(shape)) > values
    return "under two values for each coefficient" if crowded else ""


@dataclass(eq=False)
class Scores:
    """The candidates fitted so far. `run` fits more, given those as ``known=``."""

    series: LabelledSeries
    settings: Options
    sample: Sample
    nobs: float
    criterion: str
    run: Callable[..., dict[Ranks, Solution]]
    solutions: dict[Ranks, Solution] = field(default_factory=dict)

    def add(self, candidates: Iterable[Ranks]) -> None:
        new = [r for r in candidates if r not in self.solutions]
        feasible = [r for r in new if not obstacle(self.series, self.settings, r)]
        try:
            added = self.run(feasible, known=self.solutions)
        except SingularNoiseError as error:
            raise named_error(error, self.series.labels) from None
        self.solutions = {r: added[r] for r in (*self.solutions, *feasible)}

    def __getitem__(self, ranks: Ranks) -> float:
        if ranks not in self.solutions:
            return math.inf
        return self._criteria(ranks, self.solutions[ranks].objective)[self.criterion]

    def _criteria(self, ranks: Ranks, objective: float) -> dict[str, float]:
        shape, cells = self.sample.shape, len(self.sample.cells)
        bounds = self.settings.binding_ranks(shape)
        if self.settings.mle:
            count = free_parameters(shape, ranks, bounds) + self.sample.regressors.width * cells
            return criteria.likelihood_criteria(objective, cells, count, self.nobs)
        per_cell = free_parameters(shape, (1,), bounds) / cells
        return {
            name: information_criterion(kind, objective, sum(ranks), self.nobs, per_cell)
            for name, kind in (("ic1", IC1), ("ic2", IC2))
        }

    def rows(self, chosen: Ranks) -> list[dict[str, Any]]:
        return [
            {
                "ranks": trimmed(ranks),
                "objective": solution.objective,
                **self._criteria(ranks, solution.objective),
                "feasible": True,
                "note": "",
                "chosen": ranks == chosen,
            }
            for ranks, solution in self.solutions.items()
        ]

    def warn_of_noise(self, chosen: Ranks, workers: Workers) -> None:
        """Warn if a term that fits only noise would gain more than the paper's penalty."""
        sample, shape = self.sample, self.sample.shape
        shares = [1 / size for size in shape]
        if chosen in self.solutions and len(sample.cells) <= DENSE_CELLS and len(shape) > 1:
            solution = self.solutions[chosen]
            scatter = residual_scatter(solution.terms, solution.objective, sample, workers)
            for mode, size in enumerate(shape):
                axes = (mode, len(shape) + mode)
                blocks = np.moveaxis(scatter.reshape(shape * 2), axes, (0, 1))
                gram = blocks.reshape(size, size, len(scatter) // size, -1).trace(axis1=2, axis2=3)
                shares[mode] = np.linalg.eigvalsh(gram)[-1] / max(gram.trace(), 1e-300)
        if (
            criteria.gain_from_noise(shape, shares, self.nobs)
            > self._criteria((1,), 0)[self.criterion]
        ):
            warn(
                f"noise alone can beat the penalty of {self.criterion} here, since the modes are "
                "large or the noise lies in a few directions, so it may keep needless terms; use "
                'criterion="bic"',
                InferenceWarning,
            )


@dataclass(frozen=True)
class Grid:
    """Up to `rank` terms at each of some lags. Its searches return the ranks chosen."""

    lags: tuple[int, ...]
    rank: int

    def spread(self, counts: Ranks) -> Ranks:
        """Return the ranks that have these counts at the grid's lags."""
        at = dict(zip(self.lags, counts, strict=True))
        return tuple(at.get(lag + 1, 0) for lag in range(max(self.lags, default=0)))

    @property
    def largest(self) -> Ranks:
        return self.spread((self.rank,) * len(self.lags))

    def family(self, joint: bool) -> list[Ranks]:
        return list(map(self.spread, criteria.family(len(self.lags), self.rank, joint)))

    def feasible(self, series: LabelledSeries, settings: Options, any_rank: bool) -> Grid:
        """Lower the bounds until the candidates that the search depends on can be fitted."""
        check_model(series, settings)
        lags = tuple(lag for lag in self.lags if lag <= series.length // 2)
        while lags and obstacle(series, settings, Grid(lags, 1).largest):
            lags = lags[:-1]
        grids = (Grid(lags, rank) for rank in range(self.rank, 0, -1))
        return next(
            g for g in grids if any_rank or g.rank == 1 or not obstacle(series, settings, g.largest)
        )

    def papers_search(self, scores: Scores, joint: bool) -> Ranks:
        family = criteria.family(len(self.lags), self.rank, joint)
        scores.add(map(self.spread, family))
        values = {counts: scores[self.spread(counts)] for counts in family}
        chosen = self.spread(criteria.choose(values, len(self.lags), self.rank, joint))
        scores.add([chosen])
        return chosen

    def search_of_orders(self, scores: Scores) -> Ranks:
        """Choose a VAR's order, with a term at every lag up to it."""
        count = len(self.lags)
        family = [(1,) * order + (0,) * (count - order) for order in range(count + 1)]
        scores.add(family)
        return min(family, key=scores.__getitem__)

    def stepwise_search(self, scores: Scores) -> Ranks:
        """Add or drop the one term that helps most, until none does."""
        chosen = self.spread((0,) * len(self.lags))
        while True:
            ranks = ((lag - 1, chosen[lag - 1] + step) for lag in self.lags for step in (-1, 1))
            near = [criteria.varied(chosen, lag, r) for lag, r in ranks if 0 <= r <= self.rank]
            scores.add([chosen, *near])
            best = min(scores.solutions, key=scores.__getitem__, default=chosen)
            if best == chosen:
                return chosen
            chosen = best
