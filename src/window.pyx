"""The baselines of a backtest, on a window of times that slides forward.

Nothing is ever subtracted, since a huge value would leave its rounding error behind. The times
from some *anchor* on are kept summed, and those of a window before the anchor are added to them.
The anchor moves on when the window's start passes it. So a result depends on its window alone.
"""

from libc.math cimport isnan, sqrt

from tenar._core.linalg cimport (
    ADD, SET, back_substitute, centre, cholesky, clear, copy, copy_block, gemm,
)
from tenar._core.memory cimport Arena
from tenar._core.sums cimport choose_scale
from tenar._core.team cimport READING, Team

cdef enum:
    BLOCK = 64  # times that enter together


def smooth_windows(rows, double weight, Py_ssize_t window, Py_ssize_t first, out):
    """Write to out[i] the level of the `window` rows before row first + i.

    That is their exponential smoothing, from the first value that is not missing; or, for a weight
    of 0, their mean. A cell with no value at all gets zero.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, t, cell, start, stop = 0, anchor = -1, count = len(out), cells = out.shape[1]
    if first < 1 or window < 1:
        raise IndexError("a window must hold some rows")
    cdef const double* x = arena.read(rows, (first + count - 1) * cells)
    cdef double* levels = arena.write(out, count * cells)
    cdef Py_ssize_t depth = min(window, count) if window < first + count else 1
    cdef Run* front = <Run*>arena.take((depth + 2) * cells * sizeof(Run))
    cdef Run* back = front + (depth + 1) * cells
    cdef Run run
    with nogil:
        for i in range(count):
            start = max(first + i - window, 0)
            if start > anchor:
                # front[k] sums up the k rows before the anchor, and back those from it on.
                anchor = stop = min(start + depth - 1, first + i)
                for cell in range(cells):
                    front[cell] = back[cell] = Run(0, 0, 1, 0)
                for t in range(anchor - start):
                    for cell in range(cells):
                        front[(t + 1) * cells + cell] = joined(
                            single(x[(anchor - t - 1) * cells + cell], weight),
                            front[t * cells + cell], weight)
            while stop < first + i:
                for cell in range(cells):
                    back[cell] = joined(back[cell], single(x[stop * cells + cell], weight), weight)
                stop += 1
            for cell in range(cells):
                run = joined(front[(anchor - start) * cells + cell], back[cell], weight)
                levels[i * cells + cell] = (
                    run.decay * run.first + run.total if weight else run.total / max(run.count, 1))


cdef struct Run:
    # Some consecutive values. They take a level L to decay * L + total.
    double count, first, decay, total


cdef inline Run single(double value, double weight) noexcept nogil:
    if isnan(value):
        return Run(0, 0, 1, 0)
    return Run(1, value, 1 - weight, (weight or 1) * value)


cdef inline Run joined(Run early, Run late, double weight) noexcept nogil:
    return Run(early.count + late.count, early.first if early.count else late.first,
               early.decay * late.decay, late.decay * early.total + late.total)


cdef class Autoregressions:
    """Least squares in equal groups of cells: one gives the VAR, and one for each cell their ARs.

    Each time gives a vector: its regressors, its values at each lag, and then its own values. With
    an `intercept`, the first regressor is one.
    """

    cdef Arena arena
    cdef const double* series
    cdef const double* regressors
    cdef Py_ssize_t* lags  # and last, the response's 0
    cdef Py_ssize_t length, reach, cells, width, n_lags, order, groups, size, side, unknowns
    cdef Py_ssize_t anchor, stop
    cdef bint intercept
    cdef double unit
    cdef double* shift  # of the cells, and then of the regressors
    cdef double* kept  # for each group, the first `unknowns` rows of the vectors' products
    cdef double* system
    cdef double* vectors

    def __init__(self, series, regressors, bint intercept, lags, Py_ssize_t groups):
        self.arena, self.n_lags, self.order = Arena(), len(lags), max(lags, default=0)
        self.length, self.cells = series.shape
        self.reach, self.width = regressors.shape
        self.groups, self.size, self.intercept = groups, self.cells // groups, intercept
        self.unknowns = self.width + self.n_lags * self.size
        self.side, self.anchor = self.unknowns + self.size, -1
        self.series = self.arena.read(series, self.length * self.cells)
        self.regressors = self.arena.read(regressors, max(self.reach, self.length) * self.width)
        self.lags = self.arena.indices([*lags, 0])
        self.shift = self.arena.doubles(self.cells + self.width)
        self.kept = self.arena.doubles(groups * self.unknowns * self.side)
        self.system = self.arena.doubles(groups * self.unknowns * self.side)
        self.vectors = self.arena.doubles(BLOCK * self.side)

    def roll(self, Py_ssize_t first, Py_ssize_t lead, Py_ssize_t window, Py_ssize_t refit_every,
             out, threads):
        """Write to out[i] the forecasts from origin first + i.

        A fit is of the `window` times before its origin, of which the first `lead` are only lags.
        """
        cdef Team team = Team(threads)
        cdef Py_ssize_t i, count = len(out), steps = out.shape[1], cells = self.cells
        if not (self.order <= lead < min(first, window) and first + count - 1 <= self.length
                and first + count - 1 + steps <= self.reach and refit_every > 0):
            raise IndexError("the windows and the forecasts must lie within the series")
        cdef double* target = self.arena.write(out, count * steps * cells)
        cdef double* path = self.arena.doubles((self.order + steps) * cells)
        cdef double seconds = 1e-10 * self.groups * self.unknowns * self.side * (self.side + 100)
        with nogil:
            for i in range(count):
                if i % refit_every == 0:
                    self.refit(max(first + i - window, 0) + lead, first + i,
                               window < first + count)
                self.forecast(first + i, steps, path, target + i * steps * cells)
                if team.poll(READING, seconds, <double>i / count) < 0:
                    break
        team.check()

    cdef void refit(self, Py_ssize_t start, Py_ssize_t stop, bint slides) noexcept nogil:
        """Fit the responses at the times start..stop."""
        cdef Py_ssize_t group, i, block = self.unknowns * self.side
        cdef double* system
        if start > self.anchor:
            self.anchor = self.stop = start + (<Py_ssize_t>sqrt(stop - start) - 1) * slides
            self.unit = choose_scale(stop - self.anchor, self.cells,
                                     self.series + self.anchor * self.cells, self.intercept,
                                     self.shift)
            if self.width:
                choose_scale(stop - self.anchor, self.width,
                             self.regressors + self.anchor * self.width, self.intercept,
                             self.shift + self.cells)
                self.shift[self.cells] = 0
            clear(self.groups * block, self.kept)
        self.take(self.stop, stop, self.kept)
        self.stop = stop
        copy(self.groups * block, self.kept, self.system)
        self.take(start, self.anchor, self.system)
        for group in range(self.groups):
            system = self.system + group * block
            # A trace of ridge shares the weight among collinear cells, as a pseudo-inverse would.
            for i in range(self.width, self.unknowns):
                system[i * (self.side + 1)] *= 1 + 2e-12
            cholesky(self.unknowns, self.side, system, self.vectors)
            back_substitute(self.unknowns, self.size, system, self.side, system + self.unknowns,
                            self.side)

    cdef void take(self, Py_ssize_t first, Py_ssize_t last, double* sums) noexcept nogil:
        cdef Py_ssize_t group, t, i, j, rows, cell, side = self.side
        cdef const double* lagged
        cdef double* vector
        while first < last:
            rows = min(BLOCK, last - first)
            for t in range(rows):
                self.write_regressors(first + t, self.vectors + t * side)
            for group in range(self.groups):
                cell = group * self.size
                for t in range(rows):
                    for i in range(self.n_lags + 1):
                        lagged = self.series + (first + t - self.lags[i]) * self.cells + cell
                        vector = self.vectors + t * side + self.width + i * self.size
                        for j in range(self.size):
                            vector[j] = (lagged[j] - self.shift[cell + j]) * self.unit
                gemm(self.unknowns, side, rows, self.vectors, 1, side, self.vectors, side,
                     sums + group * self.unknowns * side, side, ADD)
            first += rows

    cdef void write_regressors(self, Py_ssize_t t, double* out) noexcept nogil:
        centre(self.width, self.regressors + t * self.width, self.shift + self.cells, 1, out)

    cdef void forecast(self, Py_ssize_t origin, Py_ssize_t steps, double* path,
                       double* out) noexcept nogil:
        cdef Py_ssize_t step, group, i, cells = self.cells
        cdef double* now
        for i in range(self.order):
            centre(cells, self.series + (origin - self.order + i) * cells, self.shift, self.unit,
                   path + i * cells)
        for step in range(steps):
            self.write_regressors(origin + step, self.vectors)
            for group in range(self.groups):
                now = path + (self.order + step) * cells + group * self.size
                for i in range(self.n_lags):
                    copy_block(1, self.size, now - self.lags[i] * cells, 0,
                               self.vectors + self.width + i * self.size, 0)
                gemm(1, self.size, self.unknowns, self.vectors, self.unknowns, 1,
                     self.system + group * self.unknowns * self.side + self.unknowns, self.side,
                     now, self.size, SET)
            for i in range(cells):
                out[step * cells + i] = (
                    path[(self.order + step) * cells + i] / self.unit + self.shift[i])
