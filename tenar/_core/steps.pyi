from collections.abc import Sequence

from tenar._core.engine import Layout

class Step:
    met_singular: bool
    def __init__(self, layout: Layout) -> None: ...

class FullStep(Step): ...

class ReducedStep(Step):
    def __init__(self, layout: Layout, ranks: Sequence[int]) -> None: ...
