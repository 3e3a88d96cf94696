from collections.abc import Callable, Sequence

from tenar._types import Array

class Layout:
    size: int
    def __init__(self, shape: Sequence[int], lags: Sequence[int]) -> None: ...
    def positions(self, mode: int) -> slice: ...

class Engine:
    layout: Layout
    moved: float
    def evaluate(self, mode: int, factors: Array, out: Array) -> None: ...

class DelegatingEngine(Engine):
    def __init__(
        self,
        layout: Layout,
        mle: bool,
        function: Callable[[int, memoryview, memoryview], None],
    ) -> None: ...
