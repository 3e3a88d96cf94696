from collections.abc import Sequence

from tenar._types import Array

def swap(x: Array, out: Array) -> None: ...
def multiply(x: Array, matrix: Array, out: Array) -> None: ...
def add_terms(
    x: Array,
    out: Array,
    factors: Sequence[Array],
    origins: Sequence[int],
    stride: int,
    subtract: bool,
) -> None: ...
