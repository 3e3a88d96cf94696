"""The mode moments of a design, from whichever engine its plan has chosen."""

from libc.math cimport log, sqrt

from tenar._core.contraction cimport MomentEngine
from tenar._core.design cimport Design
from tenar._core.engine cimport Engine, Layout, slot
from tenar._core.linalg cimport mirror_lower, scale, set_identity, single_gram
from tenar._core.memory cimport Arena, Buffer
from tenar._core.plan cimport FIRST_ROUND, MOMENTS, STREAM, SWITCH, WARM_UP_PARTS, Plan
from tenar._core.streaming cimport ModeMoments
from tenar._core.sums cimport position
from tenar._core.team cimport MULTIPLYING, Team, boundary

import numpy as np

from tenar._core.engine import layout_of

cdef enum:
    SINGLE_BLOCK = 1200  # the side of the blocks in which a tensor is formed in single precision


cdef struct Singles:
    void* team
    const float* left  # the rows at each of two lags
    const float* right
    const Py_ssize_t* places
    float* tensor
    Py_ssize_t nobs, cells, blocks
    double done, share  # of the whole work: before this tensor, and in it


cdef class SampleEngine(Engine):
    """Streams, contracts, or streams until the pace of the sweeps shows that moments would pay.

    Moments in single precision halve the cost of a large fit. They serve only to bring it near
    its optimum, and the last sweeps are in double precision.
    """

    def __init__(self, Design design, Layout layout, bint mle, Team team, Plan plan=None):
        cdef Py_ssize_t i
        self.design, self.layout, self.mle, self.team, self.plan = design, layout, mle, team, plan
        self.contractor = MomentEngine(layout, mle, team)
        self.streamer = ModeMoments(layout, design.lags)
        self.arena, self.held, self.singles, self.part = Arena(), [], Buffer(), -1
        self.tensors = <void**>self.arena.take(self.contractor.n_blocks * sizeof(void*))
        for i in range(self.contractor.n_blocks):
            self.held.append(
                design.buffer((self.contractor.blocks[i].lag, self.contractor.blocks[i].later)))
            self.tensors[i] = <void*>self.held[i]

    cdef Engine twin(self):
        return self.contractor.twin()

    cdef void forget_tensors(self) noexcept nogil:
        """Learn that the design is now of another series."""
        cdef Py_ssize_t i
        for i in range(self.contractor.n_blocks):
            (<Buffer>self.tensors[i]).filled = False

    cdef int begin(self, int route, bint single) noexcept nogil:
        self.route, self.allows_single, self.used_single = route, single, False
        self.sweeps = self.n_moves = 0
        if route == SWITCH:
            self.starts, self.expected = self.plan.starts or FIRST_ROUND, self.plan.usual_sweeps()
        return self.use_moments() if route == MOMENTS else 0

    cdef bint leave_single(self) noexcept nogil:
        """Go back to double precision, and return whether any sweep was in single."""
        self.allows_single = False
        if self.used_single:
            self.singles.release()
            self.route, self.sweeps, self.starts, self.expected = SWITCH, 0, 1, 0
        return self.used_single

    cdef int use_moments(self) noexcept nogil:
        cdef Py_ssize_t i, cells = self.layout.cells
        cdef double* out
        cdef int status
        for i in range(self.contractor.n_blocks):
            if (<Buffer>self.tensors[i]).claim():
                out = self.team.reserve(<Buffer>self.tensors[i], cells * cells)
                status = -1 if out == NULL else self.design.write_moments(
                    self.contractor.blocks[i].lag, self.contractor.blocks[i].later,
                    self.design.places, self.design.places + cells, out, self.team)
                if (<Buffer>self.tensors[i]).settle(status) < 0:
                    return -1
            self.contractor.blocks[i].tensor = (<Buffer>self.tensors[i]).values
        self.route = MOMENTS
        return self.contractor.open(False)

    cdef int use_singles(self) noexcept nogil:
        cdef Py_ssize_t i, t, j, cells = self.layout.cells, nobs = self.design.nobs
        cdef Py_ssize_t count = self.contractor.n_blocks, n_lags = self.design.n_lags
        cdef Py_ssize_t blocks = (cells - 1) // SINGLE_BLOCK + 1, order = self.design.order
        cdef double root = sqrt(self.design.factor)
        cdef double* row = self.team.reserve(
            self.singles, cells + ((count * cells + n_lags * nobs) * cells + 1) // 2)
        if row == NULL:
            return -1
        cdef float* rows = <float*>(row + cells)
        cdef float* tensors = rows + n_lags * nobs * cells
        cdef Singles job
        for i in range(n_lags):
            for t in range(order, order + nobs):
                self.design.write_rows(self.design.x + t * self.design.sums.cells, t, 1, i, row,
                                       cells)
                for j in range(cells):
                    rows[(i * nobs + t - order) * cells + j] = <float>(root * row[j])
        for i in range(count):
            job = Singles(<void*>self.team, rows, rows, self.design.places,
                          tensors + i * cells * cells, nobs, cells, blocks, <double>i / count,
                          1.0 / count)
            job.left += nobs * cells * position(n_lags, self.design.lag,
                                                self.contractor.blocks[i].lag)
            job.right += nobs * cells * position(n_lags, self.design.lag,
                                                 self.contractor.blocks[i].later)
            if self.team.run(form_block, &job, blocks * blocks,
                             SINGLE_BLOCK * SINGLE_BLOCK // 2) < 0:
                return -1
            self.contractor.blocks[i].tensor = job.tensor
        self.route, self.used_single = MOMENTS, True
        return self.contractor.open(True)

    cdef int mode_moments(self, Py_ssize_t mode, const double* factors, double* out) noexcept nogil:
        if self.part >= 0:
            return self.stream(mode, factors, out)
        if self.route == SWITCH and mode == 0 and self.plan.pays(
                max(self.sweeps_ahead(), self.expected), self.allows_single):
            if (self.use_singles() if self.allows_single else self.use_moments()) < 0:
                return -1
        if self.route == MOMENTS:
            return self.contractor.mode_moments(mode, factors, out)
        return self.stream(mode, factors, out)

    cdef int stream(self, Py_ssize_t mode, const double* factors, double* out) noexcept nogil:
        """Make a pass. During a warm-up it is of the next `part`, scaled to stand for them all."""
        cdef Py_ssize_t start = 0, stop = self.design.nobs, order = self.design.order
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * self.layout.dims[mode]
        cdef int status
        self.streamer.aim(mode, factors, self.mle)
        if self.part < 0:
            status = self.design.sum_over_all(self.streamer, out, self.team)
        else:
            start = boundary(self.design.nobs, self.part, WARM_UP_PARTS)
            stop = boundary(self.design.nobs, self.part + 1, WARM_UP_PARTS)
            self.part = (self.part + 1) % WARM_UP_PARTS
            status = self.design.pass_over(self.streamer, order + start, order + stop, out,
                                           self.team)
        mirror_lower(side, out)
        scale(side * side, self.design.factor * (<double>self.design.nobs / (stop - start)), out)
        return status

    cdef double sweeps_ahead(self) noexcept nogil:
        """Predict the sweeps still to come.

        A fit is expected to take as long again as it has, and a sweep for each digit that it lacks.
        """
        self.sweeps += 1
        self.n_moves = self.n_moves + 1 if self.moved else 0
        self.moves[0], self.moves[1] = self.moves[1], self.moves[2]
        self.moves[2] = log(self.moved) / 2 if self.moved else 0
        if self.n_moves < 3:
            return self.sweeps - 1
        cdef double earlier = self.moves[1] - self.moves[0], pace = self.moves[2] - self.moves[1]
        cdef double lacking = self.moves[2] - log(max(self.plan.tol, 1e-14))
        # A pace that is still quickening says nothing of how the descent will end.
        cdef double remaining = -lacking / pace if earlier < pace < 0 else 0
        return max(remaining * self.starts, self.sweeps + lacking / log(10))


cdef int form_block(void* data, Py_ssize_t number, double* scratch) noexcept nogil:
    """Form one block of a tensor in single precision; and its mirror, if the lags are the same."""
    cdef const Singles* job = <Singles*>data
    cdef Py_ssize_t i, j, cells = job.cells, down = number // job.blocks, over = number % job.blocks
    cdef Py_ssize_t top = boundary(cells, down, job.blocks)
    cdef Py_ssize_t left = boundary(cells, over, job.blocks)
    cdef Py_ssize_t height = boundary(cells, down + 1, job.blocks) - top
    cdef Py_ssize_t width = boundary(cells, over + 1, job.blocks) - left
    cdef const Py_ssize_t* rows = job.places
    cdef const Py_ssize_t* columns = job.places + cells
    cdef float* block = <float*>scratch
    cdef float* target
    if job.left == job.right and down > over:
        return 0
    single_gram(height, width, job.nobs, job.left + top, job.right + left, cells, block)
    for i in range(height):
        target = job.tensor + rows[top + i]
        for j in range(width):
            target[columns[left + j]] = block[i * width + j]
    for i in range(height if job.left == job.right and down != over else 0):
        target = job.tensor + columns[top + i]
        for j in range(width):
            target[rows[left + j]] = block[i * width + j]
    return (<Team>job.team).poll(MULTIPLYING, 1,
                                 job.done + job.share * (number + 1) / (job.blocks * job.blocks))


cdef class SliceMoments(SampleEngine):
    """For each mode, the second moments between the slices of the response."""

    def __init__(self, Design design, Team team):
        cdef Py_ssize_t mode
        SampleEngine.__init__(self, design, layout_of(design.shape, ()), True, team)
        self.identities = self.arena.doubles(self.layout.size)
        for mode in range(self.layout.n_modes):
            set_identity(self.layout.dims[mode], self.identities + slot(self.layout, mode, 0))

    cdef int write(self, double* out) noexcept nogil:
        """Write the modes' matrices, one after another."""
        cdef Py_ssize_t mode
        if self.begin(MOMENTS if self.design.knows_moments() else STREAM, False) < 0:
            return -1
        for mode in range(self.layout.n_modes):
            if self.mode_moments(mode, self.identities, out + slot(self.layout, mode, 0)) < 0:
                return -1
        return 0


def slice_moments(Design design, threads):
    """Return, for each mode, the second moments between the slices of the response."""
    cdef SliceMoments engine = SliceMoments(design, Team(threads))
    cdef double* out = engine.arena.doubles(engine.layout.size)
    with nogil:
        engine.write(out)
    engine.team.check()
    return engine.layout.unpack(out)[0]


def mode_moments(Design design, Layout layout, bint mle, str engine, factors, threads):
    """Return each mode's moments by "stream", "moments" or "single". For tests and benchmarks."""
    cdef SampleEngine source = SampleEngine(design, layout, mle, Team(threads))
    cdef const double* state = source.arena.read(factors, layout.size)
    cdef double* out
    cdef Py_ssize_t mode
    cdef bint single = engine == "single"
    cdef int route = MOMENTS if engine == "moments" else STREAM
    if single and design.x == NULL:
        raise ValueError("single precision needs the series in place")
    with nogil:
        source.begin(route, False)
        if single:
            source.use_singles()
    results = [np.full(((layout.n_terms + 1) * size,) * 2, np.nan) for size in design.shape]
    for mode in range(layout.n_modes):
        source.team.check()
        out = source.arena.write(results[mode], results[mode].size)
        with nogil:
            source.mode_moments(mode, state, out)
    source.team.check()
    return results
