"""The largest root among many scalar autoregressions, without their companion matrices.

Schur and Cohn's test says whether all roots lie inside a circle, in order^2 steps. Most
autoregressions pass it at the largest radius found so far. Bisection finds that of the others.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, pow

from tenar._core.linalg cimport add_scaled, scale
from tenar._core.memory cimport Arena


def largest_root(coefs):
    """Return the largest modulus of a root, where coefs[i, k] is row i's weight on lag k + 1."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, k, count = len(coefs), order = coefs.shape[1]
    cdef const double* rows = arena.read(coefs, count * order)
    cdef double* scratch = arena.doubles(2 * order)
    cdef const double* row
    cdef double low, middle, radius = 0
    for i in range(count):
        row = rows + i * order
        if all_inside(order, row, radius, scratch):
            continue
        low = radius
        for k in range(order):  # Fujiwara's bound
            radius = max(radius, 2 * pow(fabs(row[k]), 1.0 / (k + 1)))
        middle = (low + radius) / 2
        while low < middle < radius:
            if all_inside(order, row, middle, scratch):
                radius = middle
            else:
                low = middle
            middle = (low + radius) / 2
    return radius


cdef int all_inside(Py_ssize_t order, const double* coefs, double radius, double* a) except -1:
    """Step down through the partial autocorrelations of the rescaled process: all are below 1."""
    cdef Py_ssize_t j, k
    cdef double partial, total = 0
    cdef double* backward = a + order
    for k in range(order):
        a[k] = coefs[k] / pow(radius, k + 1) if coefs[k] else 0
        total += fabs(a[k])
    if total < 1:
        return True
    PyErr_CheckSignals()
    for k in range(order - 1, -1, -1):
        partial = a[k]
        if not fabs(partial) < 1:
            return False
        if partial:
            for j in range(k):
                backward[j] = a[k - 1 - j]
            add_scaled(k, partial, backward, a)
            scale(k, 1 / ((1 - partial) * (1 + partial)), a)
    return True
