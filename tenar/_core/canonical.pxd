from tenar._core.engine cimport Layout

cdef void make_canonical(Layout layout, double* state, bint mixable) noexcept nogil
cdef void scale_covariances(Layout layout, double* state, double variance) noexcept nogil
