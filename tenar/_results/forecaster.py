"""What backtests, forecast plots and the command know of a model."""

import os
from typing import Protocol, runtime_checkable

from tenar._types import Data, DataLike, Exog, Times


@runtime_checkable
class Forecaster(Protocol):
    """A fitted model of a series. `Fit` documents each method."""

    def forecast(
        self, steps: int, *, exog: Exog = None, history: DataLike | None = None, times: Times = None
    ) -> Data: ...

    def forecast_interval(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
    ) -> tuple[Data, Data]: ...

    def update(self, data: DataLike, *, exog: Exog = None) -> "Forecaster": ...

    def summary(self) -> str: ...

    def save(self, path: str | os.PathLike[str]) -> None: ...
