# Lagged second moments of a series.

cdef void add_lagged_product(Py_ssize_t rows, Py_ssize_t cells, const double* y, Py_ssize_t ld,
                             Py_ssize_t gap, Py_ssize_t first, Py_ssize_t last,
                             double* out) noexcept nogil


cdef inline Py_ssize_t product_rows(Py_ssize_t cells) noexcept nogil:
    """How many times to take into one lagged product."""
    return 96 if cells <= 256 else 256
