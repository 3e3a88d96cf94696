from tenar._core.threads import Threads
from tenar._core.types import Array, Shape

def nearest_terms(
    matrix: Array, shape: Shape, rank: int, threads: Threads
) -> tuple[Array, ...]: ...
