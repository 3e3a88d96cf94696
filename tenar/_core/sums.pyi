from typing import Any, Self

from tenar._core.threads import Threads
from tenar._core.types import Array

SHARED_CELLS: int

def gaps_between(lags: tuple[int, ...]) -> tuple[int, ...]: ...
def scale_rows(cells: int) -> int: ...
def restored(record: dict[str, Any]) -> Sums: ...

class Sums:
    lags: tuple[int, ...]
    gaps: tuple[int, ...]
    shift: Array
    unit: float
    cells: int
    width: int
    order: int
    count: int
    has_products: bool
    finite: bool
    wild_start: tuple[int, int] | None
    products: Array
    cross: Array
    gram: Array
    cell_stats: Array
    head: Array
    tail: Array
    def __init__(
        self, lags: tuple[int, ...], shift: Array, unit: float, width: int, products: bool
    ) -> None: ...
    @staticmethod
    def suiting(
        rows: Array, lags: tuple[int, ...], centred: bool, width: int, products: bool
    ) -> Sums: ...
    @staticmethod
    def of_scatter(scatter: Array, count: int) -> Sums: ...
    def record(self) -> dict[str, Any]: ...
    def blank(self, products: bool) -> Sums: ...
    def copy(self, products: bool = ...) -> Sums: ...
    def bounds(self, start: int) -> Array: ...
    def all_vary(self, start: int) -> bool: ...
    def add(
        self, rows: Array, lead: int, regressors: Array | None = ..., threads: Threads | None = ...
    ) -> Self: ...
    def __iadd__(self, later: Sums) -> Self: ...
