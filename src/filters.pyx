"""Recursions along time, one for each cell."""

from libc.math cimport isnan

from tenar._core.memory cimport Arena


def smooth(rows, double weight):
    """Smooth a series exponentially, in place, from the level in its first row.

    A level holds over a missing value, and a cell with no level yet takes its first value.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, cells = rows.shape[1], size = rows.size
    cdef double* x = arena.write(rows, size)
    cdef double level
    with nogil:
        for i in range(cells, size):
            level = x[i - cells]
            if isnan(x[i]):
                x[i] = level
            elif not isnan(level):
                x[i] = level + weight * (x[i] - level)
