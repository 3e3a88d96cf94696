"""The types of the core's arguments."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Shape: TypeAlias = tuple[int, ...]
Ranks: TypeAlias = tuple[int, ...]

#: Matrices nested as ``[lag - 1][term][mode]``.
Nested: TypeAlias = list[list[list[Array]]]
