# Mode moments straight from the data.

cdef void add_mode_moments(Py_ssize_t rows, Py_ssize_t n_modes, const Py_ssize_t* dims,
                           Py_ssize_t mode, Py_ssize_t n_terms, const double** blocks,
                           const double** matrices, bint with_response,
                           double* out, double* scratch) noexcept nogil
cdef Py_ssize_t mode_moments_scratch(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                     Py_ssize_t n_terms) noexcept nogil
