"""Invertible maps of a series, to pass as ``transform=``.

They apply in order, and learn only from the times fitted. Coefficients, residuals and tests are
on the transformed scale. Forecasts, intervals and fitted values come back in the data's units.
"""

from tenar.transforms._base import Transform
from tenar.transforms._dynamic import Detrend, Difference, Smooth
from tenar.transforms._pointwise import BoxCox, Log, Sqrt, Standardise
from tenar.transforms._seasonal import Deseason

__all__ = [
    "BoxCox",
    "Deseason",
    "Detrend",
    "Difference",
    "Log",
    "Smooth",
    "Sqrt",
    "Standardise",
    "Transform",
]
