"""The observations of one model: lagged, centred, and with their regressors partialled out.

An engine reads them in one of two ways: as rows, a block of times at a time, or as the second
moments between two lags. Both are of the live cells alone.
"""

from libc.math cimport fabs, log

from tenar._core.engine cimport rearranged_places
from tenar._core.lagged cimport product_rows
from tenar._core.linalg cimport (
    ADD, SUBTRACT, add_lower_product, add_scaled, add_weighted, back_substitute, centre, cholesky,
    clear, copy, copy_block, dot, gemm, mirror_lower, scale, volume,
)
from tenar._core.memory cimport Arena, Buffer
from tenar._core.products cimport block_rows
from tenar._core.sums cimport SHARED_CELLS, Sums, position
from tenar._core.team cimport READING, Team, boundary

import numpy as np

cdef enum:
    PIECE = 131072  # values of the series in a piece of a pass
    MOST_PIECES = 64
    STRIP = 8  # rows of moments that are corrected together


cdef struct Passing:
    void* design
    void* work
    void* team
    Py_ssize_t start, count, pieces
    double* totals


cdef struct Assembly:
    # out[down[i] + across[j]] = factor * (product - left.T @ right)[cells[i], cells[j]]
    const double* product
    const double* left
    const double* right
    const Py_ssize_t* cells  # NULL if all are wanted
    const Py_ssize_t* down
    const Py_ssize_t* across
    double* out
    double factor
    Py_ssize_t ld, width, depth, count, pieces


cdef class Design:
    """The times from `order` on, each with its values at `lags` steps before.

    Second moments are multiplied by `factor`, so that the response's have a trace of one. With
    weights their trace is `total`.

    Parameters
    ----------
    shape, cells
        The sizes of the live slices; and the cells in them, or None for all.
    values
        The series as C-ordered doubles. If it is None but `has_series`, passes are left to the
        methods `summed` and `products_of_series`, which cost `latency` seconds more.
    regressors
        A row for each time; or None for the intercept, if the sums have one.
    draws
        Designs whose mean moments add to these.
    roots
        The square root of each time's weight, or None. If given, `weigh` must be called.
    """

    def __init__(self, Sums sums, Py_ssize_t order, tuple lags, tuple shape, cells=None,
                 values=None, bint has_series=False, double latency=0, regressors=None,
                 tuple draws=(), roots=None):
        cdef Py_ssize_t i, width = sums.width, all_cells = sums.cells
        cdef Arena arena = Arena()
        if not (0 <= max(lags) <= order <= sums.order and set(lags) <= set(sums.lags)):
            raise IndexError("the sums lack some of those lags")
        self.arena, self.sums, self.order, self.lags, self.shape = arena, sums, order, lags, shape
        self.n_lags, self.lag, self.width = len(lags), arena.indices(lags), width
        self.n_modes, self.dims = len(shape), arena.indices(shape)
        self.size = volume(self.n_modes, self.dims)
        self.has_series, self.latency, self.weighted = has_series, latency, roots is not None
        self.places = <Py_ssize_t*>arena.take(4 * self.size * sizeof(Py_ssize_t))
        rearranged_places(self.n_modes, self.dims, self.places)
        self.runs = self.places + 2 * self.size
        self.n_runs, self.runs[0], self.runs[1] = 1, 0, all_cells
        if self.size != all_cells:
            self.live_cells = arena.read_indices(cells, self.size, all_cells)
            self.n_runs = find_runs(self.size, self.live_cells, self.runs)
        if values is not None:
            self.x = arena.read(values, sums.count * all_cells)
        if regressors is not None or width > 1:
            self.z = arena.read(regressors, sums.count * width)
        if roots is not None:
            self.roots = arena.read(roots, sums.count)
        self.draws, self.n_draws = draws, len(draws)
        self.draw = <void**>arena.take(len(draws) * sizeof(void*))
        for i in range(self.n_draws):
            self.draw[i] = <void*><Design?>draws[i]
        self.products = Buffer.shared() if draws or self.weighted else sums.multiplied
        self.held, self.shared = Buffer(), {}
        if self.weighted:
            self.weighted_products = WeightedProducts(self.n_lags * self.size)

        cdef Py_ssize_t block = self.n_lags * width * all_cells
        self.ends = self.held.reserve(
            (2 * sums.order + 1 + self.n_lags) * all_cells + 3 * block + width * width
            + (width + 1) * (width + all_cells + order + 1), 0)
        if self.ends == NULL:
            raise MemoryError
        self.variation = self.ends + 2 * sums.order * all_cells
        self.shifts = self.variation + all_cells
        self.with_regressors = self.shifts + self.n_lags * all_cells
        self.regression = self.with_regressors + block
        self.live_regression = self.regression + block
        self.of_regressors = self.live_regression + block
        self.scratch = self.of_regressors + width * width
        if sums.count > order:
            self.partial_out()

    cdef object view(self, const double* values, tuple shape):
        return np.ndarray(shape, float, self.held, (values - self.held.values) * sizeof(double))

    cdef Buffer buffer(self, key):
        """Return memory that the models of this design share while they are fitted."""
        return self.shared.get(key) or self.shared.setdefault(key, Buffer.shared())

    def forget_shared(self):
        self.shared = {}

    @property
    def has_moments(self):
        return self.knows_moments()

    cdef bint knows_moments(self) noexcept nogil:
        return self.products.filled or (self.sums.multiplied.filled and not self.weighted)

    @property
    def in_place(self):
        """Whether compiled code can read the series where it lies."""
        return self.x != NULL

    @property
    def gram(self):
        """The regressors' own products."""
        return self.view(self.of_regressors, (self.width, self.width))

    @property
    def slopes(self):
        """The regression of each lag on the regressors, of shape (lags, regressors, all cells)."""
        return self.view(self.regression, (self.n_lags, self.width, self.sums.cells))

    @property
    def squares(self):
        """What that leaves of each live cell's sum of squares in the response, unweighted."""
        return self.view(self.variation, (self.size,))

    @property
    def log_variance(self):
        """The log of the response's mean square over the live cells, in the data's units."""
        return self.log_mean_square(True)

    @property
    def null_objective(self):
        """The same over all cells, which is the least-squares objective of zero coefficients."""
        return self.log_mean_square(False)

    cdef double log_mean_square(self, bint live_only) noexcept nogil:
        cdef Py_ssize_t cells = self.size if live_only else self.sums.cells
        return -log(self.factor * self.nobs * cells) - 2 * log(self.sums.unit)

    cdef void partial_out(self) noexcept nogil:
        """Take the first `order` times out of the sums, and partial the regressors out."""
        cdef Py_ssize_t i, t, lag, order = self.order, width = self.width, cells = self.sums.cells
        cdef Py_ssize_t block = width * cells
        cdef double* cross
        cdef const double* z = self.z
        cdef double total = 0
        self.nobs = self.sums.count - order
        for t in range(2 * self.sums.order):
            centre(cells, self.sums.ends + t * cells, self.sums.origin, self.sums.unit,
                   self.ends + t * cells)
        if z == NULL:
            for t in range(order):
                self.scratch[t] = 1
            z = self.scratch
        copy(width * width, self.sums.of_regressors, self.of_regressors)
        if width and order:
            gemm(width, width, order, z, 1, width, z, width, self.of_regressors, width, SUBTRACT)
        for i in range(self.n_lags if width else 0):
            lag, cross = self.lag[i], self.with_regressors + i * block
            copy(block, self.sums.with_regressors
                 + position(self.sums.n_lags, self.sums.lag, lag) * block, cross)
            if lag < order:
                gemm(width, cells, order - lag, z + lag * width, 1, width, self.ends, cells,
                     cross, cells, SUBTRACT)
        self.regress()
        copy(cells, self.sums.stats + 2 * cells, self.variation)
        for t in range(order):
            add_weighted(cells, -1, self.ends + t * cells, self.ends + t * cells, self.variation)
        for i in range(width):
            add_weighted(cells, -1, self.with_regressors + i * cells, self.regression + i * cells,
                         self.variation)
        for i in range(self.size):
            self.variation[i] = max(
                self.variation[i if self.live_cells == NULL else self.live_cells[i]], 0)
        for i in range(self.n_draws):
            add_scaled(self.size, 1.0 / self.n_draws, (<Design>self.draw[i]).variation,
                       self.variation)
        for i in range(self.size):
            total += self.variation[i]
        self.factor, self.total = 1 / max(total, 1e-300), 1

    cdef void regress(self) noexcept nogil:
        """Solve for the slopes, and lay them out for `write_rows`."""
        cdef Py_ssize_t i, j, width = self.width, cells = self.sums.cells, ld = width + cells
        cdef double* system = self.scratch
        cdef double* slopes
        for i in range(self.n_lags):
            slopes = self.regression + i * width * cells
            copy(cells, self.sums.origin, self.shifts + i * cells)
            if width == 1:
                copy(cells, self.with_regressors + i * cells, slopes)
                scale(cells, 1 / self.of_regressors[0] if self.of_regressors[0] > 0 else 0, slopes)
            elif width:
                copy_block(width, width, self.of_regressors, width, system, ld)
                copy_block(width, cells, self.with_regressors + i * width * cells, cells,
                           system + width, ld)
                cholesky(width, ld, system, system + width * ld)
                back_substitute(width, cells, system, ld, system + width, ld)
                copy_block(width, cells, system + width, ld, slopes, cells)
            if width and self.z == NULL:
                # A constant alone is one more shift, which spares each pass a product.
                add_scaled(cells, 1 / self.sums.unit, slopes, self.shifts + i * cells)
        self.as_given = (not width and self.sums.unit == 1 and self.size == cells
                         and not self.weighted and dot(cells, self.shifts, self.shifts) == 0)
        for i in range(self.n_lags * width if self.z != NULL else 0):
            for j in range(self.size):
                self.live_regression[i * self.size + j] = self.regression[
                    i * cells + (j if self.live_cells == NULL else self.live_cells[j])]

    def weigh(self, sums):
        """Partial the regressors out by weighted least squares, given the `WeightedSums`."""
        cdef Py_ssize_t t, i, cell, width = self.width, cells = self.sums.cells
        cdef const double* squares = self.arena.read(sums, (1 + self.n_lags * width) * cells)
        cdef double weight, total = 0
        if not self.weighted:
            raise ValueError("the design has no weights")
        copy(self.n_lags * width * cells, squares + cells, self.with_regressors)
        clear(width * width, self.of_regressors)
        for t in range(self.order, self.sums.count if width else 0):
            weight = self.roots[t] * self.roots[t]
            if self.z == NULL:
                self.of_regressors[0] += weight
            for i in range(width if self.z != NULL else 0):
                add_scaled(width, weight * self.z[t * width + i], self.z + t * width,
                           self.of_regressors + i * width)
        self.regress()
        for t in range(self.size):
            cell = t if self.live_cells == NULL else self.live_cells[t]
            total += squares[cell]
            for i in range(width):
                total -= self.with_regressors[i * cells + cell] * self.regression[i * cells + cell]
        for draw in self.draws:
            total += draw.total / draw.factor / self.n_draws
        self.total = total * self.factor

    def slice_variances(self):
        """Return the relative variance of each live slice of each mode."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t mode
        variances = [np.empty(size) for size in self.shape]
        for mode in range(self.n_modes):
            self.variances_of_slices(mode, arena.write(variances[mode], self.dims[mode]), 1)
        return variances

    cdef void variances_of_slices(self, Py_ssize_t mode, double* out,
                                  Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t i, size = self.dims[mode]
        add_by_slice(self, mode, self.variation, out, stride)
        for i in range(size):
            out[i * stride] = size * max(out[i * stride] * self.factor, 1e-100)

    def concentration(self):
        """Return the largest share of a slice's variation that one value makes up.

        A slice that is set aside, or is constant but for rounding, counts as 1.
        """
        cdef Arena arena = Arena()
        cdef Py_ssize_t cell, mode, after, cells = self.size
        cdef double low, high, mean, largest = 0
        cdef double* peaks = arena.doubles(2 * cells)
        cdef double* totals = peaks + cells
        if cells != self.sums.cells:
            return 1.0
        for cell in range(cells):
            self.sums.bounds_of(cell, 0, &low, &high)
            mean = self.shifts[cell]
            peaks[cell] = max(fabs(high - mean), fabs(mean - low)) * self.sums.unit
        for mode in range(self.n_modes):
            add_by_slice(self, mode, self.variation, totals, 1)
            after = volume(self.n_modes - mode - 1, self.dims + mode + 1)
            for cell in range(cells):
                largest = max(largest, peaks[cell] * peaks[cell]
                              / max(totals[cell // after % self.dims[mode]], 1e-300))
        return min(largest, 1)

    # Rows

    def rows(self, stretch):
        """Return each lag's rows at the times of a stretch, on the scale of the moments."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t i, start, count
        cdef const double* x = read_stretch(self, arena, stretch, &start, &count)
        stack = np.empty((self.n_lags, count, self.size))
        cdef double* out = arena.write(stack, stack.size)
        with nogil:
            for i in range(self.n_lags):
                self.write_rows(x, start, count, i, out + i * count * self.size, self.size)
            scale(self.n_lags * count * self.size, self.factor ** 0.5, out)
        return stack

    cdef void write_rows(self, const double* x, Py_ssize_t t, Py_ssize_t count, Py_ssize_t i,
                         double* out, Py_ssize_t ld) noexcept nogil:
        """Write the rows at the i-th lag of `count` times, where x points at the first, t."""
        cdef Py_ssize_t row, run, start, length, cells = self.sums.cells
        cdef double* y
        x -= self.lag[i] * cells
        for row in range(count):
            y = out + row * ld
            for run in range(self.n_runs):
                start, length = self.runs[2 * run], self.runs[2 * run + 1]
                centre(length, x + row * cells + start, self.shifts + i * cells + start,
                       self.sums.unit, y)
                y += length
        if self.z != NULL and self.width:
            gemm(count, self.size, self.width, self.z + t * self.width, self.width, 1,
                 self.live_regression + i * self.width * self.size, self.size, out, ld, SUBTRACT)
        for row in range(count if self.roots != NULL else 0):
            scale(self.size, self.roots[t + row], out + row * ld)

    cdef int pass_over(self, Pass work, Py_ssize_t start, Py_ssize_t stop, double* out,
                       Team team) noexcept nogil:
        """Sum some work over a range of the times of a series that lies in place."""
        cdef Py_ssize_t i, values = (stop - start) * self.sums.cells
        # A piece should read more than it writes. An even number suits two threads.
        cdef Py_ssize_t pieces = min((values + PIECE // 2) // PIECE, values // (2 * work.size + 1),
                                     stop - start, MOST_PIECES)
        pieces = 1 if pieces < 2 else pieces + pieces % 2
        cdef Passing job = Passing(<void*>self, <void*>work, <void*>team, start, stop - start,
                                   pieces, out)
        if pieces > 1:
            job.totals = team.reserve(work.totals, pieces * work.size)
        if job.totals == NULL or team.run(pass_piece, &job, pieces, work.scratch) < 0:
            return -1
        if pieces > 1:
            copy(work.size, job.totals, out)
        for i in range(1, pieces):
            add_scaled(work.size, 1, job.totals + i * work.size, out)
        return 0

    def sum_in_place(self, Pass work, threads):
        """Return the sum of some work over the times of a series that lies in place."""
        cdef Team team = Team(threads)
        cdef Arena arena = Arena()
        result = np.empty(work.size)
        cdef double* out = arena.write(result, work.size)
        if self.x == NULL:
            raise ValueError("the series does not lie in place")
        with nogil:
            self.pass_over(work, self.order, self.sums.count, out, team)
        team.check()
        return result

    cdef int sum_over_all(self, Pass work, double* out, Team team) noexcept nogil:
        """Sum some work over the series, and add its mean over the draws."""
        if self.x != NULL and not self.n_draws:
            return self.pass_over(work, self.order, self.sums.count, out, team)
        return self.ask(work, out, work.size, team)

    cdef int ask(self, Pass work, double* out, Py_ssize_t size, Team team) noexcept with gil:
        """Have Python sum some work over the series; or, for None, form its products."""
        try:
            if work is None:
                result = self.products_of_series(team.threads)
            else:
                result = self.summed(work, team.threads)
            arena = Arena()
            copy(size, (<Arena>arena).read(result, size), out)
        except BaseException as error:
            return team.halt(error)
        return 0

    # Moments

    def gather_products(self, threads):
        """Make the pass that forms the lagged products, unless it has been made."""
        cdef Team team = Team(threads)
        with nogil:
            self.form_products(team)
        team.check()

    cdef int form_products(self, Team team) noexcept nogil:
        cdef Py_ssize_t side = self.n_lags * self.size, cells = self.sums.cells
        cdef Py_ssize_t size = side * side if self.weighted else self.sums.n_gaps * cells * cells
        if not self.products.claim():
            return 0
        cdef double* out = team.reserve(self.products, size)
        cdef int status = -1
        if out == NULL:
            pass
        elif self.weighted:
            # With weights, lags at equal gaps do not share their products.
            status = self.sum_over_all(self.weighted_products, out, team)
            mirror_lower(side, out)
        elif self.x != NULL and not self.n_draws:
            clear(size, out)
            status = self.sums.read(self.x, 0, self.sums.count, NULL, False, True, team)
        else:
            status = self.ask(None, out, size, team)
        return self.products.settle(status)

    cdef Py_ssize_t corrections(self, Py_ssize_t lag, Py_ssize_t later, double weight,
                                double* left, double* right) noexcept nogil:
        """Write L times a weight, and R, where the moments are the products less L.T @ R.

        They stand for the ends of the series, and for the regressors. Returns their depth.
        """
        cdef Py_ssize_t cells = self.sums.cells, early = self.order - later
        cdef Py_ssize_t block = self.width * cells, depth = early + lag + self.width
        cdef const double* end = self.ends + 2 * self.sums.order * cells
        copy(early * cells, self.ends + (later - lag) * cells, left)
        copy(early * cells, self.ends, right)
        copy(lag * cells, end - lag * cells, left + early * cells)
        copy(lag * cells, end - later * cells, right + early * cells)
        copy(block, self.with_regressors + position(self.n_lags, self.lag, lag) * block,
             left + (early + lag) * cells)
        copy(block, self.regression + position(self.n_lags, self.lag, later) * block,
             right + (early + lag) * cells)
        scale(depth * cells, weight, left)
        return depth

    cdef int write_moments(self, Py_ssize_t lag, Py_ssize_t later, const Py_ssize_t* down,
                           const Py_ssize_t* across, double* out, Team team) noexcept nogil:
        """Write entry (i, j) of the moments between two lags to out[down[i] + across[j]]."""
        cdef Py_ssize_t i, cells = self.sums.cells, side = self.n_lags * self.size
        cdef Py_ssize_t most = (1 + self.n_draws) * (self.order + self.width) * cells
        cdef double* left = team.reserve(team.corrections, 2 * most)
        if left == NULL or self.form_products(team) < 0:
            return -1
        cdef Assembly job = Assembly(
            self.products.values, left, left + most, self.live_cells, down, across, out,
            self.factor, cells, cells, 0, self.size, 8 if self.size > SHARED_CELLS else 1)
        if self.weighted:
            job.cells, job.ld, job.width = NULL, side, self.size
            job.product += self.size * (position(self.n_lags, self.lag, lag) * side
                                        + position(self.n_lags, self.lag, later))
        else:
            job.product += position(self.sums.n_gaps, self.sums.gap, later - lag) * cells * cells
            job.depth = self.corrections(lag, later, 1, left, left + most)
            for i in range(self.n_draws):
                job.depth += (<Design>self.draw[i]).corrections(
                    lag, later, 1.0 / self.n_draws, left + job.depth * cells,
                    left + most + job.depth * cells)
        return team.run(assemble, &job, job.pieces, STRIP * job.width)

    cdef int write_blocks(self, Py_ssize_t n_rows, Py_ssize_t n_columns, const Py_ssize_t* lags,
                          bint lower, double* out, Team team) noexcept nogil:
        """Write the first rows of the block matrix of moments between some lags.

        Unless `lower`, the blocks below the diagonal are left unwritten.
        """
        cdef Py_ssize_t i, j, size = self.size
        cdef Py_ssize_t* down = <Py_ssize_t*>team.reserve(team.places, 2 * size)
        cdef double* target
        cdef int status
        if down == NULL:
            return -1
        for i in range(size):
            down[i], down[size + i] = i * n_columns * size, i
        for i in range(n_rows):
            for j in range(0 if lower else i, n_columns):
                target = out + (i * n_columns * size + j) * size
                if lags[i] <= lags[j]:
                    status = self.write_moments(lags[i], lags[j], down, down + size, target, team)
                else:
                    status = self.write_moments(lags[j], lags[i], down + size, down, target, team)
                if status < 0:
                    return -1
        return 0

    def block_moments(self, threads):
        """Return the block matrix of second moments between all the lags."""
        cdef Team team = Team(threads)
        cdef Arena arena = Arena()
        result = np.empty((self.n_lags * self.size,) * 2)
        cdef double* out = arena.write(result, result.size)
        with nogil:
            self.write_blocks(self.n_lags, self.n_lags, self.lag, True, out, team)
        team.check()
        return result


cdef Py_ssize_t find_runs(Py_ssize_t count, const Py_ssize_t* cells,
                          Py_ssize_t* runs) noexcept nogil:
    """Write the start and the length of each run of consecutive cells. Returns their number."""
    cdef Py_ssize_t i, found = 0
    for i in range(count):
        if i == 0 or cells[i] != cells[i - 1] + 1:
            runs[2 * found], runs[2 * found + 1] = cells[i], 0
            found += 1
        runs[2 * found - 1] += 1
    return found


cdef void add_by_slice(Design design, Py_ssize_t mode, const double* values, double* out,
                       Py_ssize_t stride) noexcept nogil:
    """Write the sum of some values of the live cells over each slice of a mode."""
    cdef Py_ssize_t _, i, j, size = design.dims[mode]
    cdef Py_ssize_t after = volume(design.n_modes - mode - 1, design.dims + mode + 1)
    for i in range(size):
        out[i * stride] = 0
    for _ in range(volume(mode, design.dims)):
        for i in range(size):
            for j in range(after):
                out[i * stride] += values[j]
            values += after


cdef inline void scatter(Py_ssize_t count, double factor, const double* row,
                         const Py_ssize_t* cells, const Py_ssize_t* places,
                         double* out) noexcept nogil:
    cdef Py_ssize_t j
    if cells != NULL:
        for j in range(count):
            out[places[j]] = factor * row[cells[j]]
    elif places[count - 1] == count - 1:  # they rise, so they are consecutive
        for j in range(count):
            out[j] = factor * row[j]
    else:
        for j in range(count):
            out[places[j]] = factor * row[j]


cdef int assemble(void* data, Py_ssize_t number, double* strip) noexcept nogil:
    cdef const Assembly* job = <Assembly*>data
    cdef Py_ssize_t i, j, rows, cell, width = job.width, count = job.count
    cdef Py_ssize_t top = boundary(count, number, job.pieces)
    cdef Py_ssize_t bottom = boundary(count, number + 1, job.pieces)
    cdef const Py_ssize_t* across = job.across
    cdef double factor = job.factor
    while top < bottom:
        rows = min(STRIP, bottom - top) if job.cells == NULL else 1
        cell = top if job.cells == NULL else job.cells[top]
        for i in range(rows):
            copy(width, job.product + (cell + i) * job.ld, strip + i * width)
        if job.depth:
            gemm(rows, width, job.depth, job.left + cell, 1, width, job.right, width, strip, width,
                 SUBTRACT)
        if job.cells == NULL and job.down[count - 1] == count - 1:  # a transposed block
            for j in range(count):
                for i in range(rows):
                    job.out[across[j] + top + i] = factor * strip[i * width + j]
        else:
            for i in range(rows):
                scatter(count, factor, strip + i * width, job.cells, across,
                        job.out + job.down[top + i])
        top += rows
    return 0


cdef const double* read_stretch(Design design, Arena arena, stretch, Py_ssize_t* start,
                                Py_ssize_t* count) except NULL:
    """Check a `Stretch`, and return a pointer to its first time."""
    rows, lead, start[0] = stretch
    count[0] = len(rows) - lead
    if lead < max(design.lags) or not 0 <= start[0] <= start[0] + count[0] <= design.sums.count:
        raise IndexError("the stretch lacks its earlier rows, or lies outside the series")
    return arena.read(rows, len(rows) * design.sums.cells) + <Py_ssize_t>lead * design.sums.cells


cdef int pass_piece(void* data, Py_ssize_t number, double* scratch) noexcept nogil:
    cdef const Passing* job = <Passing*>data
    cdef Py_ssize_t start = job.start + boundary(job.count, number, job.pieces)
    cdef Py_ssize_t stop = job.start + boundary(job.count, number + 1, job.pieces)
    return walk(<Design>job.design, <Pass>job.work, <Team>job.team,
                (<Design>job.design).x + start * (<Design>job.design).sums.cells, start, stop,
                job.totals + number * (<Pass>job.work).size, scratch)


cdef int walk(Design design, Pass work, Team team, const double* x, Py_ssize_t t, Py_ssize_t stop,
              double* out, double* scratch) noexcept nogil:
    """Sum some work over the times from t on, a block at a time."""
    cdef Py_ssize_t count
    clear(work.size, out)
    while t < stop:
        count = min(work.block, stop - t)
        work.add(design, x, t, count, min(work.block, stop - t - count), out, scratch)
        x, t = x + count * design.sums.cells, t + count
        if team.poll(READING, count * work.seconds, <double>t / design.sums.count) < 0:
            return -1
    return 0


cdef class Pass:
    """Work that adds up over the times of a design, and that can travel to other processes.

    Its result has `size` doubles. It takes at most `block` times at once, with `scratch` doubles
    to work in, and about `seconds` for each.
    """

    def __cinit__(self):
        self.totals = Buffer()

    cdef void add(self, Design design, const double* x, Py_ssize_t t, Py_ssize_t count,
                  Py_ssize_t following, double* out, double* scratch) noexcept nogil:
        """Add `count` times, where x points at the first, t. So many `following` come next."""

    def __call__(self, Design design, stretch):
        cdef Arena arena = Arena()
        cdef Team team = Team()
        cdef Py_ssize_t start, count
        cdef const double* x = read_stretch(design, arena, stretch, &start, &count)
        result = np.empty(self.size)
        cdef double* out = arena.write(result, self.size)
        cdef double* scratch = arena.doubles(self.scratch)
        with nogil:
            walk(design, self, team, x, start, start + count, out, scratch)
        return result


cdef class WeightedSums(Pass):
    """The response's weighted squares, and then each lag's products with the regressors."""

    cdef tuple arguments

    def __init__(self, Py_ssize_t cells, Py_ssize_t n_lags, Py_ssize_t width):
        self.arguments, self.seconds = (cells, n_lags, width), 1e-9 * cells * (1 + n_lags * width)
        self.size, self.block = (1 + n_lags * width) * cells, max(block_rows(cells), 8)
        self.scratch = self.block * (cells + width)

    def __reduce__(self):
        return WeightedSums, self.arguments

    cdef void add(self, Design design, const double* x, Py_ssize_t t, Py_ssize_t count,
                  Py_ssize_t following, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i, j, row, cells = design.sums.cells, width = design.width
        cdef double* z = scratch + count * cells
        cdef double* y
        cdef double weight
        for i in range(design.n_lags if width else 1):
            for row in range(count):
                y, weight = scratch + row * cells, design.roots[t + row] * design.roots[t + row]
                centre(cells, x + (row - design.lag[i]) * cells, design.sums.origin,
                       design.sums.unit, y)
                if i == 0:
                    add_weighted(cells, weight, y, y, out)
                    for j in range(width):
                        z[row * width + j] = weight * (
                            1 if design.z == NULL else design.z[(t + row) * width + j])
            if width:
                gemm(width, cells, count, z, 1, width, scratch, cells,
                     out + (1 + i * width) * cells, cells, ADD)


cdef class WeightedProducts(Pass):
    """The lower triangle of the weighted normal equations, between the rows of all the lags."""

    cdef Py_ssize_t side

    def __init__(self, Py_ssize_t side):
        self.side, self.size, self.block = side, side * side, product_rows(side)
        self.scratch, self.seconds = self.block * side, 1e-10 * side * side

    def __reduce__(self):
        return WeightedProducts, (self.side,)

    cdef void add(self, Design design, const double* x, Py_ssize_t t, Py_ssize_t count,
                  Py_ssize_t following, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t i, side = self.side
        for i in range(design.n_lags):
            design.write_rows(x, t, count, i, scratch + i * design.size, side)
        add_lower_product(0, side, count, scratch, side, scratch, side, out, side)
