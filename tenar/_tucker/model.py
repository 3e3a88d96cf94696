"""The result of `tucker`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from tenar import _checks
from tenar._core.source import Stretch
from tenar._fit.fit import Fit
from tenar._fit.layouts import checked_alphas, forecast_frame
from tenar._pickles import reduce_to_record
from tenar._report import Report, Section
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.moments import append
from tenar._series.sources import as_source, require_finite
from tenar._storage import archive
from tenar._threads import Workers
from tenar._tucker import storage
from tenar._tucker.estimate import Estimate, estimated
from tenar._tucker.forecasts import Dynamics, Outlook
from tenar._tucker.loadings import varimax
from tenar._tucker.statistics import Statistic, expanded, reduced
from tenar._types import Array, Data, DataLike, Exog, Layout, Shape, Times

if TYPE_CHECKING:
    import pandas as pd


class TuckerFit:
    """A Tucker factor model, from `tenar.tucker` or `tenar.load`. It is read-only.

    The series, after any transforms, is its `signal` plus a `remainder`. The signal is the `mean`
    plus the `core` times the `loadings` along each mode. Only the span of each mode's loadings is
    determined, so any rotation of them describes the data as well.
    """

    _estimate: Estimate

    def __init__(
        self, estimate: Estimate, dynamics: Dynamics | None = None, explained: float | None = None
    ) -> None:
        known = {"_estimate": estimate, "_dynamics": dynamics, "explained": explained}
        vars(self).update({name: value for name, value in known.items() if value is not None})

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a TuckerFit is read-only, so {name} cannot be set")

    def __repr__(self) -> str:
        return f"<TuckerFit of shape {self.shape}, ranks {self.ranks}>"

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()

    __reduce__ = reduce_to_record

    def _record(self) -> dict[str, Any]:
        with suppress(ValueError):  # a series may be long enough for loadings, but not to forecast
            self._dynamics  # noqa: B018
        return storage.pack(self._estimate, vars(self).get("_dynamics"), self.explained)

    @classmethod
    def _restored(cls, arrays: dict[str, Any]) -> TuckerFit:
        return cls(*storage.unpack(arrays))

    @property
    def shape(self) -> Shape:
        """The shape of one observation, (d1, ..., dK)."""
        return self._estimate.series.labels.shape

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The name of each mode, with its labels; positions where it has none."""
        return self._estimate.series.labels.coords

    @property
    def times(self) -> pd.Index | None:
        """The times of the series, if it has any."""
        return self._estimate.original.labels.time

    @property
    def length(self) -> int:
        """The number of times in the series."""
        return self._estimate.length + self._estimate.chain.dropped

    @property
    def ranks(self) -> Shape:
        """The number of factors of each mode."""
        return tuple(q.shape[1] for q in self._estimate.solution.loadings)

    @property
    def loadings(self) -> list[Array]:
        """For each mode, a matrix with a row for each slice, and orthonormal columns."""
        return [q.copy() for q in self._estimate.solution.loadings]

    @property
    def labelled_loadings(self) -> dict[str, pd.DataFrame]:
        """The `loadings` by the name of their mode, with its labels. Factors count from 1."""
        import pandas as pd

        return {
            mode: pd.DataFrame(
                q, pd.Index(labels, name=mode), pd.RangeIndex(1, q.shape[1] + 1, name="factor")
            )
            for (mode, labels), q in zip(self.coords.items(), self.loadings, strict=True)
        }

    @property
    def eigenvalues(self) -> list[Array]:
        """For each mode, all the eigenvalues of its last update, the largest first."""
        estimate = self._estimate
        degree = Statistic(estimate.settings.method, estimate.settings.lags).degree
        with np.errstate(over="ignore"):
            return [
                (values ** (1 / degree) / estimate.unit) ** degree
                for values in estimate.solution.eigenvalues
            ]

    @property
    def mean(self) -> Array:
        """The mean of each cell, after any transforms; or zeros, with ``centre=False``."""
        return self._estimate.mean.reshape(self.shape)

    @property
    def core(self) -> Data:
        """The factors, of shape (T, r1, ..., rK). Labelled data gives a DataArray."""
        import pandas as pd

        labels = self._estimate.series.labels
        levels = tuple(pd.RangeIndex(1, rank + 1) for rank in self.ranks)
        modes, kind = (
            tuple(f"{mode}_factor" for mode in labels.modes),
            labels.kind.replace("frame", "xarray"),
        )
        return Labels(kind, self.ranks, modes, levels, labels.time, labels.time_name, "core").wrap(
            self._estimate.core.copy()
        )

    @property
    def signal(self) -> Data:
        """The part of the series that the factors describe, with the mean. It fills any gaps."""
        return self._estimate.series.labels.wrap(self._part(False))

    @property
    def remainder(self) -> Data:
        """The series less its signal, with NaN where it was missing."""
        values, absent = self._part(True), self._estimate.absent
        return self._estimate.series.labels.wrap(
            values if absent is None else np.where(absent, np.nan, values)
        )

    def _part(self, remainder: bool) -> Any:
        estimate = self._estimate
        function = partial(_split, estimate.mean, estimate.solution.loadings, remainder)
        with Workers(estimate.n_threads) as workers:
            return estimate.series.require_source("the signal").mapped(function, 0, workers)

    @cached_property
    def explained(self) -> float:
        """The signal's share of the sum of squares about the mean."""
        return self._estimate.explained()

    @property
    def converged(self) -> bool:
        """Whether the loadings settled."""
        return self._estimate.solution.converged

    @property
    def n_iter(self) -> int:
        """The number of sweeps over the modes."""
        return self._estimate.solution.n_iter

    @property
    def core_fit(self) -> Fit:
        """The autoregression that forecasts the core, as it was before any rotation."""
        return self._dynamics.core

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics.of(self._estimate)

    def rotated(self) -> TuckerFit:
        """Return the model with its loadings turned by varimax, so that each has few large entries.

        Returns
        -------
        TuckerFit
            With the same signal and forecasts.

        References
        ----------
        Kaiser (1958), "The varimax criterion for analytic rotation in factor analysis",
        Psychometrika 23.
        """
        old = self._estimate
        turns = list(map(varimax, old.solution.loadings))
        loadings = list(map(np.matmul, old.solution.loadings, turns))
        new = replace(old, solution=old.solution._replace(loadings=loadings))
        if "core" in vars(old):
            vars(new)["core"] = reduced(old.core, turns)
        return TuckerFit(new, vars(self).get("_dynamics"), vars(self).get("explained"))

    def recent(self, count: int) -> Data:
        """Return the last times of the series, if the model holds it.

        Parameters
        ----------
        count : int
            How many times to return.

        Returns
        -------
        series
            In the kind of the data.
        """
        series, first = (
            self._estimate.original,
            max(self.length - _checks.integer("count", count), 0),
        )
        rows = series.source.rows(first, self.length) if series.source else self.mean[None][:0]
        return series.labels.last(len(rows), self.length).wrap(rows.copy())

    def _outlook(self, steps: int, exog: Exog, history: DataLike | None, times: Times) -> Outlook:
        return Outlook.of(self._estimate, self._dynamics, steps, exog, history, times)

    def forecast(
        self, steps: int, *, exog: Exog = None, history: DataLike | None = None, times: Times = None
    ) -> Data:
        """Forecast by a tensor autoregression on the core, and one for each cell's remainder.

        Parameters
        ----------
        steps, exog, history, times
            As for `Fit.forecast`. The model has no regressors, so `exog` must be None.

        Returns
        -------
        series
            Of shape (steps, d1, ..., dK), in the kind and the units of the data.
        """
        outlook = self._outlook(steps, exog, history, times)
        return outlook.labels.wrap(outlook.forecast())

    def forecast_interval(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> tuple[Data, Data]:
        """Return bounds for each cell, from Gaussian shocks to the core and the remainder.

        Parameters
        ----------
        steps, alpha, exog, history, times
            As for `Fit.forecast_interval`.

        Returns
        -------
        lower, upper : series
        """
        outlook = self._outlook(steps, exog, history, times)
        lower, upper = map(outlook.labels.wrap, outlook.bounds(_checks.level(alpha)))
        return lower, upper

    def forecast_table(
        self,
        steps: int,
        alpha: float | Sequence[float] = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
        layout: Layout = "tidy",
    ) -> pd.DataFrame:
        """Return forecasts and their bounds, with a row for each time and cell.

        Parameters
        ----------
        steps, alpha, exog, history, times, layout
            As for `Fit.forecast_table`.

        Returns
        -------
        DataFrame
        """
        outlook = self._outlook(steps, exog, history, times)
        bounds = [outlook.bounds(each) for each in checked_alphas(alpha)]
        return forecast_frame(outlook.labels, outlook.forecast(), bounds, alpha, layout)

    def simulate(
        self,
        steps: int,
        paths: int | None = None,
        *,
        seed: int | np.random.Generator | None = 0,
        history: DataLike | None = None,
    ) -> Data:
        """Continue the series with Gaussian shocks to the core and the remainder.

        Parameters
        ----------
        steps : int
            How many times to draw.
        paths : int, optional
            How many series to draw, along a new first axis. By default there is one, and no axis.
        seed : int or Generator, optional
            Seeds the draws.
        history : series, optional
            Newer data to continue.

        Returns
        -------
        series
            In the units of the data.
        """
        outlook, count = (
            self._outlook(steps, None, history, None),
            _checks.optional(_checks.integer)("paths", paths),
        )
        values = outlook.paths(count or 1, _checks.generator(seed))
        return outlook.labels.wrap_paths(values) if count else outlook.labels.wrap(values[0])

    def update(self, data: DataLike, *, exog: Exog = None) -> TuckerFit:
        """Return the model of the series followed by `data`, with the same ranks and options.

        Parameters
        ----------
        data, exog
            As for `Fit.update`. The model has no regressors, so `exog` must be None.

        Returns
        -------
        TuckerFit
            A new model.
        """
        old, settings = self._estimate.original, replace(self._estimate.settings, ranks=self.ranks)
        values, later = old.labels.align(data, "data")
        new, regressors = as_source(values), old.regressors.continued(exog, len(values), later)
        series = LabelledSeries(old.labels.followed_by(later, new.length, "data"), regressors, None)
        with Workers(self._estimate.n_threads) as workers:
            if settings.missing == "raise" or not old.source:
                require_finite(new, later, workers)
            if old.source is None and old.sums is not None:
                series.sums = old.sums.copy()
                append(series.sums, new, regressors, workers)
            else:
                source = old.require_source("update")
                _checks.room_for(
                    "the longer series",
                    (not source.latency) * self.length * source.cells,
                    "fit its Moments",
                )
                series.source = as_source(
                    np.concatenate((source.values.reshape(-1, *self.shape), values))
                )
            return TuckerFit(estimated(series, settings, workers))

    def summary(self) -> str:
        """Return a report of the model, with the largest loadings of each factor.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.
        """
        return self._report()

    def _report(self) -> Report:
        estimate, labels = self._estimate, self._estimate.original.labels
        settings = estimate.settings
        method = f"{settings.method.upper()} with lags up to {settings.lags}"
        method = (
            "principal components" if (settings.method, settings.lags) == ("tipup", 0) else method
        )
        ending = "converged in" if self.converged else "NOT converged after"
        facts = [
            (
                "modes",
                " x ".join(f"{m} ({d})" for m, d in zip(labels.modes, self.shape, strict=True)),
            ),
            ("times", f"{self.length}" + f", to {labels.when(-1)}" * (labels.time is not None)),
            ("transforms", ", ".join(map(str, estimate.chain.transforms))),
            (
                "ranks",
                " x ".join(map(str, self.ranks)) + ", by the eigen-ratio" * (not settings.ranks),
            ),
            ("method", method + ", with Huber's weights" * (settings.loss == "huber")),
            ("sweeps", f"{ending} {self.n_iter}" * bool(self.n_iter)),
            (
                "missing",
                ""
                if estimate.absent is None
                else f"{estimate.absent.mean():.1%}, filled by the signal",
            ),
            ("explained", f"{self.explained:.1%} of the sum of squares"),
        ]
        rows = [
            (mode, str(factor), "; ".join(f"{k} ({q[k]:.2f})" for k in q.abs().nlargest(4).index))
            for mode, table in self.labelled_loadings.items()
            for factor, q in table.items()
        ]
        heading = Section(
            "Tucker factor model", [f for f in facts if f[1]], header=False, labelled=2
        )
        return Report.of(
            [
                heading,
                Section("Largest loadings", [("mode", "factor", "slices"), *rows], labelled=3),
            ]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one ``.npz`` file, with its series if that is in memory.

        Parameters
        ----------
        path : str or path-like
            The file, which `tenar.load` reads. It is replaced only once the new one is whole.
        """
        archive.write(self._record(), path)


def _split(mean: Array, loadings: list[Array], remainder: bool, stretch: Stretch) -> Array:
    core = reduced(stretch.rows.reshape(-1, *map(len, loadings)), loadings, mean)
    signal = expanded(core, loadings) + mean
    return stretch.rows - signal if remainder else signal
