# Mode products on C-ordered tensors.

cdef struct Pool:
    # Terms that sum a tensor within groups of cells, weight each sum, and hand it to its group.
    Py_ssize_t count, width
    const Py_ssize_t* places  # among all the terms
    Py_ssize_t* origins
    const double* weights  # [count, width]
    const Py_ssize_t* groups  # of each cell; NULL if each cell is its own
    double* sums  # [rows of x, width], formed when first needed
    double* formed
    double* total

cdef struct Operator:
    # The terms of a model: `count` Kronecker products, and some pools.
    Py_ssize_t n_modes, count, n_pools
    const Py_ssize_t* dims
    Py_ssize_t* origins
    const double** matrices  # [count, n_modes]
    Pool* pools
    double* scratch

cdef void apply_terms(const Operator* terms, const double* x, double* out, Py_ssize_t count,
                      Py_ssize_t block, bint subtract) noexcept nogil
cdef void mode_product(Py_ssize_t before, Py_ssize_t size, Py_ssize_t after, Py_ssize_t rows,
                       const double* matrix, const double* x, double* out, int store,
                       double* scratch) noexcept nogil
cdef const double* mode_products(Py_ssize_t count, Py_ssize_t n_modes, const Py_ssize_t* dims,
                                 const double** matrices, Py_ssize_t skip, const double* x,
                                 double* out, int store, double* scratch) noexcept nogil
cdef Py_ssize_t mode_products_scratch(Py_ssize_t count, Py_ssize_t n_modes,
                                      const Py_ssize_t* dims) noexcept nogil
cdef void swap_leading(Py_ssize_t first, Py_ssize_t second, Py_ssize_t rest,
                       const double* x, double* out) noexcept nogil


cdef inline Py_ssize_t block_rows(Py_ssize_t cells) noexcept nogil:
    """How many tensors to process together, so that a few such blocks stay in cache."""
    return max(1, 2048 // cells)
