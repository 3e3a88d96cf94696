"""Recursions along time, one for each cell."""

from libc.math cimport isnan

from tenar._core.memory cimport Arena


def smooth(rows, double weight, Py_ssize_t lag=1):
    """Smooth a series exponentially, in place, from the levels in its first `lag` rows.

    Each row moves the level of `lag` rows before. A level holds over a missing value, and a cell
    with no level yet takes its first value.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, back = max(lag, 1) * rows.shape[1], size = rows.size
    cdef double* x = arena.write(rows, size)
    cdef double level
    with nogil:
        for i in range(back, size):
            level = x[i - back]
            if isnan(x[i]):
                x[i] = level
            elif weight != 1 and not isnan(level):
                x[i] = level + weight * (x[i] - level)
