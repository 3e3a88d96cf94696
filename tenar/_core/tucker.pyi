from collections.abc import Sequence

from tenar._core.types import Array, Shape

def projected(
    rows: Array, shift: Array | None, unit: float, shape: Shape, matrices: Sequence[Array | None]
) -> Array: ...
def crossed(first: Array, second: Array, axis: int) -> Array: ...
