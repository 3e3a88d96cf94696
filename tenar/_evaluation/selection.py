"""Choosing the order and the ranks by an information criterion."""

from __future__ import annotations

import itertools
import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from tenar import _checks
from tenar._data.dataset import Dataset
from tenar._data.sample import Sample
from tenar._estimation.costs import Costs
from tenar._estimation.estimate import needs_moments
from tenar._estimation.missing import find_missing, impute
from tenar._estimation.options import InfeasibleError, Options
from tenar._evaluation.candidates import fit_candidates
from tenar._evaluation.running import check_executor, progress_bar
from tenar._model.terms import free_parameters
from tenar._results.fit import Fit
from tenar._results.fitting import check_model, fit_dataset, vetted
from tenar._threads import Workers
from tenar._types import Data, Ranks, Shape

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = ("ic1", "ic2")
MOST_CANDIDATES = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The chosen model, refitted on all the data, and a `table` with a row for each candidate.

    `criterion` names the column of the table that decided.
    """

    fit: Fit
    table: pd.DataFrame
    criterion: str

    @property
    def ranks(self) -> Ranks:
        return self.fit.ranks

    @property
    def mode_ranks(self) -> Shape | None:
        return self.fit.mode_ranks

    @property
    def ridge(self) -> float:
        return self.fit.ridge

    def __repr__(self) -> str:
        subject = self.table.columns[0]
        chosen = f"{self.criterion} chooses {subject}={getattr(self, subject)}"
        return f"{chosen}\n\n{self.table.to_string(index=False, max_rows=70, na_rep='')}"


def select(
    data: Data,
    max_order: int = 3,
    max_rank: int = 3,
    criterion: str = "ic1",
    search: str = "separate",
    *,
    intercept: bool = True,
    exog: Any = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Selection:
    """Choose the number of terms at each lag, and refit that model on all the data.

    Candidates are fitted by least squares to the same n observations, and scored by
    ``objective / 2 + terms * penalty``.

    Parameters
    ----------
    data
        As for `tenar.fit`.
    max_order, max_rank : int
        The longest lag, and the most terms at one lag. A lag may have none.
    criterion : {"ic1", "ic2"}
        The penalty is ``log(n) / n``; for "ic2", times a term's coefficients over d.
    search : {"separate", "joint"}
        Vary one lag at a time with the others at `max_rank`, or try every combination.
    executor : concurrent.futures.Executor, optional
        Where to fit the candidates. By default, in `n_threads` threads.
    progress : bool
        Whether a long run shows a bar, on a terminal or in a notebook.
    intercept, exog, n_threads, **options
        As for `tenar.fit`. ``method`` and ``ridge`` apply to the refit alone.
    """
    import pandas as pd

    max_order, max_rank = (
        _checks.integer("max_order", max_order),
        _checks.integer("max_rank", max_rank),
    )
    criterion = _checks.choice("criterion", criterion, CRITERIA)
    joint = _checks.choice("search", search, ("separate", "joint")) == "joint"
    settings, executor = Options.checked((), **options), check_executor(executor)
    with Workers(n_threads) as workers:
        dataset = Dataset.of(data, intercept, exog)
        max_rank = min(max_rank, _checks.greatest_rank(dataset.labels.shape))
        requested = _family(max_order, max_rank, joint)
        order, rank = _feasible_bounds(dataset, settings, max_order, max_rank, joint)
        largest = replace(settings, ranks=(rank,) * order, method="lse", ridge=0.0)
        sample, count = _common_sample(dataset, largest, workers)
        rank = min(rank, _checks.greatest_rank(sample.shape))
        family = [r for r in _family(order, rank, joint) if not _obstacle(dataset, settings, r)]
        with progress_bar(progress, "candidates", 2 * len(family)) as advance:
            results = fit_candidates(sample, family, settings, workers, executor, advance)

        shape, unit = sample.shape, math.log(count) / count
        per_term = free_parameters(shape, (1,), settings.binding_ranks(shape)) / math.prod(shape)
        rows = {
            ranks: {
                "ranks": _trimmed(ranks),
                "objective": results[ranks].objective,
                "ic1": results[ranks].objective / 2 + sum(ranks) * unit,
                "ic2": results[ranks].objective / 2 + sum(ranks) * unit * per_term,
                "feasible": True,
                "note": "",
            }
            for ranks in family
        }
        chosen = _choose({ranks: row[criterion] for ranks, row in rows.items()}, order, rank, joint)
        fitted = {_trimmed(ranks) for ranks in family}
        skipped = [
            {"ranks": _trimmed(r), "feasible": False, "note": f"infeasible: {obstacle}"}
            for r in requested
            if _trimmed(r) not in fitted
            for obstacle in [_obstacle(dataset, settings, r) or "beyond what the data support"]
        ]
        refit = Fit(
            vetted(fit_dataset(dataset, replace(settings, ranks=_trimmed(chosen)), workers))
        )
    return Selection(refit, pd.DataFrame([*rows.values(), *skipped]), criterion)


def _family(order: int, rank: int, joint: bool) -> list[Ranks]:
    count = float(rank + 1) ** min(order, 60) if joint else order * rank + 1
    if count > MOST_CANDIDATES:
        instead = 'use search="separate", or lower' if joint else "lower"
        raise _checks.TooLargeError(
            f"the search has {count:,.0f} candidates, and the limit is {MOST_CANDIDATES:,}; "
            f"{instead} max_order or max_rank"
        )
    if joint:
        return list(itertools.product(range(rank + 1), repeat=order))
    full = (rank,) * order
    return [*(_varied(full, lag, r) for lag in range(order) for r in range(rank)), full]


def _varied(ranks: Ranks, lag: int, rank: int) -> Ranks:
    return (*ranks[:lag], rank, *ranks[lag + 1 :])


def _trimmed(ranks: Ranks) -> Ranks:
    return ranks[: max((lag for lag, rank in enumerate(ranks, 1) if rank), default=0)]


def _choose(scores: dict[Ranks, Any], order: int, rank: int, joint: bool) -> Ranks:
    if joint:
        return min(scores, key=scores.__getitem__)
    chains = ([_varied((rank,) * order, lag, r) for r in range(rank + 1)] for lag in range(order))
    return tuple(min(chain, key=scores.__getitem__)[lag] for lag, chain in enumerate(chains))


def _obstacle(dataset: Dataset, settings: Options, ranks: Ranks) -> str:
    """Say why a candidate cannot be judged on this data, if it cannot."""
    shape = dataset.labels.shape
    try:
        check_model(dataset, replace(settings, ranks=ranks, method="lse", ridge=0.0))
    except InfeasibleError:
        return "too few observations"
    # Near saturation the sum of squares collapses, and any criterion would pick the largest.
    values = (dataset.length - len(ranks) - dataset.regressors.width) * math.prod(shape)
    crowded = 2 * free_parameters(shape, ranks, settings.binding_ranks(shape)) > values
    return "under two values for each coefficient" if crowded else ""


def _feasible_bounds(
    dataset: Dataset, settings: Options, max_order: int, max_rank: int, joint: bool
) -> tuple[int, int]:
    """Lower the bounds until the candidates that the search depends on can be fitted."""
    check_model(dataset, replace(settings, method="lse"))
    orders = range(min(max_order, dataset.length // 2), 0, -1)
    order = next((p for p in orders if not _obstacle(dataset, settings, (1,) * p)), 0)
    ranks = range(max_rank, 0, -1)
    return order, next(
        r for r in ranks if joint or not _obstacle(dataset, settings, (r,) * order) or r == 1
    )


def _common_sample(dataset: Dataset, largest: Options, workers: Workers) -> tuple[Sample, float]:
    """Return the sample that all candidates share, and its effective number of observations."""
    absent = find_missing(dataset) if largest.missing == "impute" else None
    if absent is not None:
        # One generous model fills the gaps for every candidate.
        generous = tuple(min(rank, 2) for rank in largest.ranks)
        sample = impute(
            dataset, absent, replace(largest, ranks=generous, starts=1, tol=1e-4), workers
        )[0]
        return sample, sample.nobs * (1 - absent.mean())
    shape, nobs = dataset.labels.shape, dataset.length - largest.order
    costs = Costs.of(shape, largest.ranks, nobs, False)
    moments = needs_moments(shape, nobs, largest) or (
        largest.engine == "auto" and costs.worth_gathering(100 * sum(largest.ranks))
    )
    return dataset.sample(largest.order, largest.lags, moments, workers), nobs
