"""Running sums over a series, from which all of its lagged moments follow.

The sums are of ``y = (x - shift) * unit``, which keeps them accurate far from zero and in any
units. They run over every time, with y taken as zero before the first. So they add over
consecutive stretches, and a model's own moments differ from them by a few end rows. Nothing is
ever subtracted from them.
"""

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp, sqrt
from libc.string cimport memmove

from tenar._core.lagged cimport (
    Products, add_products, begin_products, end_products, padded, product_rows, products_scratch,
)
from tenar._core.linalg cimport (
    ADD, add_scaled, add_weighted, centre, clear, copy, gemm, mirror_lower, scale, survey,
)
from tenar._core.memory cimport BRIEF, Arena, Buffer
from tenar._core.team cimport MULTIPLYING, READING, Team, boundary

from functools import lru_cache

import numpy as np

_ARRAYS = ("products", "cross", "gram", "cell_stats", "head", "tail")


cdef struct Reading:
    void* sums
    void* team
    const double* x
    const double* z
    Py_ssize_t lead, count, block, panels
    bint surveys, multiplies


@lru_cache(maxsize=64)
def gaps_between(tuple lags):
    return tuple(sorted({later - lag for lag in lags for later in lags if later >= lag}))


def scale_rows(Py_ssize_t cells):
    """Return how many of the first times set the shift and the unit."""
    return first_rows(cells)


cdef inline Py_ssize_t first_rows(Py_ssize_t cells) noexcept nogil:
    return max(2, min(32, 32768 // cells))


cdef double choose_scale(Py_ssize_t count, Py_ssize_t cells, const double* x, bint centred,
                         double* shift) noexcept nogil:
    """Write the mean of a series' first rows, or zeros. Returns their unit: a power of two."""
    cdef Py_ssize_t t, j
    cdef double largest = 0
    count = min(count, first_rows(cells))
    clear(cells, shift)
    for t in range(count):
        for j in range(cells):
            largest = max(largest, fabs(x[t * cells + j]))
            shift[j] += x[t * cells + j]
    for j in range(cells):
        shift[j] = shift[j] / count if centred and isfinite(shift[j]) else 0
    return unit_for(largest)


cdef double unit_for(double size) noexcept nogil:
    """Values of an ordinary size keep their units, so that a pass may read them as they are."""
    cdef int exponent = 0
    if 1e-300 < size < 1e-15 or 1e15 < size < 1e300:
        frexp(size, &exponent)
    return ldexp(1, -exponent)


cdef class Sums:
    """Empty sums for some `lags`, rising from 0, and `width` regressors z.

    Without `products` they are a cheap survey, which a second pass can complete.
    """

    def __init__(self, tuple lags, shift, double unit, Py_ssize_t width, bint products):
        cdef Py_ssize_t cells = len(shift)
        self.lags, self.gaps, self.shift, self.unit = lags, gaps_between(lags), shift, unit
        self.cells, self.width, self.order = cells, width, max(lags)
        self.n_lags, self.n_gaps, self.arena = len(lags), len(self.gaps), Arena()
        self.lag, self.gap = self.arena.indices(lags), self.arena.indices(self.gaps)
        self.origin = <double*>self.arena.read(shift, cells)
        self.held, self.multiplied = Buffer(), Buffer.shared()
        self.stats = self.held.reserve(
            (3 + self.n_lags * width + 2 * self.order) * cells + width * width, 0)
        if self.stats == NULL:
            raise MemoryError
        self.with_regressors = self.stats + 3 * cells
        self.of_regressors = self.with_regressors + self.n_lags * width * cells
        self.ends = self.of_regressors + width * width
        if self.begin(products) < 0:
            raise MemoryError

    @staticmethod
    def suiting(rows, tuple lags, bint centred, Py_ssize_t width, bint products):
        """Return empty sums, with the shift and the unit of a series' first rows."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t count = len(rows), cells = rows.shape[1]
        shift = np.empty(cells)
        unit = choose_scale(count, cells, arena.read(rows, count * cells), centred,
                            arena.write(shift, cells))
        return Sums(lags, shift, unit, width, products)

    @staticmethod
    def of_scatter(scatter, Py_ssize_t count):
        """Return the sums of a series of which only the sum of outer products is known."""
        cdef Sums sums = Sums((0,), np.zeros(len(scatter)), 1, 0, True)
        sums.adopt(count, sums.arena.read(scatter, sums.cells * sums.cells), NULL, NULL, NULL)
        return sums

    def record(self):
        """Return the arguments of `restored`. The arrays are views."""
        named = ("lags", "shift", "unit", "count", *_ARRAYS)
        return {name: getattr(self, name) for name in named}

    def __reduce__(self):
        return restored, (self.record(),)

    def blank(self, bint products):
        """Return empty sums of the same kind."""
        return Sums(self.lags, self.shift, self.unit, self.width, products)

    def copy(self, bint products=True):
        cdef Sums other = self.blank(products and self.multiplied.filled)
        other += self
        return other

    cdef object view(self, const double* values, tuple shape):
        return np.ndarray(shape, float, self.held, (values - self.held.values) * sizeof(double))

    @property
    def has_products(self):
        return self.multiplied.filled

    @property
    def products(self):
        """[i] is the sum of outer(y[t], y[t - gaps[i]]). There are none in a survey."""
        if not self.multiplied.filled:
            return np.empty((0, self.cells, self.cells))
        return np.ndarray((self.n_gaps, self.cells, self.cells), float, self.multiplied)

    @property
    def cross(self):
        """[i] is the sum of outer(z[t], y[t - lags[i]])."""
        return self.view(self.with_regressors, (self.n_lags, self.width, self.cells))

    @property
    def gram(self):
        """The sum of outer(z[t], z[t])."""
        return self.view(self.of_regressors, (self.width, self.width))

    @property
    def cell_stats(self):
        """The least and the greatest x after the head, and the sum of y * y."""
        return self.view(self.stats, (3, self.cells))

    @property
    def head(self):
        """The first max(lags) rows of x."""
        return self.view(self.ends, (min(self.count, self.order), self.cells))

    @property
    def tail(self):
        """The last max(lags) rows of x."""
        cdef Py_ssize_t kept = min(self.count, self.order)
        return self.view(self.ends + (2 * self.order - kept) * self.cells, (kept, self.cells))

    def bounds(self, Py_ssize_t start):
        """Return each cell's least and greatest value, from a time in the head on."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t cell
        result = np.empty((2, self.cells))
        cdef double* out = arena.write(result, 2 * self.cells)
        for cell in range(self.cells):
            self.bounds_of(cell, start, out + cell, out + self.cells + cell)
        return result

    cpdef bint all_vary(self, Py_ssize_t start) noexcept:
        cdef Py_ssize_t cell
        cdef double low, high
        for cell in range(self.cells):
            self.bounds_of(cell, start, &low, &high)
            if not low < high:
                return False
        return True

    cdef void bounds_of(self, Py_ssize_t cell, Py_ssize_t start, double* low,
                        double* high) noexcept nogil:
        cdef Py_ssize_t t
        low[0], high[0] = self.stats[cell], self.stats[self.cells + cell]
        for t in range(max(start, 0), min(self.count, self.order)):
            low[0] = min(low[0], self.ends[t * self.cells + cell])
            high[0] = max(high[0], self.ends[t * self.cells + cell])

    @property
    def wild_start(self):
        """The time and the cell of a value in the head that dwarfs the range of all later ones.

        Such a value is never a response, so the objective does not show it. But the moments
        between the lags lose their digits to it. None if there is no such value.
        """
        cdef Py_ssize_t i, cells = self.cells
        cdef double widest = 0
        for i in range(cells):
            widest = max(widest, self.stats[cells + i] - self.stats[i])
        for i in range(self.order * cells if widest > 0 else 0):
            if fabs(self.ends[i] - self.stats[i % cells]) > 1e4 * widest:
                return divmod(i, cells)
        return None

    @property
    def finite(self):
        return self.is_finite()

    cdef bint is_finite(self) noexcept nogil:
        cdef Py_ssize_t cell
        cdef double total = 0
        for cell in range(self.cells):
            total += self.stats[2 * self.cells + cell]
        return isfinite(total)

    cdef int begin(self, bint products) noexcept nogil:
        """Empty the sums. Returns -1 if there is no memory for the products."""
        cdef Py_ssize_t cell, size = self.n_gaps * self.cells * self.cells
        clear(self.held.size, self.stats)
        for cell in range(self.cells):
            self.stats[cell], self.stats[self.cells + cell] = INFINITY, -INFINITY
        self.count = 0
        self.multiplied.filled = products and self.multiplied.reserve(size, 0) != NULL
        if self.multiplied.filled:
            clear(size, self.multiplied.values)
        return 0 if self.multiplied.filled == products else -1

    def add(self, rows, Py_ssize_t lead, regressors=None, threads=None):
        """Take in the next rows, which follow `lead` earlier ones. Returns these sums.

        `regressors` has a row for each new time. None stands for the intercept, if there is one.
        """
        cdef Arena arena = Arena()
        cdef Team team = Team(threads)
        cdef Py_ssize_t count = len(rows) - lead
        if not 0 <= lead <= len(rows):
            raise IndexError("the earlier rows must be among those given")
        cdef const double* x = arena.read(rows, len(rows) * self.cells) + lead * self.cells
        cdef const double* z = NULL
        if regressors is not None or self.width > 1:
            z = arena.read(regressors, count * self.width)
        if count * self.cells * (self.cells if self.multiplied.filled else 4) < BRIEF:
            self.take(x, lead, count, z, team)
        else:
            with nogil:
                self.take(x, lead, count, z, team)
        team.check()
        return self

    cdef int take(self, const double* x, Py_ssize_t lead, Py_ssize_t count, const double* z,
                  Team team) noexcept nogil:
        if self.read(x, lead, count, z, True, self.multiplied.filled, team) < 0:
            return -1
        self.extend_ends(count, x, x + count * self.cells)
        return 0

    cdef int read(self, const double* x, Py_ssize_t lead, Py_ssize_t count, const double* z,
                  bint surveys, bint multiplies, Team team) noexcept nogil:
        """Add the rows from x on to the products, to the other sums, or to both."""
        cdef Py_ssize_t cells = self.cells
        cdef Py_ssize_t block = min(product_rows(cells) if multiplies else 4 * self.order + 16,
                                    count)
        cdef Py_ssize_t panels = (cells - 1) // SHARED_CELLS + 1 if multiplies else 1
        cdef Py_ssize_t scratch = (self.order + block) * padded(cells) + block + 8
        cdef Reading job = Reading(<void*>self, <void*>team, x, z, lead, count, block, panels,
                                   surveys, multiplies)
        if multiplies:
            scratch += products_scratch(cells, self.n_gaps, (cells - 1) // panels + 1)
        if team.run(read_panel, &job, panels, scratch) < 0:
            return -1
        if multiplies:
            mirror_lower(cells, self.multiplied.values)
        return 0

    cdef void extend_ends(self, Py_ssize_t count, const double* head,
                          const double* end) noexcept nogil:
        """Note `count` more times, given where they begin and where they end."""
        cdef Py_ssize_t cells = self.cells, new = min(count, self.order)
        cdef double* tail = self.ends + self.order * cells
        if self.count < self.order:
            copy(min(count, self.order - self.count) * cells, head, self.ends + self.count * cells)
        memmove(tail, tail + new * cells, (self.order - new) * cells * sizeof(double))
        copy(new * cells, end - new * cells, tail + (self.order - new) * cells)
        self.count += count

    def __iadd__(self, Sums later):
        """Take in the sums of the stretch that follows, which have the same shift and unit."""
        cdef Py_ssize_t cell, cells = self.cells
        if (later.lags, later.cells, later.width) != (self.lags, cells, self.width):
            raise ValueError("only sums of the same kind can be added")
        if self.multiplied.filled and later.multiplied.filled:
            add_scaled(self.n_gaps * cells * cells, 1, later.multiplied.values,
                       self.multiplied.values)
        else:
            self.multiplied.filled = False
        for cell in range(cells):
            self.stats[cell] = min(self.stats[cell], later.stats[cell])
            self.stats[cells + cell] = max(self.stats[cells + cell], later.stats[cells + cell])
        add_scaled(self.ends - self.stats - 2 * cells, 1, later.stats + 2 * cells,
                   self.stats + 2 * cells)
        self.extend_ends(later.count, later.ends, later.ends + 2 * self.order * cells)
        return self

    cdef int adopt(self, Py_ssize_t count, const double* moments, const double* total,
                   const double* head, const double* tail) noexcept nogil:
        """Become the sums about zero of a series, given what the compiled API's `fit_moments` is.

        The only regressor may be the intercept. A cell's bounds are unknown, and are set to two
        values unless its squares show it to be constant.
        """
        cdef Py_ssize_t i, t, cell, gap, cells = self.cells, order = self.order
        cdef double largest = 0, mean, squares
        cdef double* product
        if self.begin(True) < 0:
            return -1
        clear(cells, self.origin)
        for cell in range(cells):
            largest = max(largest, moments[cell * (cells + 1)])
        self.unit = unit_for(sqrt(largest))
        for i in range(self.n_gaps):
            gap, product = self.gap[i], self.multiplied.values + i * cells * cells
            copy(cells * cells, moments + gap * cells * cells, product)
            if gap < order:
                gemm(cells, cells, order - gap, head + gap * cells, 1, cells, head, cells,
                     product, cells, ADD)
            scale(cells * cells, self.unit * self.unit, product)
        for i in range(self.n_lags if self.width else 0):
            self.of_regressors[0] = count
            add_scaled(cells, self.unit, total, self.with_regressors + i * cells)
            for t in range(order - self.lag[i], order):
                add_scaled(cells, -self.unit, tail + t * cells, self.with_regressors + i * cells)
        for cell in range(cells):
            squares = self.stats[2 * cells + cell] = self.multiplied.values[cell * (cells + 1)]
            mean = self.with_regressors[cell] / count if self.width else 0
            self.stats[cell] = self.stats[cells + cell] = head[cell] if order else 0
            if squares - count * mean * mean > 1e-14 * squares:
                self.stats[cell], self.stats[cells + cell] = -INFINITY, INFINITY
        if order:
            copy(order * cells, head, self.ends)
            copy(order * cells, tail, self.ends + order * cells)
        self.count = count
        return 0


def restored(record):
    """Return the sums that `Sums.record` described."""
    cdef Sums sums = Sums(tuple(record["lags"]), np.array(record["shift"], float), record["unit"],
                          len(record["gram"]), len(record["products"]) > 0)
    sums.count = record["count"]
    for name in _ARRAYS:
        getattr(sums, name)[...] = record[name]
    return sums


cdef int read_panel(void* data, Py_ssize_t number, double* scratch) noexcept nogil:
    cdef Reading* job = <Reading*>data
    # The last rows of the products are the longest, so they go first.
    return read_rows(<Sums>job.sums, <Team>job.team, job, job.panels - 1 - number, scratch)


cdef int read_rows(Sums sums, Team team, const Reading* job, Py_ssize_t panel,
                   double* scratch) noexcept nogil:
    """Form one panel of rows of the products. The first panel also makes the survey."""
    cdef Py_ssize_t i, rows, t = 0, cells = sums.cells, order = sums.order, width = sums.width
    cdef Py_ssize_t head, ld = padded(cells)
    cdef bint surveys = job.surveys and panel == 0
    cdef double* y = scratch + order * ld
    cdef double* ones = y + job.block * ld
    cdef const double* z
    cdef Products products = Products(
        cells, sums.n_gaps if job.multiplies else 0, boundary(cells, panel, job.panels),
        boundary(cells, panel + 1, job.panels), sums.gap, sums.multiplied.values,
        ones + (job.block + 7) // 8 * 8, 0)
    cdef double seconds = 1e-9 * cells * (1 + 0.1 * products.n_gaps * (cells // job.panels))
    for i in range(job.block):
        ones[i] = 1
    begin_products(&products, job.count)
    while t < job.count:
        rows = min(job.block, job.count - t)
        head = min(max(order - job.lead - t, 0), rows) if surveys else rows
        for i in range(-order, head):
            if t + i < -job.lead:
                clear(cells, y + i * ld)
            else:
                centre(cells, job.x + (t + i) * cells, sums.origin, sums.unit, y + i * ld)
            if i >= 0 and surveys:  # the bounds leave out the series' head
                add_weighted(cells, 1, y + i * ld, y + i * ld, sums.stats + 2 * cells)
        survey(rows - head, cells, job.x + (t + head) * cells, sums.origin, sums.unit,
               y + head * ld, ld, sums.stats)
        add_products(&products, rows, y, ld)
        if width and surveys:
            z = ones if job.z == NULL else job.z + t * width
            gemm(width, width, rows, z, 1, width, z, width, sums.of_regressors, width, ADD)
            for i in range(sums.n_lags):
                gemm(width, cells, rows, z, 1, width, y - sums.lag[i] * ld, ld,
                     sums.with_regressors + i * width * cells, cells, ADD)
        t += rows
        if team.poll(MULTIPLYING if job.multiplies else READING, rows * seconds,
                     1 - (panel + 1 - <double>t / job.count) / job.panels) < 0:
            return -1
    end_products(&products)
    return 0
