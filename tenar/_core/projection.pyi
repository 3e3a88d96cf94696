from collections.abc import Sequence

from tenar._core.engine import Layout
from tenar._types import Array, Indices

def project(
    layout: Layout,
    system: Array,
    places: Indices,
    starts: Sequence[tuple[Layout, Array]],
    state: Array,
) -> None: ...
def split_covariance(layout: Layout, covariance: Array, places: Indices, state: Array) -> None: ...
def make_covariances_definite(layout: Layout, state: Array) -> None: ...
