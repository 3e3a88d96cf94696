from tenar._core.engine import Layout
from tenar._types import Array, Indices

def stream(
    layout: Layout,
    mode: int,
    factors: Array,
    mle: bool,
    series: Array,
    lead: int,
    runs: Indices,
    shifts: Array,
    unit: float,
    regressors: Array,
    explained: Array,
    roots: Array | None,
    out: Array,
) -> None: ...
