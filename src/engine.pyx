"""What the solver asks of an engine, and the layout of the vectors that they share."""

from cpython.buffer cimport PyBUF_READ, PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from tenar._core.linalg cimport volume
from tenar._core.memory cimport Arena


cdef class Layout:
    """The shape of a model, and where each of its matrices lies in a state vector.

    A state holds, for each mode in turn, `n_terms + 1` square matrices. Slot 0 belongs to the
    response, term 0 with lag 0, and holds the mode's noise covariance. The other slots hold
    the coefficients of the terms, which are sorted by lag.
    """

    def __init__(self, shape, lags):
        cdef Py_ssize_t mode
        self.arena = Arena()
        self.n_modes, self.n_terms, self.widest = len(shape), len(lags), max(shape)
        self.dims = self.arena.indices(shape)
        self.lags = self.arena.indices((0, *lags))
        self.offsets = self.arena.indices(shape)
        self.cells = volume(self.n_modes, self.dims)
        for mode in range(self.n_modes):
            self.offsets[mode] = self.size
            self.size += (self.n_terms + 1) * self.dims[mode] * self.dims[mode]

    def positions(self, Py_ssize_t mode):
        """Return the slice of a state that holds one mode's matrices."""
        return slice(slot(self, mode, 0), slot(self, mode, self.n_terms + 1))


cdef class Engine:
    """A source of mode moments.

    `mode_moments` writes the symmetric matrix whose block (a, b) is

        sum_t unfold(Y[a, t], mode) @ unfold(Y[b, t], mode).T

    where Y[a, t] is X[t - lag a] times term a's `factors` along every other mode. Unless the
    engine is `mle`, the response's factors are identities and block (0, 0) is zero.

    Calls come in rising order of mode, and may go back to mode 0 at any point. Between
    consecutive modes only the earlier one's factors change, so an engine may keep the rest.
    """

    cdef int mode_moments(self, Py_ssize_t mode, const double* factors,
                          double* out) except -1 nogil:
        with gil:
            raise NotImplementedError

    def evaluate(self, Py_ssize_t mode, factors, out):
        """Call `mode_moments` from Python."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * self.layout.dims[mode]
        cdef const double* source = arena.read(factors, self.layout.size)
        cdef double* target = arena.write(out, side * side)
        with nogil:
            self.mode_moments(mode, source, target)


cdef class DelegatingEngine(Engine):
    """An engine that has `function(mode, factors, out)` gather its moments.

    The function shares the pass out among threads, blocks of a file or workers of a cluster.
    Its buffers are valid only during the call.
    """

    cdef object function

    def __init__(self, Layout layout, bint mle, function):
        self.layout, self.mle, self.function = layout, mle, function

    cdef int mode_moments(self, Py_ssize_t mode, const double* factors,
                          double* out) except -1 nogil:
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * self.layout.dims[mode]
        with gil:
            self.function(
                mode,
                PyMemoryView_FromMemory(<char*>factors, self.layout.size * 8, PyBUF_READ),
                PyMemoryView_FromMemory(<char*>out, side * side * 8, PyBUF_WRITE))
        return 0
