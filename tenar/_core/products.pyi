from collections.abc import Sequence

from tenar._types import Array, Indices

def swap(x: Array, out: Array) -> None: ...
def multiply(x: Array, matrix: Array, out: Array) -> None: ...
def add_terms(
    x: Array,
    out: Array,
    factors: Sequence[Array],
    origins: Sequence[int],
    stride: int,
    subtract: bool,
    pools: Sequence[tuple[Indices, Array, Indices | None]] = (),
) -> None: ...
