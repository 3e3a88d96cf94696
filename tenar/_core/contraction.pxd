from tenar._core.engine cimport Engine
from tenar._core.memory cimport Arena, Buffer

cdef struct Block:
    Py_ssize_t lag, later
    const void* tensor
    Py_ssize_t first, count  # of its pairs of terms


cdef class MomentEngine(Engine):
    cdef Arena arena
    cdef Buffer room
    cdef bint single, shared, early
    cdef Block* blocks
    cdef Py_ssize_t n_blocks, n_pairs, split, rows, columns
    cdef Py_ssize_t* left_term
    cdef Py_ssize_t* right_term
    cdef Py_ssize_t* squares  # dk^2 for each mode
    cdef double** vectors  # for each mode and pair, ravel(factor[a].T @ factor[b])
    cdef double* weights  # for each pair, the Kronecker product of one side's vectors
    cdef double* partial  # for each pair, the tensor with that side contracted
    cdef double* scratch
    cdef int open(self, bint single) noexcept nogil
    cdef void refresh(self, Py_ssize_t mode, const double* factors) noexcept nogil
    cdef int contract_other_side(self, bint early) noexcept nogil
    cdef void contract_range(self, Py_ssize_t part, Py_ssize_t parts) noexcept nogil
    cdef void contract_single(self, Block block, Py_ssize_t first, Py_ssize_t count,
                              double* target) noexcept nogil
    cdef void kronecker(self, Py_ssize_t pair, Py_ssize_t first, Py_ssize_t last,
                        double* out) noexcept nogil
    cdef const double* contract_own_side(self, Py_ssize_t pair, Py_ssize_t mode) noexcept nogil
