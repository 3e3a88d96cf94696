from collections.abc import Callable, Sequence

from tenar._types import Array

class Layout:
    def __init__(self, shape: Sequence[int], lags: Sequence[int]) -> None: ...

class Engine:
    layout: Layout
    moved: float
    def evaluate(self, mode: int, factors: Array, out: Array) -> None: ...

class DelegatingEngine(Engine):
    def __init__(
        self,
        layout: Layout,
        weighted: bool,
        function: Callable[[int, memoryview, memoryview], None],
    ) -> None: ...
