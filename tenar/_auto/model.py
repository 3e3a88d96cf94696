"""`auto` and its result."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from tenar import _checks
from tenar._auto import storage
from tenar._auto.building import build
from tenar._auto.ensemble import Ensemble, Prospect, Settings
from tenar._auto.summary import cautions, overview, summarise
from tenar._core.source import Source
from tenar._estimate.options import OPTIONS
from tenar._fit.fit import Fit
from tenar._fit.layouts import forecast_frame
from tenar._jobs import check_executor
from tenar._pickles import reduce_to_record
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
    n_threads: int | None = None,
    seed: int | None = 0,
    progress: bool = True,
    executor: Executor | None = None,
) -> AutoFit:
    """Choose, fit and average models for forecasting a series.

    Some thirty models are fitted to the first three quarters of the series, and forecast the rest.
    They differ in their transforms, lags, terms and shrinkage. The best few are refitted to all of
    it, and their errors set the intervals.

    Parameters
    ----------
    data : array, DataArray or DataFrame
        As for `tenar.fit`, with at least three times. NaN and masked entries are missing.
    horizon : int
        Models are judged on forecasts from one to this many steps ahead.
    season : "auto", int, sequence of int or None
        The periods of the seasons. "auto" takes them from the dates, or else from the
        autocorrelations. A week of days brings a year with it, and a day of hours a week.
    exog : table, `trend()`, `seasonal(period)` or a list of these, optional
        Regressors, as for `tenar.fit`. They are used if they help.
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
    settings = Settings(horizon, checked_season(season), OPTIONS["seed"]("seed", seed))
    values, labels = unwrap(data)
    regressors = Regressors.of(True, exog, len(values), labels)
    if not regressors.parts:
        regressors = Regressors(False)
    series = LabelledSeries(labels, regressors, as_source(values))
    with Workers(n_threads, progress) as workers:
        return _warned(build(series, settings, workers, executor, progress))


def _warned(ensemble: Ensemble) -> AutoFit:
    for caution in cautions(ensemble):
        warn(caution, DataWarning)
    return AutoFit(ensemble)


class AutoFit:
    """A weighted average of fits, from `tenar.auto` or `tenar.load`. It is read-only.

    Its forecast is the average of its members', except that a cell that is never negative gets no
    negative forecast, a constant cell keeps its value, a cell never seen is NaN, and a wild value
    in `history` moves only its own cell.
    """

    _ensemble: Ensemble

    def __init__(self, ensemble: Ensemble) -> None:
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
        """The fits that are averaged, the heaviest first. Their series has its gaps filled."""
        return tuple(map(Fit, self._ensemble.members))

    @property
    def weights(self) -> Array:
        """The weight of each member. They add up to one."""
        return self._ensemble.weights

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
    def seasons(self) -> tuple[int, ...]:
        """The periods that were tried."""
        return self._ensemble.seasons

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

    def _prospect(
        self, steps: int | None, exog: Exog, history: DataLike | None, times: Times
    ) -> Prospect:
        return self._ensemble.prospect(
            self.horizon if steps is None else steps, exog, history, times
        )

    def _bounds(self, prospect: Prospect, alpha: float) -> tuple[Array, Array]:
        half = self._ensemble.spread.quantile(_checks.level(alpha)) * prospect.widths
        return np.maximum(prospect.values - half, prospect.least), prospect.values + half

    def _with_interval(
        self,
        steps: int,
        alpha: float,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> list[Data]:
        prospect = self._prospect(steps, exog, history, times)
        return list(map(prospect.labels.wrap, (prospect.values, *self._bounds(prospect, alpha))))

    def forecast(
        self,
        steps: int | None = None,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> Data:
        """Return the next `steps` values, in the data's units.

        If `times` skips some of the calendar, those steps are forecast too, and left out.

        Parameters
        ----------
        steps : int, optional
            How many times ahead, by default `horizon`.
        exog, history, times : optional
            As for `Fit.forecast`.

        Returns
        -------
        series
            Of shape (steps, d1, ..., dK), in the kind of the data.
        """
        prospect = self._prospect(steps, exog, history, times)
        return prospect.labels.wrap(prospect.values)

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
            One less the coverage: 0.05 gives 95% intervals.
        exog, history, times : optional
            As for `Fit.forecast`.

        Returns
        -------
        lower, upper : series
            Each of shape (steps, d1, ..., dK), in the kind and the units of the data.
        """
        prospect = self._prospect(steps, exog, history, times)
        lower, upper = self._bounds(prospect, alpha)
        return prospect.labels.wrap(lower), prospect.labels.wrap(upper)

    def forecast_table(
        self,
        steps: int | None = None,
        alpha: float = 0.05,
        *,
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
        alpha : float
            One less the coverage: 0.05 gives 95% intervals.
        exog, history, times, layout : optional
            As for `Fit.forecast_table`.

        Returns
        -------
        DataFrame
            The time, a column for each mode, and forecast, lower and upper.
        """
        prospect = self._prospect(steps, exog, history, times)
        bounds = self._bounds(prospect, alpha)
        return forecast_frame(prospect.labels, prospect.values, bounds, alpha, layout)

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
        prospect, paths = (
            self._prospect(steps, exog, history, times),
            _checks.integer("paths", paths),
        )
        spread, size = self._ensemble.spread, len(prospect.values)
        cells = prospect.values.shape[1]
        _checks.room_for(
            "the paths", 6.0 * paths * (size + len(spread.errors)) * cells, "ask for fewer"
        )
        with Workers(1):
            errors = spread.draws(size, paths, _checks.generator(seed)) * prospect.widths
        return prospect.labels.wrap_paths(np.maximum(prospect.values + errors, prospect.least))

    def update(self, data: DataLike, *, exog: Exog = None) -> AutoFit:
        """Return the model that `auto` chooses for the series followed by `data`.

        Parameters
        ----------
        data, exog
            As for `Fit.update`.

        Returns
        -------
        AutoFit
            A new model, from a new search.
        """
        ensemble = self._ensemble
        old = ensemble.series
        values, labels = old.labels.align(data, "data")
        new = as_source(values)
        labels = old.labels.followed_by(labels, new.length, "data", check_gaps=False)
        regressors = old.regressors.continued(
            exog, new.length, labels.during(slice(-new.length, None))
        )
        rows = np.concatenate((ensemble.rows, new.rows(0, new.length)))
        series = LabelledSeries(labels, regressors, Source(rows.reshape(len(rows), *self.shape)))
        with Workers(ensemble.members[0].n_threads) as workers:
            longer = build(series, ensemble.settings, workers)
        return _warned(replace(longer, inserted=ensemble.inserted + longer.inserted))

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

        Returns
        -------
        None
        """
        archive.write(storage.pack(self._ensemble), path)


#: The name in pickles of release 0.2.0.
_unpickle = AutoFit._restored
