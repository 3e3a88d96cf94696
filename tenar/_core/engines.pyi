from tenar._core.design import Design
from tenar._core.engine import Layout
from tenar._core.threads import Threads
from tenar._core.types import Array

def slice_moments(design: Design, threads: Threads) -> tuple[Array, ...]: ...
def mode_moments(
    design: Design, layout: Layout, mle: bool, engine: str, factors: Array, threads: Threads
) -> list[Array]: ...
