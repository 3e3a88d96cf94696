"""Choosing the order and the ranks by an information criterion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from tenar import _checks
from tenar._core import criteria
from tenar._core.model import greatest_rank
from tenar._core.sample import Sample
from tenar._core.terms import wide_modes
from tenar._estimate.driver import transformed
from tenar._estimate.options import Options
from tenar._evaluation.candidates import fit_candidates
from tenar._evaluation.grid import Grid, Scores, obstacle, trimmed
from tenar._extensions.impute.rounds import impute
from tenar._fit.fit import Fit
from tenar._fit.fitting import fit_series
from tenar._jobs import check_executor
from tenar._pickles import reduce_to_record
from tenar._progress import progress_bar
from tenar._report import Report, Section
from tenar._series.labelled import LabelledSeries, find_missing
from tenar._series.moments import Moments
from tenar._threads import Workers
from tenar._types import CRITERIA, LIKELIHOOD_CRITERIA, SEARCHES, DataLike, Exog, Ranks, Shape

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The result of `tenar.select` and of the other ``select_`` functions.

    Parameters
    ----------
    fit : Fit
        The chosen model, refitted on all the data.
    table : DataFrame
        A row for each candidate.
    criterion : str
        The column of the table that decided.
    """

    fit: Fit
    table: pd.DataFrame
    criterion: str

    __reduce__ = reduce_to_record

    @property
    def ranks(self) -> Ranks:
        """The chosen model's number of terms at each lag."""
        return self.fit.ranks

    @property
    def mode_ranks(self) -> Shape | None:
        """Its bound on the rank of each mode's matrices, if it has one."""
        return self.fit.mode_ranks

    @property
    def ridge(self) -> float:
        """Its strength of shrinkage."""
        return self.fit.ridge

    @property
    def lasso(self) -> float:
        """Its strength of the L1 penalty."""
        return self.fit.lasso

    def _report(self, most: int) -> Report:
        subject, table = self.table.columns[0], self.table
        title = f"{self.criterion} chooses {subject}={getattr(self, subject)}"
        if len(table) > most:
            title += f"; the best {most} of {len(table)} candidates are"
            table = table.nsmallest(most, self.criterion)
        if "feasible" in table and table["feasible"].all():
            table = table.drop(columns=["feasible", "note"], errors="ignore")
        if "chosen" in table:
            table = table.assign(chosen=["yes" if chosen else "" for chosen in table["chosen"]])
        return Report.of([Section.of_frame(title, table)])

    def __repr__(self) -> str:
        return str(self._report(70))

    def _repr_html_(self) -> str:
        return self._report(12)._repr_html_()


def select(
    data: DataLike | Moments,
    max_order: int = 3,
    max_rank: int = 3,
    criterion: str = "ic1",
    search: str = "separate",
    *,
    lags: Sequence[int] | None = None,
    intercept: bool = True,
    exog: Exog = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Selection:
    """Choose the number of terms at each lag, and refit that model on all the data.

    All candidates are fitted to the same n observations.

    Parameters
    ----------
    data
        As for `tenar.fit`.
    max_order, max_rank : int
        The longest lag, and the most terms at one lag. A lag may have none.
    criterion : {"ic1", "ic2", "aic", "bic", "hqic"}
        The first two are the paper's, on least squares: ``objective / 2 + terms * log(n) / n``,
        with that penalty times a term's coefficients over d for "ic2". They warn if noise alone
        could beat it. The others are those of `Fit.aic`, on the MLE, and are free of units.
    search : {"separate", "joint"}
        "joint" tries every combination. "separate" varies one lag at a time: for the paper's
        criteria with the others at `max_rank`, and otherwise step by step from no terms.
    lags : sequence of int, optional
        The lags that may have terms, such as ``[1, 2, 12]``, in place of 1 to `max_order`.
    executor : concurrent.futures.Executor, optional
        Where to fit the candidates. By default, in `n_threads` threads.
    progress : bool
        Whether a long run shows a bar, on a terminal or in a notebook.
    intercept, exog, n_threads, **options
        As for `tenar.fit`. ``method``, ``ridge``, ``lasso`` and ``loss`` apply to the refit alone.

    Returns
    -------
    Selection
        The chosen model in `fit`, and every candidate in `table`.

    References
    ----------
    Li and Xiao (2021), "Multi-linear Tensor Autoregressive Models", arXiv:2110.00928,
    section 5.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), ranks=(2, 1), seed=0).simulate(800, seed=1)
    >>> tenar.select(x, criterion="bic").ranks
    (2, 1)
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
    if final.seasonal_ranks:
        raise ValueError("select does not take seasonal_ranks; compare such models by backtest")
    method = "mle" if criterion in LIKELIHOOD_CRITERIA else "lse"
    settings = replace(final, method=method, ridge=0.0, lasso=0.0, loss="squared")
    with Workers(n_threads, progress) as workers:
        given = LabelledSeries.of(data, intercept, exog)
        series, _ = transformed(given, settings, workers)
        max_rank = min(max_rank, greatest_rank(series.labels.shape))
        criteria.family(max_order if lags is None else 1, max_rank, joint)  # refuses a vast search
        wanted = Grid(_checked_lags(lags) or tuple(range(1, max_order + 1)), max_rank)
        grid = wanted.feasible(series, settings, joint or method == "mle")
        sample, count = _common_sample(series, replace(settings, ranks=grid.largest), workers)
        grid = replace(grid, rank=min(grid.rank, greatest_rank(sample.shape)))
        with progress_bar(progress, "candidates", 2 * len(grid.family(joint))) as advance:
            run = partial(
                fit_candidates,
                sample,
                options=settings,
                workers=workers,
                executor=executor,
                advance=advance,
            )
            scores = Scores(series, settings, sample, count, criterion, run)
            if method == "lse" or joint:
                chosen = grid.papers_search(scores, joint)
            elif lags is None and len(wide_modes(sample.shape)) < 2:
                chosen = grid.search_of_orders(scores)
            else:
                chosen = grid.stepwise_search(scores)
        table = scores.rows(chosen)
        listed = {row["ranks"] for row in table}
        for ranks in wanted.family(joint) if method == "lse" or joint else ():
            if trimmed(ranks) not in listed:
                reason = obstacle(series, settings, ranks) or "beyond what the data support"
                note = {"feasible": False, "note": f"infeasible: {reason}", "chosen": False}
                table.append({"ranks": trimmed(ranks), **note})
        refit = fit_series(given, replace(final, ranks=trimmed(chosen)), workers)
        if method == "lse" and any(chosen):
            scores.warn_of_noise(chosen, workers)
    return Selection(refit, pd.DataFrame(table), criterion)


def _checked_lags(lags: Sequence[int] | None) -> tuple[int, ...] | None:
    if lags is None:
        return None
    values = list(lags) if isinstance(lags, Iterable) else [lags]
    if not values or not all(
        _checks.is_integer(lag) and 0 < lag <= _checks.MAX_LAG for lag in values
    ):
        raise ValueError(f"lags must list some positive integers, such as [1, 12]; got {lags!r}")
    return tuple(sorted(set(map(int, values))))


def _common_sample(
    series: LabelledSeries, largest: Options, workers: Workers
) -> tuple[Sample, float]:
    """Return the sample that all candidates share, and its effective number of observations."""
    absent = find_missing(series) if largest.missing == "impute" else None
    if absent is not None:
        # One generous model fills the gaps for every candidate.
        generous = tuple(min(rank, 2) for rank in largest.ranks)
        sample = impute(
            series,
            absent,
            replace(largest, ranks=generous, method="lse", starts=1, tol=1e-4),
            workers,
        )[0]
        return sample, sample.nobs * (1 - absent.mean())
    shape, nobs = series.labels.shape, series.length - largest.order
    moments = largest.needs_moments(shape, nobs, sweeps=100 * sum(largest.ranks))
    return series.sample(largest.order, largest.lags, moments, workers), nobs
