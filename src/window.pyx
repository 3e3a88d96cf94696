"""Regressions on a window of times that slides forward, with their memory reused.

Each time gives a vector: its regressors, its values at each lag, and then its own values. The
sums of those vectors' outer products are kept up to date by the times that enter and leave.
"""

from tenar._core.engine cimport Layout, slot
from tenar._core.linalg cimport (
    ADD, SET, SUBTRACT, back_substitute, cholesky, clear, copy, copy_block, gemm,
)
from tenar._core.memory cimport Arena
from tenar._core.products cimport mode_products, mode_products_scratch

cdef enum:
    BLOCK = 64  # times that enter together


cdef class Window:
    """The sums for a series whose cells fall into equal, separate groups."""

    cdef Arena arena
    cdef const double* series
    cdef const double* regressors
    cdef Py_ssize_t* lags  # and last, the response's 0
    cdef Py_ssize_t length, cells, width, n_lags, order, groups, size, side
    cdef Py_ssize_t start, stop, middle  # the window, and its middle when the sums were formed
    cdef double* sums
    cdef double* system  # for each group, its sums with some leading variables eliminated
    cdef double* vectors

    def __init__(self, series, regressors, lags, Py_ssize_t groups=1):
        self.arena, self.n_lags, self.order = Arena(), len(lags), max(lags, default=0)
        self.length, self.cells = series.shape
        self.width, self.groups, self.size = regressors.shape[1], groups, self.cells // groups
        self.side = self.width + (self.n_lags + 1) * self.size
        self.series = self.arena.read(series, self.length * self.cells)
        self.regressors = self.arena.read(regressors, self.length * self.width)
        self.lags = self.arena.indices([*lags, 0])
        self.sums = self.arena.doubles(groups * self.side * self.side)
        self.system = self.arena.doubles(groups * self.side * self.side)
        self.vectors = self.arena.doubles(BLOCK * self.side)
        clear(groups * self.side * self.side, self.system)

    cdef int move(self, Py_ssize_t start, Py_ssize_t stop) except -1:
        if not max(self.order, self.start) <= start <= stop <= self.length or stop < self.stop:
            raise IndexError("a window moves forward, and within the series")
        with nogil:
            # The sums are formed anew once half of their window has gone, so that rounding
            # cannot build up.
            if start >= self.middle:
                clear(self.groups * self.side * self.side, self.sums)
                self.start, self.stop, self.middle = start, start, (start + stop + 1) // 2
            self.take(self.stop, stop, ADD)
            self.take(self.start, start, SUBTRACT)
        self.start, self.stop = start, stop
        return 0

    cdef void take(self, Py_ssize_t first, Py_ssize_t last, int store) noexcept nogil:
        cdef Py_ssize_t group, i, rows, side = self.side
        cdef const double* lagged
        while first < last:
            rows = min(BLOCK, last - first)
            for group in range(self.groups):
                copy_block(rows, self.width, self.regressors + first * self.width, self.width,
                           self.vectors, side)
                for i in range(self.n_lags + 1):
                    lagged = self.series + (first - self.lags[i]) * self.cells
                    copy_block(rows, self.size, lagged + group * self.size, self.cells,
                               self.vectors + self.width + i * self.size, side)
                gemm(side, side, rows, self.vectors, 1, side, self.vectors, side,
                     self.sums + group * side * side, side, store)
            first += rows

    cdef double* eliminate(self, Py_ssize_t group, Py_ssize_t count) noexcept nogil:
        """Factor a group's first `count` variables, as `cholesky` does, and return its system."""
        cdef Py_ssize_t i
        cdef double* system = self.system + group * self.side * self.side
        copy(count * self.side, self.sums + group * self.side * self.side, system)
        # A trace of ridge shares the weight among collinear cells, as a pseudo-inverse would.
        for i in range(self.width, count):
            system[i * (self.side + 1)] *= 1 + 2e-12
        cholesky(count, self.side, system, self.vectors)
        return system

    cdef double* path_from(self, Arena arena, Py_ssize_t origin, Py_ssize_t steps) except NULL:
        """Return room for the times from `origin` on, with the series' last ones before it."""
        if not self.order <= origin <= self.length - steps:
            raise IndexError("a forecast begins after the first lags, and ends within the series")
        cdef double* path = arena.doubles((self.order + steps) * self.cells)
        copy(self.order * self.cells, self.series + (origin - self.order) * self.cells, path)
        return path + self.order * self.cells


cdef class Autoregressions(Window):
    """Least squares in each group: one group gives the VAR, and one for each cell their ARs."""

    def refit(self, Py_ssize_t start, Py_ssize_t stop):
        """Fit the responses at the times start..stop."""
        cdef Py_ssize_t group, count = self.side - self.size
        cdef double* system
        self.move(start, stop)
        with nogil:
            for group in range(self.groups):
                system = self.eliminate(group, count)
                back_substitute(count, self.size, system, self.side, system + count, self.side)

    def forecast(self, Py_ssize_t origin, out):
        """Write a row of forecasts for each time from `origin` on."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t step, group, i, steps = len(out), count = self.side - self.size
        cdef double* target = arena.write(out, steps * self.cells)
        cdef double* path = self.path_from(arena, origin, steps)
        cdef double* now
        with nogil:
            for step in range(steps):
                copy(self.width, self.regressors + (origin + step) * self.width, self.vectors)
                for group in range(self.groups):
                    now = path + step * self.cells + group * self.size
                    for i in range(self.n_lags):
                        copy(self.size, now - self.lags[i] * self.cells,
                             self.vectors + self.width + i * self.size)
                    gemm(1, self.size, count, self.vectors, count, 1,
                         self.system + group * self.side * self.side + count, self.side,
                         now, self.size, SET)
            copy(steps * self.cells, path, target)


cdef class SlidingMoments(Window):
    """Keeps a moment engine's tensors up to date, and forecasts from the solver's states.

    `tensors[i, j]` is for the lags i <= j, and is written through `places` as by `assemble`.
    `variances` receives the diagonal of the response's moments.
    """

    cdef Layout layout
    cdef Py_ssize_t n_tensors
    cdef double** tensors
    cdef Py_ssize_t* blocks  # for each tensor, where its two lags start in a vector
    cdef Py_ssize_t* of_terms  # the same for each term's lag
    cdef const Py_ssize_t* places
    cdef double* variances
    cdef double* scratch
    cdef const double** matrices

    def __init__(self, series, regressors, lags, Layout layout, dict tensors, places, variances):
        super().__init__(series, regressors, lags)
        cdef Py_ssize_t i, square = self.cells * self.cells
        if layout.cells != self.cells:
            raise IndexError("the layout is for a series of another size")
        starts = {lag: self.width + k * self.cells for k, lag in enumerate([*lags, 0])}
        self.layout, self.n_tensors = layout, len(tensors)
        self.tensors = <double**>self.arena.take(len(tensors) * sizeof(void*))
        for i, tensor in enumerate(tensors.values()):
            self.tensors[i] = self.arena.write(tensor, square)
        self.blocks = self.arena.indices([starts[lag] for pair in tensors for lag in pair])
        self.of_terms = self.arena.indices(
            [starts[layout.lags[i]] for i in range(layout.n_terms + 1)])
        self.places = self.arena.read_indices(places, 2 * self.cells, square)
        if places[0].max() + places[1].max() >= square:
            raise IndexError("the places lie outside the tensors")
        self.variances = self.arena.write(variances, self.cells)
        self.scratch = self.arena.doubles(mode_products_scratch(1, layout.n_modes, layout.dims))
        self.matrices = <const double**>self.arena.take(layout.n_modes * sizeof(void*))

    def refit(self, Py_ssize_t start, Py_ssize_t stop):
        """Write the moments of the times start..stop, with the regressors partialled out.

        Returns the share of the response's squares that the regressors leave.
        """
        cdef Py_ssize_t k, i, j, width = self.width, side = self.side, cells = self.cells
        cdef Py_ssize_t corner = (side - cells) * (side + 1), rest = side - width
        cdef double raw = 0, total = 0, factor
        cdef double* system
        cdef double* target
        cdef const double* row
        self.move(start, stop)
        with nogil:
            system = self.eliminate(0, width)
            copy(rest * side, self.sums + width * side, system + width * side)
            if width:
                gemm(rest, rest, width, system + width, 1, side, system + width, side,
                     system + width * (side + 1), side, SUBTRACT)
                back_substitute(width, rest, system, side, system + width, side)
            for i in range(cells):
                raw += self.sums[corner + i * (side + 1)]
                total += system[corner + i * (side + 1)]
            factor = 1 / max(total, 1e-300)
            for i in range(cells):
                self.variances[i] = factor * system[corner + i * (side + 1)]
            for k in range(self.n_tensors):
                for i in range(cells):
                    row = system + (self.blocks[2 * k] + i) * side + self.blocks[2 * k + 1]
                    target = self.tensors[k] + self.places[i]
                    for j in range(cells):
                        target[self.places[cells + j]] = factor * row[j]
        return total / max(raw, 1e-300)

    def forecast(self, state, Py_ssize_t origin, out):
        """Write a row of forecasts for each time from `origin` on, by a state's terms."""
        cdef Arena arena = Arena()
        cdef Layout layout = self.layout
        cdef Py_ssize_t step, term, mode, cells = self.cells, steps = len(out)
        cdef const double* factors = arena.read(state, layout.size)
        cdef double* target = arena.write(out, steps * cells)
        cdef double* path = self.path_from(arena, origin, steps)
        cdef double* now
        cdef const double* z
        with nogil:
            for step in range(steps):
                now, z = path + step * cells, self.regressors + (origin + step) * self.width
                gemm(1, cells, self.width, z, self.width, 1, self.system + self.of_terms[0],
                     self.side, now, cells, SET)
                for term in range(1, layout.n_terms + 1):
                    copy(cells, now - layout.lags[term] * cells, self.vectors)
                    gemm(1, cells, self.width, z, self.width, 1, self.system + self.of_terms[term],
                         self.side, self.vectors, cells, SUBTRACT)
                    for mode in range(layout.n_modes):
                        self.matrices[mode] = factors + slot(layout, mode, term)
                    mode_products(1, layout.n_modes, layout.dims, self.matrices, -1, self.vectors,
                                  now, ADD, self.scratch)
            copy(steps * cells, path, target)
