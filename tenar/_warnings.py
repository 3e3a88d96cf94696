"""The warnings that tenar issues."""

import sys
import warnings
from types import FrameType


class TenarWarning(UserWarning):
    """Base class of every warning from tenar."""


class ConvergenceWarning(TenarWarning):
    """An iteration stopped at its limit, or the terms of a fit diverge."""


class DataWarning(TenarWarning):
    """The data have a feature that changes what the result means."""


class InferenceWarning(TenarWarning):
    """A standard error, a test, a selection or a forecast cannot be trusted for this fit."""


class StabilityWarning(TenarWarning):
    """A fitted process is not stationary, so its forecasts do not settle."""


def warn(message: str, category: type[TenarWarning]) -> None:
    """Issue a warning that points at the first caller outside tenar."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "tenar":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
