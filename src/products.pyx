"""Mode products on C-ordered tensors, without unfolding and without Kronecker products."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, log, sqrt

from tenar._core.generator cimport Stream, normals, seeded
from tenar._core.linalg cimport (
    ADD, SET, SUBTRACT, add_weighted, clear, copy, dot, dots, gemm, gemm_batch, scale, transpose,
    volume,
)
from tenar._core.memory cimport BRIEF, Arena


cdef void mode_product(Py_ssize_t before, Py_ssize_t size, Py_ssize_t after, Py_ssize_t rows,
                       const double* matrix, const double* x, double* out, int store,
                       double* scratch) noexcept nogil:
    """out[before, rows, after] <- matrix[rows, size] applied to x[before, size, after].

    The scratch space holds rows * size doubles.
    """
    if after > 1:
        gemm_batch(before, rows, after, size, matrix, x, out, store)
    elif before < 8:
        dots(1, before, rows, size, x, matrix, out, rows, store)
    else:
        transpose(rows, size, matrix, size, scratch, rows)
        gemm(before, rows, size, x, size, 1, scratch, rows, out, rows, store)


cdef Py_ssize_t mode_products_scratch(Py_ssize_t count, Py_ssize_t n_modes,
                                      const Py_ssize_t* dims) noexcept nogil:
    cdef Py_ssize_t mode, widest = 0
    for mode in range(n_modes):
        widest = max(widest, dims[mode])
    return 2 * count * volume(n_modes, dims) + widest * widest


cdef const double* mode_products(Py_ssize_t count, Py_ssize_t n_modes, const Py_ssize_t* dims,
                                 const double** matrices, Py_ssize_t skip, const double* x,
                                 double* out, int store, double* scratch) noexcept nogil:
    """Apply a square matrix along each mode of `count` tensors, and store the result in out.

    Mode `skip`, and any whose matrix is NULL, is left alone. Returns out, or x itself if
    there was nothing to apply.
    """
    cdef Py_ssize_t size = count * volume(n_modes, dims)
    cdef Py_ssize_t mode, left = 0, before = count
    cdef double* target
    for mode in range(n_modes):
        left += mode != skip and matrices[mode] != NULL
    for mode in range(n_modes):
        if mode != skip and matrices[mode] != NULL:
            left -= 1
            target = scratch + (left - 1) % 2 * size if left else out
            mode_product(before, dims[mode], size // (before * dims[mode]), dims[mode],
                         matrices[mode], x, target, SET if left else store, scratch + 2 * size)
            x = target
        before *= dims[mode]
    return x


cdef void swap_leading(Py_ssize_t first, Py_ssize_t second, Py_ssize_t rest,
                       const double* x, double* out) noexcept nogil:
    """out[second, first, rest] <- x[first, second, rest]. This both unfolds and folds."""
    cdef Py_ssize_t i, j
    if rest == 1:
        transpose(first, second, x, second, out, first)
        return
    for i in range(first):
        for j in range(second):
            copy(rest, x + (i * second + j) * rest, out + (j * first + i) * rest)


def swap(x, out):
    """Copy x[i, j, :] to out[j, i, :]."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t first, second, rest
    first, second, rest = x.shape
    cdef const double* source = arena.read(x, x.size)
    cdef double* target = arena.write(out, x.size)
    with nogil:
        swap_leading(first, second, rest, source, target)


def multiply(x, matrix, out):
    """Apply a matrix along the middle one of the three axes of x."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t before, size, after, rows = len(matrix)
    before, size, after = x.shape
    cdef const double* source = arena.read(x, x.size)
    cdef const double* weights = arena.read(matrix, rows * size)
    cdef double* target = arena.write(out, before * rows * after)
    cdef double* scratch = arena.doubles(rows * size)
    with nogil:
        mode_product(before, size, after, rows, weights, source, target, SET, scratch)


cdef void add_pool(Pool* pool, Py_ssize_t cells, const double* x, Py_ssize_t t, double sign,
                   double* out) noexcept nogil:
    """Add a pool's terms to one row."""
    cdef Py_ssize_t term, row, cell, width = pool.width
    cdef double* sums
    if pool.groups == NULL:
        for term in range(pool.count):
            add_weighted(cells, sign, pool.weights + term * cells,
                         x + (pool.origins[term] + t) * cells, out)
        return
    clear(width, pool.total)
    for term in range(pool.count):
        row = pool.origins[term] + t
        sums = pool.sums + row * width
        if not pool.formed[row]:
            pool.formed[row] = 1
            clear(width, sums)
            for cell in range(cells):
                sums[pool.groups[cell]] += x[row * cells + cell]
        add_weighted(width, sign, pool.weights + term * width, sums, pool.total)
    for cell in range(cells):
        out[cell] += pool.total[pool.groups[cell]]


cdef void apply_terms(const Operator* terms, const double* x, double* out, Py_ssize_t count,
                      Py_ssize_t block, bint subtract) noexcept nogil:
    """Do as `Recursion.add`, with scratch space for `block` rows at a time."""
    cdef Py_ssize_t i, j, rows, t = 0, cells = volume(terms.n_modes, terms.dims)
    while t < count:
        rows = min(block, count - t)
        for i in range(terms.count):
            mode_products(rows, terms.n_modes, terms.dims, terms.matrices + i * terms.n_modes, -1,
                          x + (terms.origins[i] + t) * cells, out + t * cells,
                          SUBTRACT if subtract else ADD, terms.scratch)
        for i in range(t, t + rows if terms.n_pools else t):
            for j in range(terms.n_pools):
                add_pool(terms.pools + j, cells, x, i, -1 if subtract else 1, out + i * cells)
        t += rows


cdef class Recursion:
    """The terms of a model, ready to act on a series.

    `factors[mode][term]` is a matrix of a Kronecker product, and `places` says where those lie
    among all the terms, if they are not all. Each of `pools` has the `terms`, `weights` and
    `groups` of a `Pool`.
    """

    cdef Arena arena
    cdef Operator terms
    cdef Py_ssize_t cells, n_terms
    cdef const Py_ssize_t* places

    def __init__(self, factors, places=None, pools=()):
        cdef Arena arena = Arena()
        cdef Py_ssize_t mode, term, size, n_modes = len(factors), count = len(factors[0])
        cdef Py_ssize_t* dims = arena.indices([factor.shape[1] for factor in factors])
        cdef const double* stack
        self.arena, self.cells = arena, volume(n_modes, dims)
        self.n_terms = count + sum([len(pool.terms) for pool in pools])
        self.terms = Operator(
            n_modes, count, len(pools), dims, <Py_ssize_t*>arena.take(count * sizeof(Py_ssize_t)),
            <const double**>arena.take(count * n_modes * sizeof(void*)),
            <Pool*>arena.take(len(pools) * sizeof(Pool)), NULL)
        if places is not None:
            self.places = arena.read_indices(places, count, self.n_terms)
        for mode in range(n_modes):
            size = dims[mode] * dims[mode]
            stack = arena.read(factors[mode], count * size)
            for term in range(count):
                self.terms.matrices[term * n_modes + mode] = stack + term * size
        cdef Pool* own = self.terms.pools
        for pool in pools:
            own.count, own.groups = len(pool.terms), NULL
            own.width = self.cells if pool.groups is None else pool.weights.shape[1]
            own.places = arena.read_indices(pool.terms, own.count, self.n_terms)
            own.origins = <Py_ssize_t*>arena.take(own.count * sizeof(Py_ssize_t))
            own.weights = arena.read(pool.weights, own.count * own.width)
            if pool.groups is not None:
                own.groups = arena.read_indices(pool.groups, self.cells, own.width)
            own += 1

    cdef Py_ssize_t prepare(self, origins, Py_ssize_t rows, Py_ssize_t count,
                            Py_ssize_t stride) except -1:
        """Aim the terms at an x of so many rows. Returns how many to finish at a time."""
        cdef Py_ssize_t i, j, block = max(1, min(stride, count, block_rows(self.cells)))
        cdef Py_ssize_t* first = self.arena.indices(origins)
        cdef Pool* pool
        if len(origins) != self.n_terms:
            raise IndexError("each term needs an origin")
        for i in range(self.n_terms):
            if not 0 <= first[i] <= rows - count:
                raise IndexError("a term reads outside the series")
        for i in range(self.terms.count):
            self.terms.origins[i] = first[i if self.places == NULL else self.places[i]]
        self.terms.scratch = self.arena.doubles(self.terms.count and mode_products_scratch(
            block, self.terms.n_modes, self.terms.dims))
        for i in range(self.terms.n_pools):
            pool = self.terms.pools + i
            for j in range(pool.count):
                pool.origins[j] = first[pool.places[j]]
            if pool.groups != NULL:
                pool.sums = self.arena.doubles((rows + 1) * pool.width + rows)
                pool.total = pool.sums + rows * pool.width
                pool.formed = pool.total + pool.width
        return block

    cdef void apply(self, const double* x, Py_ssize_t rows, double* out, Py_ssize_t count,
                    Py_ssize_t block, bint subtract) noexcept:
        cdef Py_ssize_t i
        for i in range(self.terms.n_pools):
            if self.terms.pools[i].groups != NULL:
                clear(rows, self.terms.pools[i].formed)
        if 16 * count * self.cells * self.n_terms < BRIEF:
            apply_terms(&self.terms, x, out, count, block, subtract)
        else:
            with nogil:
                apply_terms(&self.terms, x, out, count, block, subtract)

    def add(self, x, out, origins, Py_ssize_t stride, bint subtract):
        """Add each term, applied to x[origins[term] + t], to out[t]; or subtract it.

        Rows are finished at most `stride` at a time and in order, so out may be a later part of
        x: that runs the recursion.
        """
        cdef Py_ssize_t count = len(out), rows = x.size // self.cells
        cdef Py_ssize_t block = self.prepare(origins, rows, count, stride)
        self.apply(self.arena.read(x, rows * self.cells), rows,
                   self.arena.write(out, count * self.cells), count, block, subtract)

    def growth_rate(self, tuple lags, Py_ssize_t order, Py_ssize_t cycles):
        """Estimate the spectral radius by the second half of a run of `2 * cycles` orders."""
        # The run is rescaled after each two stretches, so that it cannot overflow.
        cdef Py_ssize_t i, size = order * self.cells
        cdef Py_ssize_t steps = min(cycles, 12 if size < 2**16 else 1) * order
        cdef Py_ssize_t rounds = cycles * order // steps, rows = order + 2 * steps
        cdef Py_ssize_t block = self.prepare([order - lag for lag in lags], rows, 2 * steps,
                                             lags[0])
        cdef double* path = self.arena.doubles(rows * self.cells)
        cdef double* middle = path + steps * self.cells
        cdef double* end = path + 2 * steps * self.cells
        cdef double early, late, logs = 0
        cdef Stream stream = seeded(0)
        normals(&stream, size, path)
        for i in range(rounds):
            clear(2 * steps * self.cells, path + size)
            self.apply(path, rows, path + size, 2 * steps, block, False)
            early, late = dot(size, middle, middle), dot(size, end, end)
            if not 0 < late < INFINITY:
                return 0.0 if late == 0 else 1e10
            logs += (2 * i >= rounds) * log(early) + (2 * i + 1 >= rounds) * log(late / early)
            copy(size, end, path)
            scale(size, 1 / sqrt(late), path)
            PyErr_CheckSignals()
        return exp(logs / (2 * rounds * steps))
