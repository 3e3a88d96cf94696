from collections.abc import Sequence

from tenar._core.engine import Layout
from tenar._types import Array, Indices

class Autoregressions:
    def __init__(
        self, series: Array, regressors: Array, lags: Sequence[int], groups: int = 1
    ) -> None: ...
    def refit(self, start: int, stop: int) -> None: ...
    def forecast(self, origin: int, out: Array) -> None: ...

class SlidingMoments:
    def __init__(
        self,
        series: Array,
        regressors: Array,
        lags: Sequence[int],
        layout: Layout,
        tensors: dict[tuple[int, int], Array],
        places: Indices,
        variances: Array,
    ) -> None: ...
    def refit(self, start: int, stop: int) -> float: ...
    def forecast(self, state: Array, origin: int, out: Array) -> None: ...
