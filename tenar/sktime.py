"""tenar as an sktime forecaster. It needs the extra ``tenar[sktime]``."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

import tenar
from tenar._warnings import DataWarning, warn

try:
    from sktime.forecasting.base import BaseForecaster
except ImportError as error:
    raise ImportError('tenar.sktime needs sktime: pip install "tenar[sktime]"') from error

__all__ = ["TenARForecaster"]


class TenARForecaster(BaseForecaster):  # type: ignore[misc]
    """Forecast all the columns of a series together, by `tenar.auto` or `tenar.fit`.

    Parameters
    ----------
    model : {"auto", "fit"}
    shape : tuple of int, optional
        The tensor that each row holds, in C order. By default the columns are one mode.
    options : dict, optional
        Further arguments of `tenar.auto` or `tenar.fit`. The horizon of `auto` defaults to the
        furthest step of ``fh``. For `auto`, an ``X`` with the columns of ``y`` holds a regressor
        for each series; several go under a further, first level of columns.

    Attributes
    ----------
    model_ : AutoFit or Fit

    Examples
    --------
    >>> from sktime.datasets import load_longley
    >>> from tenar.sktime import TenARForecaster
    >>> _, y = load_longley()
    >>> TenARForecaster().fit(y, fh=[1, 2]).predict().shape
    (2, 5)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "tenar",
        "y_inner_mtype": "pd.DataFrame",
        "X_inner_mtype": "pd.DataFrame",
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "requires-fh-in-fit": False,
    }

    def __init__(
        self,
        model: str = "auto",
        shape: tuple[int, ...] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.model, self.shape, self.options = model, shape, options
        super().__init__()
        if model == "fit" and (options or {}).get("missing") != "impute":
            self.set_tags(**{"capability:missing_values": False})

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: Any = None) -> Any:
        if self.model not in ("auto", "fit"):
            raise ValueError(f"model must be 'auto' or 'fit'; got {self.model!r}")
        self._known, self._exog, self._fitted_length = y, X, len(y)
        exog = None if X is None else self._by_series(X.loc[y.index]) or X.loc[y.index].to_numpy()
        options = {"exog": exog, **(self.options or {})}
        if self.model == "fit":
            self.model_: tenar.Forecaster = tenar.fit(self._tensors(y), **options)
            return self
        horizon = 1 if fh is None else max(int(fh.to_relative(self.cutoff).to_numpy().max()), 1)
        defaults: dict[str, Any] = {"horizon": horizon, "progress": False}
        self.model_ = tenar.auto(self._tensors(y), **defaults | options)
        return self

    def _update(self, y: pd.DataFrame, X: Any = None, update_params: bool = True) -> Any:
        self._known = y.combine_first(self._known)[self._known.columns]
        if X is not None and self._exog is not None:
            self._exog = X.combine_first(self._exog)[self._exog.columns]
        if update_params:
            self._fit(self._known.loc[: y.index[-1]], self._exog, self._fh)
        else:
            self._fitted_length = 0  # any of the fitted rows may have been revised
        return self

    def _tensors(self, y: pd.DataFrame) -> Any:
        import xarray as xr

        shape = self.shape or (y.shape[1],)
        if np.prod(shape) != y.shape[1]:
            raise ValueError(f"shape {shape} does not hold the {y.shape[1]} columns of y")
        dims = ["time", *(f"mode_{k}" for k in range(len(shape)))]
        values = y.to_numpy(float, na_value=np.nan).reshape(len(y), *shape)
        return xr.DataArray(values, {"time": y.index.rename("time")}, dims)

    def _by_series(self, X: pd.DataFrame) -> dict[str, Any]:
        """Return each regressor that has a column for every series, if all of them do."""
        columns, parts = self._known.columns, {"X": X}
        if X.columns.nlevels > columns.nlevels:
            parts = {str(name): X[name] for name in X.columns.unique(0)}
        if (
            self.model != "auto"
            or any(set(part) != set(columns) for part in parts.values())
            or len(columns) < 2
        ):
            return {}
        return {name: self._tensors(part[columns]).to_numpy() for name, part in parts.items()}

    def _ahead(self, fh: Any, X: pd.DataFrame | None) -> tuple[Any, dict[str, Any]]:
        """Return the position of each step that is wanted, and the arguments of a forecast."""
        wanted = fh.to_relative(self.cutoff).to_numpy() - 1
        given: dict[str, Any] = {"steps": int(wanted.max()) + 1}
        known = self._known.loc[: self.cutoff[0]]
        if self._exog is not None:
            if X is None:
                raise ValueError("the forecaster was fitted with X, so it needs X's future rows")
            every = type(fh)(np.arange(1, given["steps"] + 1), freq=fh.freq)
            times = every.to_absolute_index(self.cutoff)
            rows = X.combine_first(self._exog)[self._exog.columns]
            absent = ~times.isin(rows.index)
            if absent[wanted].any():
                raise ValueError(f"X has no row for {times[wanted][absent[wanted]][0]} in fh")
            # sktime need give X only at the steps wanted.
            if absent.any():
                warn(
                    f"X has no row for {times[absent][0]}, which the later steps depend on, so "
                    "the row before stands for it; give X a row for every step",
                    DataWarning,
                )
            dated = rows.reindex(pd.Index(list(known.index.append(times))), method="ffill")
            newer = max(len(known) - getattr(self.model_, "length", 0), 0) + len(times)
            given["exog"] = self._by_series(dated.iloc[-newer:]) or dated.to_numpy()[-len(times) :]
            # A fit fills a gap with the help of its own row, which it finds by date.
            if self.model == "fit" and known.isna().any(axis=None):
                given["exog"] = dated.set_axis(range(rows.shape[1]), axis=1)
        if len(known) != self._fitted_length:
            given["history"] = self._tensors(known)
        return wanted, given

    def _predict(self, fh: Any, X: pd.DataFrame | None = None) -> pd.DataFrame:
        wanted, given = self._ahead(fh, X)
        values = np.asarray(self.model_.forecast(**given))[wanted].reshape(len(wanted), -1)
        return pd.DataFrame(values, fh.to_absolute_index(self.cutoff), self._known.columns)

    def _predict_interval(self, fh: Any, X: pd.DataFrame | None, coverage: Any) -> pd.DataFrame:
        wanted, given = self._ahead(fh, X)
        alphas = np.clip(1 - np.asarray(coverage, float), 1e-12, 1 - 1e-12)
        bounds = np.array([self.model_.forecast_interval(alpha=a, **given) for a in alphas])
        by_time = bounds.reshape(len(alphas), 2, given["steps"], -1).transpose(2, 3, 0, 1)
        columns = self._get_columns(method="predict_interval", coverage=coverage)
        values = by_time[wanted].reshape(len(wanted), -1)
        return pd.DataFrame(values, fh.to_absolute_index(self.cutoff), columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings under which sktime checks the forecaster.

        Parameters
        ----------
        parameter_set : str
            Unused.

        Returns
        -------
        list of dict
        """
        return [{}, {"model": "fit", "options": {"ridge": 1.0}}]
