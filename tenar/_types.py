"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
Ranks: TypeAlias = tuple[int, ...]

#: Matrices nested as ``[lag - 1][term][mode]``.
Nested: TypeAlias = list[list[list[Array]]]

#: An array, a DataArray or a DataFrame; results come back in the kind that went in.
Data: TypeAlias = Any
