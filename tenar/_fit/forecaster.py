"""What backtests, forecast plots and the command know of a model."""

import os
from typing import Protocol, runtime_checkable

from tenar._types import Data, DataLike, Exog, Times


@runtime_checkable
class Forecaster(Protocol):
    """What `tenar.backtest` and `tenar.plot.forecast` need of a model.

    `Fit`, `AutoFit` and `TuckerFit` have these methods, and so may a class of your own.
    """

    def forecast(
        self, steps: int, *, exog: Exog = None, history: DataLike | None = None, times: Times = None
    ) -> Data:
        """Return the next `steps` values.

        Parameters
        ----------
        steps, exog, history, times
            As for `Fit.forecast`.

        Returns
        -------
        series
            In the kind of the data.
        """

    def forecast_interval(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> tuple[Data, Data]:
        """Return bounds for the next `steps` values.

        Parameters
        ----------
        steps, alpha, exog, history, times
            As for `Fit.forecast_interval`.

        Returns
        -------
        lower, upper : series
        """

    def update(self, data: DataLike, *, exog: Exog = None) -> "Forecaster":
        """Return the model of the series followed by `data`.

        Parameters
        ----------
        data, exog
            As for `Fit.update`.

        Returns
        -------
        Forecaster
        """

    def summary(self) -> str:
        """Return a report of the model.

        Returns
        -------
        str
        """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file.

        Parameters
        ----------
        path : str or path-like
        """
