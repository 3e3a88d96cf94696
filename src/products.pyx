"""Mode products on C-ordered tensors, without unfolding and without Kronecker products."""

from tenar._core.linalg cimport (
    ADD, SET, SUBTRACT, add_weighted, clear, copy, dots, gemm, gemm_batch, transpose, volume,
)
from tenar._core.memory cimport Arena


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


cdef struct Pool:
    # Terms that sum a tensor within groups of cells, weight each sum, and hand it to its group.
    Py_ssize_t count, width
    const Py_ssize_t* origins
    const double* weights  # [count, width]
    const Py_ssize_t* groups  # of each cell; NULL if each cell is its own
    double* sums  # [rows of x, width], formed when first needed
    double* formed
    double* total


cdef Pool* read_pools(Arena arena, pools, Py_ssize_t rows, Py_ssize_t count,
                      Py_ssize_t cells) except NULL:
    cdef Pool* result = <Pool*>arena.take(len(pools) * sizeof(Pool))
    cdef Pool* pool = result
    for origins, weights, groups in pools:
        pool.count, pool.width = len(origins), cells if groups is None else weights.shape[1]
        pool.origins = arena.read_indices(origins, pool.count, rows - count + 1)
        pool.weights, pool.groups = arena.read(weights, pool.count * pool.width), NULL
        if groups is not None:
            pool.groups = arena.read_indices(groups, cells, pool.width)
            pool.sums, pool.formed = arena.doubles(rows * pool.width), arena.doubles(rows)
            pool.total = arena.doubles(pool.width)
            clear(rows, pool.formed)
        pool += 1
    return result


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


def add_terms(x, out, factors, origins, Py_ssize_t stride, bint subtract, pools=()):
    """Add each term, applied to x[origin + t], to out[t]; or subtract it.

    `factors[mode][term]` is a term's matrix, and `origins[term]` its first row of x. Rows are
    finished at most `stride` at a time and in order, so out may be a later part of x: that
    runs the recursion. Each of `pools` holds the origins, weights and groups of a `Pool`.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t n_modes = len(factors), n_terms = len(origins), count = len(out)
    cdef Py_ssize_t* dims = arena.indices([factor.shape[1] for factor in factors])
    cdef Py_ssize_t* first = arena.indices(origins)
    cdef Py_ssize_t mode, term, rows, t = 0, cells = volume(n_modes, dims)
    cdef Py_ssize_t block = max(1, min(stride, block_rows(cells)))
    cdef const double* source = arena.read(x, (max(origins, default=0) + count) * cells)
    cdef double* target = arena.write(out, count * cells)
    cdef const double** matrices = <const double**>arena.take(n_terms * n_modes * sizeof(void*))
    cdef double* scratch = arena.doubles(n_terms and mode_products_scratch(block, n_modes, dims))
    cdef Py_ssize_t i, j, n_pools = len(pools)
    cdef Pool* pool = read_pools(arena, pools, x.size // cells, count, cells)
    cdef const double* stack
    for mode in range(n_modes):
        stack = arena.read(factors[mode], n_terms * dims[mode] * dims[mode])
        for term in range(n_terms):
            matrices[term * n_modes + mode] = stack + term * dims[mode] * dims[mode]
    with nogil:
        while t < count:
            rows = min(block, count - t)
            for term in range(n_terms):
                mode_products(rows, n_modes, dims, matrices + term * n_modes, -1,
                              source + (first[term] + t) * cells, target + t * cells,
                              SUBTRACT if subtract else ADD, scratch)
            for i in range(t, t + rows if n_pools else t):
                for j in range(n_pools):
                    add_pool(pool + j, cells, source, i, -1 if subtract else 1, target + i * cells)
            t += rows
