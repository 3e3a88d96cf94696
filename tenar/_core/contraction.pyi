from collections.abc import Callable

from tenar._core.engine import Engine, Layout
from tenar._types import Array

class MomentEngine(Engine):
    def __init__(
        self,
        layout: Layout,
        mle: bool,
        tensors: dict[tuple[int, int], Array],
        share: Callable[..., None] | None = None,
    ) -> None: ...
