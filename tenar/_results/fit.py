"""The result of a fit."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NoReturn

from tenar import _checks
from tenar._estimators.driver import warn_about
from tenar._estimators.estimate import Estimate
from tenar._estimators.updating import updated
from tenar._results.fit_inference import FitInference
from tenar._results.forecasts import Outlook
from tenar._results.layouts import Layout, forecast_frame
from tenar._results.summary import overview
from tenar._storage import archive, record
from tenar._types import Data, DataLike, Exog, Times

if TYPE_CHECKING:
    import pandas as pd


class Fit(FitInference):
    """A fitted tensor autoregression, from `tenar.fit`, `tenar.select` or `tenar.load`.

    It is read-only, and its costly parts are computed on first use. Series come back in the
    kind that went in: an array, a DataArray or a DataFrame. Coefficients are plain arrays, in
    canonical form. Below, T is the number of times, d the number of cells and p the longest lag.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> fit.ranks, fit.nobs
    ((1,), 299)
    >>> [matrix.shape for matrix in fit.coefs[0][0]]
    [(3, 3), (4, 4)]
    """

    def __init__(self, estimate: Estimate) -> None:
        self.__dict__["_estimate"] = estimate

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Fit is read-only, so {name} cannot be set")

    def __repr__(self) -> str:
        return (
            f"<Fit by {self.method.upper()} of shape {self.shape}, ranks {self.ranks}, "
            f"objective {self.objective:.6f}>"
        )

    def _repr_html_(self) -> str:
        return overview(self._estimate)._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (record.pack(self._estimate, True),)

    def forecast(
        self, steps: int, *, exog: Exog = None, history: DataLike | None = None, times: Times = None
    ) -> Data:
        """Return the next `steps` values, in the data's units.

        Parameters
        ----------
        steps : int
            How many times ahead to forecast.
        exog : table, optional
            The future rows of any table of regressors that was fitted.
        history : series, optional
            Newer data, to forecast from without a refit. Dates place it on the fitted series'
            time axis; without them it begins where that series began.
        times : sequence, optional
            The future times. By default the series' calendar is continued.

        Returns
        -------
        series
            Of shape (steps, d1, ..., dK), in the kind of the data. After a log or a root, it
            is a median.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x[:250])
        >>> fit.forecast(2).shape
        (2, 3, 4)
        >>> latest = fit.forecast(2, history=x)  # from time 300, with the same coefficients
        """
        outlook = Outlook.of(self._estimate, steps, exog, history, times)
        return outlook.labels.wrap(outlook.forecast())

    def forecast_interval(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
        plug_in: bool = False,
    ) -> tuple[Data, Data]:
        """Return bounds for each cell's next `steps` values.

        The noise is taken as Gaussian on the transformed scale, with each cell's own variance.
        Error in the coefficients and in filled values is counted too.

        Parameters
        ----------
        steps : int
            How many times ahead to forecast.
        alpha : float
            One less the coverage: 0.05 gives 95% intervals.
        exog, history, times : optional
            As for `forecast`.
        plug_in : bool
            Whether to take the fit as the truth, as statsmodels does. That narrows the bounds.

        Returns
        -------
        lower, upper : series
            Each of shape (steps, d1, ..., dK), in the kind and the units of the data.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x)
        >>> lower, upper = fit.forecast_interval(3, alpha=0.2)
        >>> bool((lower < fit.forecast(3)).all())
        True
        """
        outlook = Outlook.of(self._estimate, steps, exog, history, times)
        lower, upper = outlook.bounds(_checks.level(alpha), _checks.flag("plug_in", plug_in))
        return outlook.labels.wrap(lower), outlook.labels.wrap(upper)

    def forecast_table(
        self,
        steps: int,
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
        steps : int
            How many times ahead to forecast.
        alpha : float
            One less the coverage: 0.05 gives 95% intervals.
        exog, history, times : optional
            As for `forecast`.
        layout : {"tidy", "nixtla"}
            With "nixtla" the columns are those that utilsforecast scores: unique_id, ds, tenar,
            tenar-lo-95 and tenar-hi-95. Labels of several modes are then joined by slashes.

        Returns
        -------
        DataFrame
            The time, a column for each mode, and forecast, lower and upper.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x)
        >>> len(fit.forecast_table(2))
        24
        """
        outlook = Outlook.of(self._estimate, steps, exog, history, times)
        bounds = outlook.bounds(_checks.level(alpha))
        return forecast_frame(outlook.labels, outlook.forecast(), bounds, alpha, layout)

    def update(self, data: DataLike, *, exog: Exog = None) -> Fit:
        """Return the fit to the series followed by `data`, started from this one.

        Parameters
        ----------
        data : series
            The times that follow the fitted ones.
        exog : table, optional
            Their rows of any table of regressors that was fitted.

        Returns
        -------
        Fit
            A new fit. This one is not changed.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> tenar.fit(x[:250]).update(x[250:]).length
        300
        """
        estimate = updated(self._estimate, data, exog)
        warn_about(estimate)
        return Fit(estimate)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one ``.npz`` file, which `tenar.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced only once the new one is whole.
        data : bool
            Whether a series in memory is saved too. If not, its moments are.

        Returns
        -------
        None
        """
        archive.write(record.pack(self._estimate, _checks.flag("data", data)), path)


def _unpickle(arrays: dict[str, Any]) -> Fit:
    return Fit(record.unpack(arrays))
