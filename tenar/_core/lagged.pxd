# The products of a series with its own past.

cdef struct Products:
    # Rows first..last of out[i] = sum_t outer(y[t], y[t - gaps[i]]), for rising gaps.
    Py_ssize_t cells, n_gaps, first, last
    const Py_ssize_t* gaps
    double* out
    double* scratch
    Py_ssize_t circled  # the gaps that go round a circle, which `begin_products` counts

cdef Py_ssize_t products_scratch(Py_ssize_t cells, Py_ssize_t n_gaps,
                                 Py_ssize_t height) noexcept nogil
cdef void begin_products(Products* sums, Py_ssize_t times) noexcept nogil
cdef void add_products(const Products* sums, Py_ssize_t rows, const double* y,
                       Py_ssize_t ld) noexcept nogil
cdef void end_products(const Products* sums) noexcept nogil


cdef inline Py_ssize_t product_rows(Py_ssize_t cells) noexcept nogil:
    """The most times that one call of `add_products` takes."""
    return 192 if cells <= 256 else 512


cdef inline Py_ssize_t padded(Py_ssize_t cells) noexcept nogil:
    """A row length of an odd number of cache lines, which spreads a column over the cache."""
    return ((cells + 7) // 8 | 1) * 8
