"""Out-of-sample evaluation against simple baselines."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar import _checks
from tenar._data.labelled import IMPUTE_ADVICE, LabelledSeries
from tenar._data.source import Source, require_finite
from tenar._estimators.driver import check_model
from tenar._evaluation import baselines as simple
from tenar._evaluation.plan import Plan
from tenar._evaluation.rescaled import Rescaled
from tenar._evaluation.rolling import roll
from tenar._jobs import check_executor, progress_bar, run_jobs
from tenar._solver.options import InfeasibleError, Options
from tenar._threads import Workers
from tenar._types import BASELINES, Array, Data, DataLike, Exog, RanksLike
from tenar._warnings import ConvergenceWarning, warn
from tenar.transforms import Detrend
from tenar.transforms._chain import Chain
from tenar.transforms._series import transform_series

if TYPE_CHECKING:
    import pandas as pd

#: Refits in one job, with warm starts and without. Each job begins with a full search.
WARM_STRETCH, COLD_STRETCH = 128, 8


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `tenar.backtest`.

    Attributes
    ----------
    forecasts
        The model's forecast of each time from `start` on, in the kind of the data.
    baseline_forecasts : dict
        The same for each baseline.
    losses : DataFrame
        The mean squared error over the cells, for each time and forecaster.
    horizon : int
    """

    forecasts: Data
    baseline_forecasts: dict[str, Data]
    losses: pd.DataFrame
    horizon: int
    _counts: Array  # of the cells seen at each time

    @property
    def mse(self) -> pd.Series:
        """The mean squared error of each forecaster, over all times and cells."""
        return (
            self.losses.mul(self._counts, axis=0).sum(skipna=False).rename("mse")
            / self._counts.sum()
        )

    @property
    def diebold_mariano(self) -> pd.DataFrame:
        """A test of equal accuracy against each baseline. A negative statistic favours tenar."""
        import pandas as pd

        losses = self.losses[self._counts > 0]
        rows = [
            _diebold_mariano((losses["tenar"] - losses[name]).to_numpy(), self.horizon)
            for name in losses.columns[1:]
        ]
        return pd.DataFrame(rows, losses.columns[1:], ["statistic", "pvalue"])

    def table(self) -> pd.DataFrame:
        """Return `mse` and `diebold_mariano` side by side."""
        return self.mse.to_frame().join(self.diebold_mariano).rename_axis("model")

    def __repr__(self) -> str:
        title = (
            f"{len(self.losses)} forecasts at horizon {self.horizon}, with Diebold-Mariano tests"
        )
        return f"{title}\n\n{self.table().to_string(na_rep='', float_format='{:.6g}'.format)}"


def backtest(
    data: DataLike,
    ranks: RanksLike = 1,
    *,
    start: Any = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = True,
    detrend: float | None = None,
    baselines: Sequence[str] | None = BASELINES,
    intercept: bool = True,
    exog: Exog = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each time from `start` on, using only the data `horizon` or more steps before it.

    Parameters
    ----------
    data, ranks
        As for `tenar.fit`.
    start : int or label, optional
        The first time forecast. An integer is a position from 0. By default, the last fifth
        of the series is forecast.
    horizon : int
        How many steps ahead each forecast is.
    window : int, optional
        Fit on this many of the latest times. By default, on all of them.
    refit_every : int
        Refit at every so many origins, and reuse the coefficients in between.
    warm_start : bool
        Whether a refit updates the moments and starts from the last one. If not, each is
        exactly a call of `tenar.fit`.
    detrend : float, optional
        The span of an exponential smoother. Models are fitted to the series less that trend,
        and a forecast is the last trend plus the forecast of the remainder.
    baselines : sequence of str
        Any of "iar" (an AR for each cell) and "var", with the model's lags, regressors and
        transforms;
        "mean", of the window; "rw", the last value; "es", the last smoothed value.
    executor : concurrent.futures.Executor, optional
        Where to run stretches of origins. The result is the same without one.
    progress : bool
        Whether a long run shows a bar, on a terminal or in a notebook.
    intercept, exog, n_threads, **options
        As for `tenar.fit`. The rows of `exog` are taken as known in advance. A transform learns
        at each refit, from that refit's times alone.
    """
    settings, executor = Options.checked(ranks, **options), check_executor(executor)
    names = [baselines] if isinstance(baselines, str) else baselines or ()
    chosen = tuple(
        dict.fromkeys(_checks.choice("each baseline", name, BASELINES) for name in names)
    )
    if detrend is not None and _checks.number("detrend", detrend, 1) == 1:
        raise ValueError("detrend must be a span above 1; a span of 1 leaves nothing to fit")
    if detrend is not None and settings.transform:
        raise ValueError(f"give detrend or transform, not both; put Detrend({detrend}) in the list")
    with Workers(n_threads) as workers:
        series = LabelledSeries.of(data, intercept, exog)
        plan = Plan.checked(series, start, horizon, window, refit_every, warm_start)
        return run_backtest(series, settings, plan, workers, detrend, chosen, executor, progress)


def run_backtest(
    series: LabelledSeries,
    options: Options,
    plan: Plan,
    workers: Workers,
    detrend: float | None = None,
    baselines: tuple[str, ...] = (),
    executor: Executor | None = None,
    progress: bool = True,
) -> Backtest:
    import pandas as pd

    options = options.aligned(series.labels)
    rows = _checked_rows(series, options, plan, workers)
    series = replace(series, source=Source(rows.reshape(len(rows), *series.labels.shape)))
    chain = Chain(() if detrend is None else (Detrend(detrend),))
    if options.transform:
        first = plan.training(plan.origins.start)
        given = Chain(options.transform).moved(first.start).transforms
        chain = transform_series(series.during(first), given, workers)[1].chain.moved(-first.start)
    scaled = Rescaled.of(series, chain, plan)
    if options.transform and not _is_settled(options, plan, rows):
        paths = _model_forecasts(series, options, plan, workers, executor, progress)
    else:
        plain = replace(options, transform=())
        paths = scaled.undo(
            _model_forecasts(scaled.series, plain, scaled.plan, workers, executor, progress)
        )
    forecasts = {"tenar": paths[-1]}
    for name in baselines:
        forecasts[name] = simple.forecast(name, rows, plan, scaled, options)[-1].copy()

    actual, labels = rows[plan.targets], series.labels.during(plan.targets)
    seen = ~np.isnan(actual)
    counts = seen.sum(axis=1)
    losses = {
        name: np.square(values - actual).sum(axis=1, where=seen) / np.maximum(counts, 1)
        for name, values in forecasts.items()
    }
    times = (
        pd.RangeIndex(plan.targets.start, plan.targets.stop) if labels.time is None else labels.time
    )
    wrapped = {name: labels.wrap(values) for name, values in forecasts.items()}
    return Backtest(
        wrapped.pop("tenar"), wrapped, pd.DataFrame(losses, times), plan.horizon, counts
    )


def _is_settled(options: Options, plan: Plan, rows: Array) -> bool:
    """Whether the transforms give each time the same value at every origin, and so apply once."""
    learns = any(transform._learns for transform in options.transform)
    restarts = plan.window is not None and Chain(options.transform).recursive
    return not (learns or restarts or np.isnan(rows).any())


def _checked_rows(series: LabelledSeries, options: Options, plan: Plan, workers: Workers) -> Array:
    source = series.require_source("a backtest")
    _checks.room_for("a backtest", 6.0 * source.length * source.cells, "test a shorter series")
    try:
        first = plan.training(plan.origins.start)
        lost = min(Chain(options.transform).dropped, first.stop - first.start)
        check_model(series.during(slice(first.start + lost, first.stop)), options)
    except InfeasibleError as error:
        raise InfeasibleError(
            f"at the first origin, {error}. Move start later, or widen window"
        ) from None
    rows = source.rows(0, source.length)
    if np.isnan(rows[plan.targets]).all() and options.missing == "impute":
        raise ValueError("every value from start on is missing, so there is nothing to score")
    if options.missing == "raise":
        require_finite(Source(rows), series.labels, workers, advice=IMPUTE_ADVICE)
    else:
        require_finite(Source(np.where(np.isnan(rows), 0, rows)), series.labels, workers)
    return rows


def _model_forecasts(
    series: LabelledSeries,
    options: Options,
    plan: Plan,
    workers: Workers,
    executor: Executor | None,
    progress: bool,
) -> Array:
    length = plan.refit_every * (WARM_STRETCH if plan.warm_start else COLD_STRETCH)
    stretches = [plan.origins[i : i + length] for i in range(0, len(plan.origins), length)]
    with progress_bar(progress, "forecasts", len(plan.origins)) as advance:
        if executor:
            parts = []
            for part in run_jobs(
                partial(roll, series, options, plan, None), stretches, workers, executor
            ):
                parts.append(part)
                advance(part[0].shape[1])
        else:
            # A warm refit is mostly Python, so the threads serve each fit, not each stretch.
            parts = [
                roll(series, options, plan, advance, origins, workers) for origins in stretches
            ]
    if failures := sum(count for _, count in parts):
        warn(
            f"{failures} refits stopped at max_iter={options.max_iter}, or had no MLE and kept "
            "the coefficients before",
            ConvergenceWarning,
        )
    return np.concatenate([values for values, _ in parts], axis=1)


def _diebold_mariano(differences: Array, horizon: int) -> tuple[float, float]:
    """Return the statistic, with Harvey, Leybourne and Newbold's correction, and its p-value."""
    from scipy.special import stdtr

    count = len(differences)
    if count <= 2 * horizon or np.isnan(differences).any():
        return math.nan, math.nan
    differences = differences / (np.abs(differences).max() or 1)
    centred = differences - differences.mean()
    covariances = (
        np.array([centred[lag:] @ centred[: count - lag] for lag in range(horizon)]) / count
    )
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot give a negative sum
        variance = 2 * covariances @ (1 - np.arange(horizon) / horizon) - covariances[0]
    if variance <= 0:
        return (math.copysign(math.inf, differences[0]), 0.0) if differences.any() else (0.0, 1.0)
    correction = count + 1 - 2 * horizon + horizon * (horizon - 1) / count
    statistic = float(differences.mean() * math.sqrt(correction / variance))
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))
