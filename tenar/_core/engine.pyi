from tenar._core.types import Shape

class Layout:
    size: int
    def __init__(self, shape: Shape, lags: tuple[int, ...]) -> None: ...
