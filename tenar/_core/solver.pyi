CONVERGED: int
SINGULAR: int
STATUS_NAMES: tuple[str, ...]
