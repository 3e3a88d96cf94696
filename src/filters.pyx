"""Recursions along time, one for each cell."""

from libc.math cimport INFINITY, NAN, isnan, pow, sqrt
from libc.string cimport memmove

from tenar._core.linalg cimport clear
from tenar._core.memory cimport Arena

import numpy as np


def smooth(rows, double weight, Py_ssize_t lag=1):
    """Smooth a series exponentially, in place, from the levels in its first `lag` rows.

    Each row moves the level of `lag` rows before. A level holds over a missing value, and a cell
    with no level yet takes its first value.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, back = max(lag, 1) * rows.shape[1], size = rows.size
    cdef double* x = arena.write(rows, size)
    with nogil:
        for i in range(back, size):
            x[i] = moved(x[i - back], x[i], weight)


cdef inline double moved(double level, double value, double weight) noexcept nogil:
    if isnan(value):
        return level
    return value if weight == 1 or isnan(level) else level + weight * (value - level)


def best_levels(rows, weights):
    """Smooth each cell as `smooth` does, with the weight that best predicts its next value."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t t, cell, length = len(rows), cells = rows.shape[1]
    result = np.array(rows, order="C")
    cdef double* x = arena.write(result, length * cells)
    cdef double* levels = arena.doubles(4 * cells)
    cdef double* squares = levels + cells
    cdef double* least = squares + cells
    cdef double* best = least + cells
    cdef double weight, error
    cdef bint first = True
    for weight in weights:
        for cell in range(cells):
            levels[cell], squares[cell] = NAN, 0
        for t in range(length):
            for cell in range(cells):
                error = x[t * cells + cell] - levels[cell]
                squares[cell] += 0 if isnan(error) else error * error
                levels[cell] = moved(levels[cell], x[t * cells + cell], weight)
        for cell in range(cells):
            if first or squares[cell] < least[cell]:
                least[cell], best[cell] = squares[cell], weight
        first = False
    for t in range(1, length):
        for cell in range(cells):
            x[t * cells + cell] = moved(x[(t - 1) * cells + cell], x[t * cells + cell], best[cell])
    return result


def tally(rows):
    """Return the count, the sum, the least and the greatest of each cell's values, less its NaN."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t t, cell, length = len(rows), cells = rows.shape[1]
    cdef const double* x = arena.read(np.ascontiguousarray(rows), length * cells)
    result = np.repeat([[0], [0], [INFINITY], [-INFINITY]], cells, axis=1)
    cdef double* out = arena.write(result, 4 * cells)
    cdef double value
    with nogil:
        for t in range(length):
            for cell in range(cells):
                value = x[t * cells + cell]
                if not isnan(value):
                    out[cell] += 1
                    out[cells + cell] += value
                    out[2 * cells + cell] = min(out[2 * cells + cell], value)
                    out[3 * cells + cell] = max(out[3 * cells + cell], value)
    return result


def running_median(rows, Py_ssize_t half, Py_ssize_t stride=1):
    """Return each cell's median over the times `t + k * stride`, for k from `-half` to `half`.

    NaN is left out, and so is what lies beyond the ends.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t t, cell, phase, count, length = len(rows), cells = rows.shape[1]
    if half < 0 or stride < 1:
        raise IndexError("the window must not be empty")
    result = np.empty((length, cells))
    cdef const double* x = arena.read(np.ascontiguousarray(rows), length * cells)
    cdef double* out = arena.write(result, length * cells)
    cdef double* values = arena.doubles(length)
    cdef double* medians = arena.doubles(length)
    cdef double* window = arena.doubles(length + 1)
    with nogil:
        for cell in range(cells):
            for phase in range(min(stride, length)):
                count = (length - phase + stride - 1) // stride
                for t in range(count):
                    values[t] = x[(phase + t * stride) * cells + cell]
                slide_median(count, min(half, count), values, window, medians)
                for t in range(count):
                    out[(phase + t * stride) * cells + cell] = medians[t]
    return result


cdef void slide_median(Py_ssize_t count, Py_ssize_t half, const double* x, double* window,
                       double* out) noexcept nogil:
    """The window is kept sorted, with each value moved into place as it enters."""
    cdef Py_ssize_t t, old, new, size = 0
    cdef double leaving, entering
    for t in range(-half, count):
        leaving = x[t - half - 1] if t > half else NAN
        entering = x[t + half] if t + half < count else NAN
        old = size if isnan(leaving) else count_below(size, window, leaving)
        new = size if isnan(entering) else count_below(size, window, entering)
        size += isnan(leaving) != 0
        if new > old:
            new -= 1
            memmove(window + old, window + old + 1, (new - old) * sizeof(double))
        else:
            memmove(window + new + 1, window + new, (old - new) * sizeof(double))
        window[new] = entering
        size -= isnan(entering) != 0
        if t >= 0:
            out[t] = (window[(size - 1) // 2] + window[size // 2]) / 2 if size else NAN


cdef inline Py_ssize_t count_below(Py_ssize_t size, const double* x, double value) noexcept nogil:
    """Search sorted values, with no branch for the processor to guess."""
    cdef Py_ssize_t half, first = 0
    while size > 1:
        half = size >> 1
        first += half * (x[first + half - 1] < value)
        size -= half
    return first + (size > 0 and x[first] < value)


def seasonal_cycles(rows, Py_ssize_t period):
    """Return a series less its centred moving average, in the shape (cycles, period, cells).

    The average is continued to each end at its mean slope. What is not known is NaN.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, t, cell, length = len(rows), cells = rows.shape[1], half = period // 2
    cdef Py_ssize_t count = length - 2 * half, step = period * cells
    if period < 1 or count < 1:
        raise IndexError("the series must be longer than the period")
    # The running sums are of values less the greatest, which keeps their digits.
    result = np.full(((length - 1) // period + 1, period, cells), np.nan)
    cdef const double* x = arena.read(np.ascontiguousarray(rows), length * cells)
    cdef const double* shift = arena.read(tally(rows)[3], cells)
    cdef double* out = arena.write(result, length * cells)
    cdef double* trend = arena.doubles((length + 1) * cells)
    cdef double* seen = arena.doubles((length + 1) * cells)
    cdef double slope
    with nogil:
        clear(cells, trend)
        clear(cells, seen)
        for t in range(length):
            for cell in range(cells):
                i = t * cells + cell
                out[i] = x[i] - shift[cell]
                trend[i + cells] = trend[i] + (0 if isnan(x[i]) else out[i])
                seen[i + cells] = seen[i] + (not isnan(x[i]))
        for i in range((length + 1) * cells - step):
            trend[i] = (trend[i + step] - trend[i]) / ((seen[i + step] - seen[i]) or NAN)
        for i in range(count * cells):
            trend[i] = trend[i] if period % 2 else (trend[i] + trend[i + cells]) / 2
            out[half * cells + i] -= trend[i]
        for cell in range(cells):
            i = (count - 1) * cells + cell
            slope = (trend[i] - trend[cell]) / max(count - 1, period)
            slope = 0 if isnan(slope) else slope
            for t in range(1, half + 1):
                out[(half - t) * cells + cell] -= trend[cell] - t * slope
                out[i + (half + t) * cells] -= trend[i] + t * slope
    return result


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
