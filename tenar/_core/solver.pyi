from collections.abc import Callable

from tenar._core.engine import Engine
from tenar._core.steps import Step
from tenar._types import Array

OBJECTIVE: int
SWEEPS: int
STATUS: int
EXPLAINED: int
COLUMNS: int
CONVERGED: int
STOPPED: int
DROPPED: int
SINGULAR: int
STATUS_NAMES: tuple[str, ...]

class Solver:
    def __init__(
        self,
        engine: Engine,
        step: Step,
        total: float,
        ridge: Array | None,
        strengths: Array | None,
        poll: Callable[[int, float], None] | None,
        poll_every: int,
    ) -> None: ...
    def run(
        self,
        states: Array,
        outcomes: Array,
        tol: float,
        max_sweeps: int,
        rival: float = ...,
        patience: float = ...,
    ) -> None: ...
