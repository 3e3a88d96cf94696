from collections.abc import Sequence

from tenar._core.types import Array, Shape

def orthogonalise(first: Array, second: Array) -> None: ...
def canonical_factors(
    shape: Shape, lags: tuple[int, ...], factors: Sequence[Array], mixable: bool
) -> tuple[Array, ...]: ...
