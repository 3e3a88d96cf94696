from tenar._core.model import Model
from tenar._core.types import Shape

VAR_REGRESSORS: int
LARGE_PRODUCTS: int

class Plan:
    engine: str
    first_start: str
    single: bool
    warms_up: bool
    sweep: float
    tol: float
    moments_size: float
    def __init__(
        self,
        shape: Shape,
        model: Model,
        nobs: int,
        given: bool = ...,
        draws: int = ...,
        latency: float = ...,
    ) -> None: ...
    def needs_moments(self, sweeps: float = ...) -> bool: ...
