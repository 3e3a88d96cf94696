from collections.abc import Callable, Mapping

from tenar._core.engine import Engine, Layout
from tenar._types import Array, Singles

class MomentEngine(Engine):
    def __init__(
        self,
        layout: Layout,
        mle: bool,
        tensors: Mapping[tuple[int, int], Array | Singles],
        share: Callable[..., None] | None = None,
    ) -> None: ...
