from collections.abc import Sequence
from typing import Any

from tenar._core.design import Design
from tenar._core.model import Model
from tenar._core.plan import Plan
from tenar._core.threads import Threads
from tenar._core.types import Array

IC1: int
IC2: int

class Estimator:
    plan: Plan
    result: tuple[float, int, int]
    history: tuple[list[str], Array]
    unique: bool
    met_singular: bool
    def __init__(
        self,
        design: Design,
        model: Model,
        threads: Threads | None = ...,
        given: Sequence[tuple[tuple[Array, ...] | None, tuple[Array, ...]]] = ...,
        form: Any = ...,
        turn: int = ...,
    ) -> None: ...
    def solve(self) -> list[tuple[tuple[Array, ...], tuple[Array, ...]]]: ...

def information_criterion(
    kind: int, objective: float, terms: int, nobs: float, per_cell: float
) -> float: ...
