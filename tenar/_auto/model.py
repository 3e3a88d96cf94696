"""`auto` and its result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from tenar import _checks
from tenar._auto import own, storage
from tenar._auto.base import Average, Forecast, Settings
from tenar._auto.bounds import checked_bounds
from tenar._auto.building import build
from tenar._auto.joining import without_unfinished
from tenar._auto.summary import cautions, outlier_frame, overview, summarise
from tenar._auto.totals import batches, summed
from tenar._auto.updating import covering, updated
from tenar._estimate.options import OPTIONS
from tenar._fit.fit import Fit
from tenar._fit.layouts import checked_alphas, forecast_frame
from tenar._jobs import check_executor
from tenar._pickles import reduce_to_record
from tenar._series.holidays import holidays as read_holidays
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import unwrap
from tenar._series.regressors import Regressors
from tenar._series.seasons import Season, checked_season
from tenar._series.sources import as_source
from tenar._storage import archive
from tenar._threads import Workers
from tenar._types import Array, Data, DataLike, Exog, Layout, Shape, Times
from tenar._warnings import DataWarning, warn

if TYPE_CHECKING:
    import pandas as pd


def auto(
    data: DataLike,
    horizon: int = 1,
    *,
    season: Season = "auto",
    exog: Exog = None,
    holidays: Any = None,
    bounds: Any = "auto",
    outliers: bool = True,
    n_threads: int | None = None,
    seed: int | None = 0,
    progress: bool = True,
    executor: Executor | None = None,
) -> AutoFit:
    """Choose, fit and average models for forecasting a series.

    Odd values are set aside, and the effects of the calendar are taken out. Then some thirty
    models are fitted to the first three quarters of the series, and forecast the rest. They differ
    in their transforms, lags, terms and shrinkage. The best few are refitted to all of it, with
    weights for each cell, and their errors set the distribution of the forecast.

    Parameters
    ----------
    data : array, DataArray or DataFrame
        As for `tenar.fit`, with at least three times. NaN and masked entries are missing.
    horizon : int
        Models are judged on forecasts from one to this many steps ahead.
    season : "auto", number, sequence of numbers or None
        The periods of the seasons, such as 12 or 52.18. "auto" takes them from the dates, or else
        from the autocorrelations. A week of days brings a year with it, and a day of hours a week.
    exog : table, `trend()`, `seasonal(period)` or a list of these, optional
        Regressors, as for `tenar.fit`. They are used if they help. One with a value for each
        cell, such as a price, drives that cell alone: give it in the form of `data`, or several in
        a dict, or a long frame of them, or the names of columns of a long `data`.
    holidays : str, dates, dict or DataFrame, optional
        A country or region such as "US", or your own events, as for `tenar.holidays`.
    bounds : "auto", (lower, upper) or None
        Limits for forecasts, intervals and paths. Each is None, a number, or a value for each cell.
        "auto" is a floor at zero for each cell that has never been negative.
    outliers : bool
        Whether odd values and stretches, and the zeros before a launch or after a closure, are
        set aside. `AutoFit.outliers` lists them.
    n_threads : int, optional
        By default, all usable cores. The answer is the same.
    seed : int
        Seeds the sample of slices on which a large series is searched.
    progress : bool
        Whether a long search shows a bar, on a terminal or in a notebook.
    executor : concurrent.futures.Executor, optional
        Where to validate the models. The answer is the same without one.

    Returns
    -------
    AutoFit
        The average, with methods for forecasts, intervals and simulated paths.

    See Also
    --------
    backtest : With ``model="auto"``, checks the forecasts out of sample.

    References
    ----------
    Caruana, Niculescu-Mizil, Crew and Ksikes (2004), "Ensemble selection from libraries of
    models", International Conference on Machine Learning.

    Examples
    --------
    >>> import numpy as np, tenar
    >>> noise = np.random.default_rng(0).standard_normal((140, 2, 3))
    >>> x = 50 + 5 * (np.arange(140) % 7 > 4)[:, None, None] + noise  # busy weekends
    >>> model = tenar.auto(x, horizon=7)
    >>> model.seasons
    (7,)
    >>> model.forecast().mean(axis=(1, 2)).round()
    array([50., 50., 50., 50., 50., 55., 55.])
    """
    horizon, executor = _checks.integer("horizon", horizon), check_executor(executor)
    season, seed = checked_season(season), OPTIONS["seed"]("seed", seed)
    data, exog = own.apart(data, exog)
    values, labels = unwrap(without_unfinished(data))
    events = None if holidays is None else read_holidays(holidays)
    limits, outliers = checked_bounds(bounds, labels), _checks.flag("outliers", outliers)
    settings = Settings(horizon, season, seed, limits, events, outliers)
    shared, columns = own.split(exog, labels, len(values))
    regressors = Regressors.of(True, shared if columns else exog, len(values), labels)
    if not regressors.parts:
        regressors = Regressors(False)
    series = LabelledSeries(labels, regressors, as_source(values))
    each = own.Own.of(columns, labels, len(values))
    with Workers(n_threads, progress) as workers:
        return _warned(build(series, each, settings, workers, executor, progress))


def _warned(ensemble: Average) -> AutoFit:
    for caution in cautions(ensemble):
        warn(caution, DataWarning)
    return AutoFit(ensemble)


class AutoFit:
    """A weighted average of fits, from `tenar.auto` or `tenar.load`. It is read-only.

    Each cell has its own weights. The members see the series with its odd values and its effects
    taken out; the forecast has the effects put back, and is the mean of its distribution.
    """

    _ensemble: Average

    def __init__(self, ensemble: Average) -> None:
        self.__dict__["_ensemble"] = ensemble

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"an AutoFit is read-only, so {name} cannot be set")

    def __repr__(self) -> str:
        return (
            f"<AutoFit of shape {self.shape}, {len(self.members)} members, seasons {self.seasons}, "
            f"score {self.score:.3f}>"
        )

    def _repr_html_(self) -> str:
        return overview(self._ensemble)._repr_html_()

    __reduce__ = reduce_to_record

    def _record(self) -> dict[str, Any]:
        return storage.pack(self._ensemble)

    @classmethod
    def _restored(cls, arrays: dict[str, Any]) -> AutoFit:
        return cls(storage.unpack(arrays))

    @cached_property
    def members(self) -> tuple[Fit, ...]:
        """The fits that are averaged, the heaviest first. Their series is the adjusted one."""
        return tuple(map(Fit, self._ensemble.members))

    @property
    def weights(self) -> Array:
        """The weight of each member, as a mean over the cells. They add up to one."""
        return self._ensemble.choice.weights[self._ensemble.choice.chosen]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model tried, the best first, with its `score` and its weight."""
        import pandas as pd

        choice = self._ensemble.choice
        table = pd.DataFrame(
            {"model": map(str, choice.candidates), "score": choice.scores, "weight": choice.weights}
        )
        return table.replace(np.inf, np.nan).sort_values("score", kind="stable", ignore_index=True)

    @property
    def score(self) -> float:
        """The validation error over a seasonal naive forecast's, as a geometric mean of cells."""
        return self._ensemble.choice.score

    @property
    def seasons(self) -> tuple[float, ...]:
        """The periods that the forecast follows."""
        return self._ensemble.periods

    @property
    def outliers(self) -> pd.DataFrame:
        """A row for each value that was set aside: its time, its cell, the value and its kind."""
        return outlier_frame(self._ensemble)

    @property
    def horizon(self) -> int:
        """The steps ahead on which the models were judged, and the default for a forecast."""
        return self._ensemble.settings.horizon

    @property
    def shape(self) -> Shape:
        """The shape of one observation, (d1, ..., dK)."""
        return self._ensemble.series.labels.shape

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The name of each mode, with its labels; positions where it has none."""
        return self._ensemble.series.labels.coords

    @property
    def times(self) -> pd.Index | None:
        """The times of the series, with any that its dates skipped."""
        return self._ensemble.series.labels.time

    @property
    def length(self) -> int:
        """The number of times in the series."""
        return len(self._ensemble.rows)

    def recent(self, count: int) -> Data:
        """Return the last `count` times of the series, with NaN in its gaps.

        Parameters
        ----------
        count : int
            How many times to return.

        Returns
        -------
        series
            In the kind of the data.
        """
        rows = self._ensemble.rows[-_checks.integer("count", count) :]
        return self._ensemble.series.labels.last(len(rows), self.length).wrap(rows.copy())

    def _distribution(
        self, steps: int | None, exog: Exog, history: DataLike | None, times: Times
    ) -> Forecast:
        if steps is None:
            steps = self.horizon if times is None else np.size(times)
        steps = _checks.integer("steps", steps)
        ensemble, history = covering(
            self._ensemble, own.apart(history, exog, self._ensemble.own.names)[0]
        )
        return ensemble.forecast(steps, exog, history, times)

    def _with_interval(
        self,
        steps: int | None,
        alpha: float,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> list[Data]:
        forecast = self._distribution(steps, exog, history, times)
        bounds = forecast.quantiles(_tails([_checks.level(alpha)]))
        return list(map(forecast.labels.wrap, (forecast.mean, *bounds)))

    def forecast(
        self,
        steps: int | None = None,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> Data:
        """Return the mean of the next `steps` values, in the data's units.

        If `times` skips some of the calendar, those steps are forecast too, and left out.

        Parameters
        ----------
        steps : int, optional
            How many times ahead, by default `horizon`.
        exog, history, times : optional
            As for `Fit.forecast`. `history` may lack a series, or bring a new one.

        Returns
        -------
        series
            Of shape (steps, d1, ..., dK), in the kind of the data.
        """
        forecast = self._distribution(steps, exog, history, times)
        return forecast.labels.wrap(forecast.mean)

    def forecast_interval(
        self,
        steps: int | None = None,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> tuple[Data, Data]:
        """Return bounds for each cell, calibrated on the validation errors.

        Parameters
        ----------
        steps : int, optional
            How many times ahead, by default `horizon`.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        exog, history, times : optional
            As for `Fit.forecast`.

        Returns
        -------
        lower, upper : series
            Each of shape (steps, d1, ..., dK), in the kind and the units of the data.
        """
        _, lower, upper = self._with_interval(steps, alpha, exog, history, times)
        return lower, upper

    def forecast_quantiles(
        self,
        steps: int | None = None,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> Data:
        """Return quantiles of each cell's forecast. Those of counts are whole numbers.

        Parameters
        ----------
        steps : int, optional
            How many times ahead, by default `horizon`.
        quantiles : sequence of float
            Probabilities between 0 and 1.
        exog, history, times : optional
            As for `forecast`.

        Returns
        -------
        array or DataArray
            Of shape (quantiles, steps, d1, ..., dK). Labelled data gives a DataArray.

        Examples
        --------
        >>> import numpy as np, tenar
        >>> sales = np.random.default_rng(0).poisson(2, (200, 3))
        >>> tenar.auto(sales).forecast_quantiles(1, [0.5, 0.9])[:, 0, 0]
        array([2., 4.])
        """
        levels = np.atleast_1d(_checks.real_array("quantiles", quantiles)).astype(float)
        if levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(
                f"quantiles must lie between 0 and 1, such as [0.1, 0.9]; got {quantiles!r:.60}"
            )
        forecast = self._distribution(steps, exog, history, times)
        return forecast.labels.wrap_paths(forecast.quantiles(levels), "quantile", levels)

    def forecast_table(
        self,
        steps: int | None = None,
        alpha: float | Sequence[float] = 0.05,
        *,
        by: str | int | Sequence[str | int] | None = None,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
        layout: Layout = "tidy",
    ) -> pd.DataFrame:
        """Return forecasts and their bounds, with a row for each time and cell.

        Parameters
        ----------
        steps : int, optional
            How many times ahead, by default `horizon`.
        alpha : float or sequence of float
            The significance level: 0.05 gives 95% intervals.
        by : mode or sequence of modes, optional
            The modes to keep. The others are summed over, with intervals from simulated paths;
            so ``by=[]`` gives the grand total.
        exog, history, times, layout : optional
            As for `Fit.forecast_table`.

        Returns
        -------
        DataFrame
            The time, a column for each mode, and forecast, lower and upper. With a sequence of
            alphas, the bounds are named by their coverage, as lower_80 is.
        """
        tails = _tails(checked_alphas(alpha))
        forecast = self._distribution(steps, exog, history, times)
        if by is not None:
            forecast = summed(forecast, by)
        bounds = forecast.quantiles(tails).reshape(-1, 2, *forecast.mean.shape)
        return forecast_frame(forecast.labels, forecast.mean, list(bounds), alpha, layout)

    def simulate(
        self,
        steps: int | None = None,
        paths: int = 1000,
        *,
        seed: int | np.random.Generator | None = 0,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> Data:
        """Return joint paths of the future.

        Each cell's quantiles are its intervals. Cells and steps are correlated as the validation
        errors were, so paths can be summed to give an interval for a total.

        Parameters
        ----------
        steps : int, optional
            How many times ahead, by default `horizon`.
        paths : int
            How many paths to draw.
        seed : int or Generator, optional
            Seeds the draws.
        exog, history, times : optional
            As for `Fit.forecast`.

        Returns
        -------
        array or DataArray
            Of shape (paths, steps, d1, ..., dK). Labelled data gives a DataArray.

        Examples
        --------
        >>> import numpy as np, tenar
        >>> noise = np.random.default_rng(0).standard_normal((140, 2, 3))
        >>> x = 50 + 5 * (np.arange(140) % 7 > 4)[:, None, None] + noise  # busy weekends
        >>> totals = tenar.auto(x, 7).simulate(paths=500).sum(axis=(1, 2, 3))
        >>> low, high = np.quantile(totals, [0.1, 0.9])
        """
        forecast, paths = (
            self._distribution(steps, exog, history, times),
            _checks.integer("paths", paths),
        )
        _checks.room_for("the paths", 3.0 * paths * forecast.mean.size, "ask for fewer")
        return forecast.labels.wrap_paths(
            np.concatenate([*batches(forecast, paths, _checks.generator(seed))])
        )

    def update(self, data: DataLike, *, exog: Exog = None) -> AutoFit:
        """Return the model that `auto` chooses for the series followed by `data`.

        Parameters
        ----------
        data, exog
            As for `Fit.update`. A series that `data` lacks is missing at those times, and one
            that it adds has started late.

        Returns
        -------
        AutoFit
            A new model, from a new search.
        """
        return _warned(updated(self._ensemble, *own.apart(data, exog, self._ensemble.own.names)))

    def summary(self) -> str:
        """Return a report of what was chosen and how it did.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.
        """
        return summarise(self._ensemble)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its series to one ``.npz`` file, which `tenar.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced only once the new one is whole.
        """
        archive.write(storage.pack(self._ensemble), path)


def _tails(alphas: list[float]) -> Array:
    return np.array([(alpha / 2, 1 - alpha / 2) for alpha in alphas]).ravel()


#: The name in pickles of release 0.2.0.
_unpickle = AutoFit._restored
