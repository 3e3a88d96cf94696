from collections.abc import Sequence

from tenar._core.threads import Threads
from tenar._core.types import Array

def smooth_windows(rows: Array, weight: float, window: int, first: int, out: Array) -> None: ...

class Autoregressions:
    def __init__(
        self, series: Array, regressors: Array, intercept: bool, lags: Sequence[int], groups: int
    ) -> None: ...
    def roll(
        self, first: int, lead: int, window: int, refit_every: int, out: Array, threads: Threads
    ) -> None: ...
