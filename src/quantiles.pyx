"""The distributions of automatic forecasts, one value at a time."""

from libc.math cimport INFINITY, exp, log1p, pow

from tenar._core.memory cimport Arena

import numpy as np


def centres(means, widths, floors, exponents, shape, weights):
    """Return the c for which `(c + width * z) ** exponent - floor`, cut off at zero, has each mean.

    The first four arguments have one shape. z takes the values in `shape`, with those `weights`.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, size = means.size, nodes = len(shape)
    result = np.empty(means.shape)
    cdef double* out = arena.write(result, size)
    cdef const double* mean = arena.read(np.ascontiguousarray(means), size)
    cdef const double* width = arena.read(np.ascontiguousarray(widths), size)
    cdef const double* floor = arena.read(np.ascontiguousarray(floors), size)
    cdef const double* exponent = arena.read(np.ascontiguousarray(exponents), size)
    cdef const double* z = arena.read(shape, nodes)
    cdef const double* weight = arena.read(weights, nodes)
    with nogil:
        for i in range(size):
            out[i] = centre(mean[i], width[i], floor[i], <int> exponent[i], nodes, z, weight)
    return result


cdef double centre(double target, double width, double floor, int exponent, Py_ssize_t nodes,
                   const double* z, const double* weights) noexcept nogil:
    """The mean is convex in the centre, so Newton's steps come down to the root."""
    cdef Py_ssize_t k
    cdef double mean, slope, root, power, least = pow(floor, 1.0 / exponent)
    cdef double value = pow(target + floor, 1.0 / exponent)
    if not target > 0:
        return -INFINITY
    for _ in range(60):
        mean = slope = 0
        for k in range(nodes):
            root = value + width * z[k]
            if root > least:
                power = whole_power(root, exponent - 1)
                mean += weights[k] * (power * root - floor)
                slope += weights[k] * exponent * power
        if not slope > 0:
            break
        value -= (mean - target) / slope
        if -1e-6 * target < mean - target < 1e-6 * target:
            break
    return value


cdef inline double whole_power(double value, int exponent) noexcept nogil:
    cdef double result = 1
    while exponent:
        if exponent & 1:
            result *= value
        value *= value
        exponent >>= 1
    return result


def count_quantiles(probabilities, means, excess):
    """Return quantiles of negative binomials, with a variance of `mean + excess * mean ** 2`.

    `probabilities` has rows that are shaped like `means`. Each excess must be positive.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, row, size = means.size, rows = len(probabilities)
    cdef double count, chance, below, none, ratio
    result = np.array(probabilities, np.float64, order="C")
    cdef double* out = arena.write(result, rows * size)
    cdef const double* mean = arena.read(np.ascontiguousarray(means), size)
    cdef const double* extra = arena.read(np.ascontiguousarray(excess), size)
    with nogil:
        for i in range(size):
            none = exp(-log1p(extra[i] * mean[i]) / extra[i])
            ratio = mean[i] / (1 + extra[i] * mean[i])
            for row in range(rows):
                count, chance, below = 0, none, none
                while below < out[row * size + i] and (count < mean[i] or chance > 1e-15):
                    chance *= ratio * (1 + extra[i] * count) / (count + 1)
                    below += chance
                    count += 1
                out[row * size + i] = count
    return result
