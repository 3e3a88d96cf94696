from collections.abc import Sequence
from typing import TypeAlias

from tenar._core.engine import Layout
from tenar._core.steps import Step
from tenar._core.types import Array, Indices

_Basis: TypeAlias = tuple[Indices, Indices, Indices, Array, Indices, int]

class ConstrainedStep(Step):
    def __init__(self, layout: Layout, bases: Sequence[_Basis]) -> None: ...

class LassoStep(Step):
    def __init__(self, layout: Layout, bases: Sequence[_Basis], strength: float) -> None: ...

class SeasonalStep(Step):
    def __init__(
        self, layout: Layout, regular: Indices, seasonal: Indices, products: Indices
    ) -> None: ...
