# Mode products on C-ordered tensors.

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
