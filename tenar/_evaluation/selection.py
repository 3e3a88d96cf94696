"""Choosing the order and the ranks by an information criterion."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from tenar import _checks
from tenar._data.design import LaggedDesign
from tenar._data.labelled import LabelledSeries
from tenar._data.moments import Moments
from tenar._estimators import criteria
from tenar._estimators.driver import check_model, transformed
from tenar._estimators.missing import find_missing, impute
from tenar._evaluation.candidates import fit_candidates
from tenar._jobs import check_executor, progress_bar
from tenar._model.terms import free_parameters
from tenar._results.fit import Fit
from tenar._results.fitting import fit_series
from tenar._solver.building import needs_moments
from tenar._solver.costs import Costs
from tenar._solver.options import InfeasibleError, Options
from tenar._threads import Workers
from tenar._types import CRITERIA, SEARCHES, DataLike, Exog, Ranks, Shape

if TYPE_CHECKING:
    import pandas as pd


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

    @property
    def lasso(self) -> float:
        return self.fit.lasso

    def __repr__(self) -> str:
        subject = self.table.columns[0]
        chosen = f"{self.criterion} chooses {subject}={getattr(self, subject)}"
        return f"{chosen}\n\n{self.table.to_string(index=False, max_rows=70, na_rep='')}"


def select(
    data: DataLike | Moments,
    max_order: int = 3,
    max_rank: int = 3,
    criterion: str = "ic1",
    search: str = "separate",
    *,
    intercept: bool = True,
    exog: Exog = None,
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
        As for `tenar.fit`. ``method``, ``ridge``, ``lasso`` and ``loss`` apply to the refit alone.
    """
    import pandas as pd

    max_order = _checks.integer("max_order", max_order)
    max_rank = _checks.integer("max_rank", max_rank)
    criterion = _checks.choice("criterion", criterion, CRITERIA)
    joint = _checks.choice("search", search, SEARCHES) == "joint"
    if options.get("terms") is not None:
        raise ValueError(
            "select chooses ranks, so it does not take terms; use select_ridge or backtest"
        )
    final, executor = Options.checked((), **options), check_executor(executor)
    settings = replace(final, lasso=0.0, loss="squared")
    if settings.seasonal_ranks:
        raise ValueError("select does not take seasonal_ranks; compare such models by backtest")
    with Workers(n_threads) as workers:
        given = LabelledSeries.of(data, intercept, exog)
        series, _ = transformed(given, settings, workers)
        max_rank = min(max_rank, _checks.greatest_rank(series.labels.shape))
        requested = criteria.family(max_order, max_rank, joint)
        order, rank = _feasible_bounds(series, settings, max_order, max_rank, joint)
        largest = replace(settings, ranks=(rank,) * order, method="lse", ridge=0.0)
        design, count = _common_design(series, largest, workers)
        rank = min(rank, _checks.greatest_rank(design.shape))
        family = [
            r for r in criteria.family(order, rank, joint) if not _obstacle(series, settings, r)
        ]
        with progress_bar(progress, "candidates", 2 * len(family)) as advance:
            results = fit_candidates(design, family, settings, workers, executor, advance)

        shape = design.shape
        per_cell = free_parameters(shape, (1,), settings.binding_ranks(shape)) / math.prod(shape)
        rows: dict[Ranks, dict[str, Any]] = {
            ranks: {
                "ranks": _trimmed(ranks),
                "objective": results[ranks].objective,
                "ic1": criteria.ic1(results[ranks].objective, ranks, count),
                "ic2": criteria.ic2(results[ranks].objective, ranks, count, per_cell),
                "feasible": True,
                "note": "",
            }
            for ranks in family
        }
        scores = {ranks: row[criterion] for ranks, row in rows.items()}
        chosen = criteria.choose(scores, order, rank, joint)
        table, listed = list(rows.values()), set(map(_trimmed, family))
        for ranks in requested:
            if _trimmed(ranks) not in listed:
                reason = _obstacle(series, settings, ranks) or "beyond what the data support"
                table.append(
                    {"ranks": _trimmed(ranks), "feasible": False, "note": f"infeasible: {reason}"}
                )
        refit = fit_series(given, replace(final, ranks=_trimmed(chosen)), workers)
    return Selection(refit, pd.DataFrame(table), criterion)


def _trimmed(ranks: Ranks) -> Ranks:
    return ranks[: max((lag for lag, rank in enumerate(ranks, 1) if rank), default=0)]


def _obstacle(series: LabelledSeries, settings: Options, ranks: Ranks) -> str:
    """Say why a candidate cannot be judged on this data, if it cannot."""
    shape = series.labels.shape
    try:
        check_model(series, replace(settings, ranks=ranks, method="lse", ridge=0.0))
    except InfeasibleError:
        return "too few observations"
    # Near saturation the sum of squares collapses, and any criterion would pick the largest.
    values = (series.length - len(ranks) - series.regressors.width) * math.prod(shape)
    crowded = 2 * free_parameters(shape, ranks, settings.binding_ranks(shape)) > values
    return "under two values for each coefficient" if crowded else ""


def _feasible_bounds(
    series: LabelledSeries, settings: Options, max_order: int, max_rank: int, joint: bool
) -> tuple[int, int]:
    """Lower the bounds until the candidates that the search depends on can be fitted."""
    check_model(series, replace(settings, method="lse"))
    orders = range(min(max_order, series.length // 2), 0, -1)
    order = next((p for p in orders if not _obstacle(series, settings, (1,) * p)), 0)
    ranks = range(max_rank, 0, -1)
    return order, next(
        r for r in ranks if joint or not _obstacle(series, settings, (r,) * order) or r == 1
    )


def _common_design(
    series: LabelledSeries, largest: Options, workers: Workers
) -> tuple[LaggedDesign, float]:
    """Return the sample that all candidates share, and its effective number of observations."""
    absent = find_missing(series) if largest.missing == "impute" else None
    if absent is not None:
        # One generous model fills the gaps for every candidate.
        generous = tuple(min(rank, 2) for rank in largest.ranks)
        design = impute(
            series, absent, replace(largest, ranks=generous, starts=1, tol=1e-4), workers
        )[0]
        return design, design.nobs * (1 - absent.mean())
    shape, nobs = series.labels.shape, series.length - largest.order
    costs = Costs.of(shape, largest.ranks, nobs, False)
    moments = needs_moments(shape, nobs, largest) or (
        largest.engine == "auto" and costs.worth_gathering(100 * sum(largest.ranks))
    )
    return series.design(largest.order, largest.lags, moments, workers), nobs
