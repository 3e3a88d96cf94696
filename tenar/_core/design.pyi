from typing import Self

from tenar._core.source import Stretch
from tenar._core.sums import Sums
from tenar._core.threads import Threads
from tenar._core.types import Array, Indices, Shape

class Design:
    sums: Sums
    order: int
    lags: tuple[int, ...]
    shape: Shape
    draws: tuple[Self, ...]
    nobs: int
    width: int
    size: int
    factor: float
    total: float
    weighted: bool
    has_moments: bool
    in_place: bool
    gram: Array
    slopes: Array
    squares: Array
    log_variance: float
    null_objective: float
    def __init__(
        self,
        sums: Sums,
        order: int,
        lags: tuple[int, ...],
        shape: Shape,
        cells: Indices | None = ...,
        values: Array | None = ...,
        has_series: bool = ...,
        latency: float = ...,
        regressors: Array | None = ...,
        draws: tuple[Design, ...] = ...,
        roots: Array | None = ...,
    ) -> None: ...
    def forget_shared(self) -> None: ...
    def weigh(self, sums: Array) -> None: ...
    def slice_variances(self) -> list[Array]: ...
    def concentration(self) -> float: ...
    def rows(self, stretch: Stretch) -> Array: ...
    def sum_in_place(self, work: Pass, threads: Threads) -> Array: ...
    def gather_products(self, threads: Threads) -> None: ...
    def block_moments(self, threads: Threads) -> Array: ...

class Pass:
    size: int
    def __call__(self, design: Design, stretch: Stretch) -> Array: ...

class WeightedSums(Pass):
    def __init__(self, cells: int, n_lags: int, width: int) -> None: ...
