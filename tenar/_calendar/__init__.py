"""Times: what counts as one, their zone, their calendar, and how they are written.

`TimeAxis` is what data, files, regressors, updates and saved models ask. This package needs
pandas, so it is imported only where there are times.
"""

from tenar._calendar.axis import TimeAxis
from tenar._calendar.writing import format_times

__all__ = ["TimeAxis", "format_times"]
