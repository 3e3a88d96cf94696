"""Recursions along time, one for each cell."""

from libc.math cimport isnan, pow, sqrt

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


def bridge(rows, errors):
    """Fill each row's gaps, in place, as those of an AR(1) with mean zero and variance one.

    A row is the series of one cell, and must have two values. The same entries of `errors` get the
    standard deviations.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t cell, count = len(rows), length = rows.shape[1]
    cdef double* x = arena.write(rows, count * length)
    cdef double* deviations = arena.write(errors, count * length)
    with nogil:
        for cell in range(count):
            bridge_gaps(length, persistence(length, x + cell * length), x + cell * length,
                        deviations + cell * length)


cdef double persistence(Py_ssize_t length, const double* x) noexcept nogil:
    """Return the correlation over one step, from that of the values seen in succession."""
    cdef Py_ssize_t t, first = -1, last = -1, seen = 0
    cdef double total = 0
    for t in range(length):
        if not isnan(x[t]):
            total += x[t] * x[last] if seen else 0
            first, last, seen = first if seen else t, t, seen + 1
    return pow(min(max(total / seen, 0), 0.99), (seen - 1.0) / (last - first))


cdef void bridge_gaps(Py_ssize_t length, double step, double* x, double* errors) noexcept nogil:
    """Each time is correlated, by a and b, with the nearest values seen before and after it."""
    cdef Py_ssize_t t, after, before = -1
    cdef double a, b, shared, early = 0, late
    for after in range(length + 1):
        late = x[after] if after < length else 0
        if isnan(late):
            continue
        for t in range(before + 1, after):
            a = pow(step, t - before) if before >= 0 else 0
            b = pow(step, after - t) if after < length else 0
            shared = 1 - a * a * b * b
            x[t] = (a * (1 - b * b) * early + b * (1 - a * a) * late) / shared
            errors[t] = sqrt((1 - a * a) * (1 - b * b) / shared)
        before, early = after, late
