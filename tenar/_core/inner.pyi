from collections.abc import Sequence

from tenar._core.types import Array, Indices

def add_inner_products(
    views: Sequence[Array],
    shifts: Sequence[Array],
    places: Sequence[Indices],
    unit: float,
    column_views: Indices,
    column_lags: Indices,
    lead: int,
    roots: Array | None,
    groups: Indices,
    out: Array,
) -> None: ...
def solve_inner(
    grams: Array, columns: Indices, unknowns: Indices, penalties: Array, n_local: int, out: Array
) -> float: ...
