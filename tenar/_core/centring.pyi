from typing import Any

from tenar._types import Array

def choose_scale(rows: Array, centred: bool, shift: Array) -> float: ...
def partial_out(
    stats: Any,
    early: Array,
    lags: tuple[int, ...],
    ends: Array,
    sums: Array,
    gram: Array,
    squares: Array,
) -> bool: ...
