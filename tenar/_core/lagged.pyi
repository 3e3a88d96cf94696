from collections.abc import Iterable, Sequence

from tenar._types import Array, Indices, Singles

def accumulate(
    series: Array,
    lead: int,
    regressors: Array,
    shift: Array,
    unit: float,
    gaps: Sequence[int],
    lags: Sequence[int],
    products: Array,
    cross: Array,
    gram: Array,
    cell_stats: Array,
    panels: Iterable[tuple[int, int]],
    height: int,
) -> None: ...
def symmetrise(matrix: Array) -> None: ...
def assemble(
    product: Array,
    left: Array,
    right: Array,
    factor: float,
    cells: Indices,
    places: Indices,
    out: Array,
    first: int,
    last: int,
) -> None: ...
def scatter_single(
    block: Singles, row_places: Indices, column_places: Indices, out: Singles
) -> None: ...
