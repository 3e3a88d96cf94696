"""The first start: Kronecker products near the VAR's matrices and its residual covariance.

`places` is as `rearranged_places` returns it, and turns a Kronecker product into an outer one.
"""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.math cimport INFINITY, sqrt

from tenar._core.engine cimport Layout, slot
from tenar._core.linalg cimport SET, clear, copy, dot, dots, gemm, scale
from tenar._core.memory cimport Arena

from tenar._core.contraction import MomentEngine
from tenar._core.solver import COLUMNS, OBJECTIVE, Solver
from tenar._core.steps import FullStep

# How far a projection is taken, since it is only a start.
cdef double ROUGH_TOL = 1e-2
cdef Py_ssize_t ROUGH_SWEEPS = 25

# Steps of the power method in the hierarchical SVD. One is exact for a separable covariance.
cdef Py_ssize_t POWER_STEPS = 2


cdef object viewed(double* values, Py_ssize_t count):
    return PyMemoryView_FromMemory(<char*>values, count * sizeof(double), PyBUF_WRITE).cast("d")


cdef void rearrange(Py_ssize_t cells, const double* matrix, Py_ssize_t ld, const Py_ssize_t* rows,
                    const Py_ssize_t* columns, double* out) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double* target
    for i in range(cells):
        target = out + rows[i]
        for j in range(cells):
            target[columns[j]] = matrix[i * ld + j]


def project(Layout layout, system, places, starts, state):
    """Write to a state the terms whose sum is roughly nearest to each lag's matrix.

    The last columns of `system` hold the matrices, transposed and stacked. For each lag, `starts`
    has the layout of its terms alone and some states, which are left as they are. The problem is
    least squares on white noise, whose second moment is a ridge of one.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, mode, best, first = 1, cells = layout.cells, ld = system.shape[1]
    cdef Py_ssize_t columns = COLUMNS, objective = OBJECTIVE
    cdef const double* slopes = arena.read(system, len(starts) * cells * ld) + ld - cells
    cdef const Py_ssize_t* place = arena.read_indices(places, 2 * cells, cells * cells)
    cdef double* out = arena.write(state, layout.size)
    cdef double* tensor = arena.doubles(cells * cells)
    cdef double* ones = arena.doubles(cells)
    cdef double* states
    cdef double* outcomes
    cdef Layout own
    cdef Py_ssize_t count
    for i in range(cells):
        ones[i] = 1
    for own, given in starts:
        with nogil:
            rearrange(cells, slopes, ld, place + cells, place, tensor)
        count = len(given)
        states, outcomes = arena.doubles(count * own.size), arena.doubles(count * columns)
        copy(count * own.size, arena.read(given, count * own.size), states)
        engine = MomentEngine(own, False, {(0, 1): viewed(tensor, cells * cells)})
        total = max(dot(cells * cells, tensor, tensor), 1e-300)
        solver = Solver(engine, FullStep(own), total, viewed(ones, cells), None, None, 1000)
        solver.run(viewed(states, count * own.size).cast("B").cast("d", (count, own.size)),
                   viewed(outcomes, count * columns), ROUGH_TOL, ROUGH_SWEEPS)
        best = 0
        for i in range(count):
            if outcomes[i * columns + objective] < outcomes[best * columns + objective]:
                best = i
        for mode in range(layout.n_modes):
            copy(own.n_terms * own.dims[mode] * own.dims[mode],
                 states + best * own.size + slot(own, mode, 1), out + slot(layout, mode, first))
        slopes, first = slopes + cells * ld, first + own.n_terms


def split_covariance(Layout layout, covariance, places, state):
    """Write to a state one covariance a mode, each of unit size and safely positive definite.

    One mode at a time is split off by the leading singular pair, which is the hierarchical SVD.
    Power iteration from the identity finds that pair, and keeps each side semi-definite.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t mode, _, size, cells = layout.cells, length = cells * cells
    cdef const double* matrix = arena.read(covariance, length)
    cdef const Py_ssize_t* place = arena.read_indices(places, 2 * cells, length)
    cdef double* out = arena.write(state, layout.size)
    cdef double* tensor = arena.doubles(2 * length)
    cdef double* rest
    cdef double* factor
    with nogil:
        rearrange(cells, matrix, cells, place, place + cells, tensor)
        rest = tensor + length
        for mode in range(layout.n_modes):
            size, factor = layout.dims[mode], out + slot(layout, mode, 0)
            length //= size * size
            set_identity(size, factor)
            for _ in range(POWER_STEPS + 1):
                scale(size * size, 1 / (sqrt(dot(size * size, factor, factor)) or 1), factor)
                gemm(1, length, size * size, factor, size * size, 1, tensor, length, rest, length,
                     SET)
                dots(1, 1, size * size, length, rest, tensor, factor, size * size, SET)
            make_definite(size, factor)
            tensor, rest = rest, tensor


cdef void set_identity(Py_ssize_t size, double* matrix) noexcept nogil:
    cdef Py_ssize_t i
    clear(size * size, matrix)
    for i in range(size):
        matrix[i * (size + 1)] = 1


cdef void make_definite(Py_ssize_t size, double* matrix) noexcept nogil:
    cdef Py_ssize_t i
    cdef double trace = 0
    for i in range(size):
        trace += matrix[i * (size + 1)]
        if not 0 < matrix[i * (size + 1)] < INFINITY:
            set_identity(size, matrix)
            return
    scale(size * size, size / trace, matrix)
    for i in range(size):
        matrix[i * (size + 1)] *= 1 + 1e-9


def make_covariances_definite(Layout layout, state):
    """Give each covariance in a state unit size, and make it safely positive definite."""
    cdef Arena arena = Arena()
    cdef double* out = arena.write(state, layout.size)
    cdef Py_ssize_t mode
    for mode in range(layout.n_modes):
        make_definite(layout.dims[mode], out + slot(layout, mode, 0))
