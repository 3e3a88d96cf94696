"""The moment engine: mode moments by contracting rearranged lagged moments.

Each pair of lags has a tensor of shape (d1^2, ..., dK^2), seen here as a matrix whose rows
run over the early modes and whose columns run over the late ones. One pass contracts the
columns and serves every early mode; a second contracts the rows and serves every late one.
All pairs of terms at the same two lags share those passes.
"""

from tenar._core.engine cimport Engine, Layout, slot
from tenar._core.linalg cimport (
    SET, SINGLE_ROWS, add_single, clear, copy, copy_block, dots, gemm, transpose, volume,
)
from tenar._core.memory cimport Arena


cdef struct Block:
    const double* tensor
    const float* single  # in its place, if the tensor is in single precision
    Py_ssize_t first  # of its pairs
    Py_ssize_t count

cdef enum:
    PARTS = 8  # pieces into which a shared pass is cut, whatever the number of threads


cdef class MomentEngine(Engine):
    """Contracts `tensors[i, j]`, for lags i <= j; a pair of lags left out counts as zero.

    A tensor may be in single precision. It is contracted in double all the same.

    If `share` is given, `share(function, parts)` runs the pieces of each pass, in any order.
    """

    cdef Arena arena
    cdef object share
    cdef bint shared
    cdef Block* blocks
    cdef Py_ssize_t n_blocks, n_pairs, split, rows, columns
    cdef Py_ssize_t* left_term
    cdef Py_ssize_t* right_term
    cdef Py_ssize_t* squares  # dk^2 for each mode
    cdef double** vectors  # for each mode and pair, ravel(factor[a].T @ factor[b])
    cdef double* weights  # for each pair, the Kronecker product of one side's vectors
    cdef double* partial  # for each pair, the tensor with that side contracted
    cdef double* scratch

    def __init__(self, Layout layout, bint mle, dict tensors, share=None):
        cdef const double* tensor
        cdef const float* single
        cdef Py_ssize_t a, b, mode, early, terms = layout.n_terms + 1
        cdef Py_ssize_t size = layout.cells * layout.cells
        self.layout, self.mle = layout, mle
        self.share, self.shared, self.arena = share, share is not None, Arena()
        self.blocks = <Block*>self.arena.take(len(tensors) * sizeof(Block))
        self.left_term = <Py_ssize_t*>self.arena.take(2 * terms * terms * sizeof(Py_ssize_t))
        self.right_term = self.left_term + terms * terms
        for (i, j), values in tensors.items():
            tensor, single = NULL, NULL
            if values.itemsize == sizeof(float):
                single = <float*>self.arena.borrow(values, size * sizeof(float), b"f", False)
            else:
                tensor = self.arena.read(values, size)
            first = self.n_pairs
            for a in range(terms):
                for b in range(a if a or mle else 1, terms):
                    if layout.lags[a] == i and layout.lags[b] == j:
                        self.left_term[self.n_pairs], self.right_term[self.n_pairs] = a, b
                        self.n_pairs += 1
            if self.n_pairs > first:
                self.blocks[self.n_blocks] = Block(tensor, single, first, self.n_pairs - first)
                self.n_blocks += 1

        self.squares = self.arena.indices(range(layout.n_modes))
        self.vectors = <double**>self.arena.take(layout.n_modes * sizeof(void*))
        self.split, self.rows, self.columns = 0, 1, layout.cells * layout.cells
        for mode in range(layout.n_modes):
            self.squares[mode] = layout.dims[mode] * layout.dims[mode]
            self.vectors[mode] = self.arena.doubles(self.n_pairs * self.squares[mode])
            early = volume(mode + 1, self.squares)
            if early + layout.cells * layout.cells // early < self.rows + self.columns:
                self.split, self.rows = mode + 1, early
                self.columns = layout.cells * layout.cells // early
        self.weights = self.arena.doubles(self.n_pairs * max(self.rows, self.columns))
        self.partial = self.arena.doubles(self.n_pairs * max(self.rows, self.columns))
        self.scratch = self.arena.doubles(2 * max(self.rows, self.columns))

    cdef int mode_moments(self, Py_ssize_t mode, const double* factors,
                          double* out) except -1 nogil:
        cdef Py_ssize_t other, pair, a, b, size = self.layout.dims[mode]
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * size
        cdef const double* block
        if mode == 0:
            for other in range(1, self.layout.n_modes):
                self.refresh(other, factors)
        else:
            self.refresh(mode - 1, factors)
        if mode == 0 or mode == self.split:
            self.contract_other_side(mode < self.split)
        clear(side * side, out)
        for pair in range(self.n_pairs):
            block = self.contract_own_side(pair, mode)
            a, b = self.left_term[pair], self.right_term[pair]
            copy_block(size, size, block, size, out + (a * side + b) * size, side)
            if a != b:
                transpose(size, size, block, size, out + (b * side + a) * size, side)
        return 0

    cdef void refresh(self, Py_ssize_t mode, const double* factors) noexcept nogil:
        cdef Py_ssize_t pair, size = self.layout.dims[mode]
        cdef const double* right
        cdef double* target
        for pair in range(self.n_pairs):
            right = factors + slot(self.layout, mode, self.right_term[pair])
            target = self.vectors[mode] + pair * size * size
            if self.left_term[pair] == 0 and not self.mle:
                copy(size * size, right, target)
            else:
                gemm(size, size, size, factors + slot(self.layout, mode, self.left_term[pair]),
                     1, size, right, size, target, size, SET)

    cdef int contract_other_side(self, bint early) except -1 nogil:
        cdef Py_ssize_t pair
        cdef Py_ssize_t first = self.split if early else 0
        cdef Py_ssize_t last = self.layout.n_modes if early else self.split
        cdef Py_ssize_t length = self.columns if early else self.rows
        for pair in range(self.n_pairs):
            self.kronecker(pair, first, last, self.weights + pair * length)
        if not self.shared:
            self.contract_range(early, 0, 1)
            return 0
        with gil:
            self.share(self.contract_part, [(early, part) for part in range(PARTS)])
        return 0

    def contract_part(self, task):
        """Run one piece of a shared pass."""
        cdef bint early = task[0]
        cdef Py_ssize_t part = task[1]
        with nogil:
            self.contract_range(early, part, PARTS)

    cdef void contract_range(self, bint early, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
        cdef Py_ssize_t i, kept = self.rows if early else self.columns
        cdef Py_ssize_t first = kept * part // parts, count = kept * (part + 1) // parts - first
        cdef Block block
        cdef double* target
        for i in range(self.n_blocks):
            block = self.blocks[i]
            target = self.partial + block.first * kept + first
            if block.single != NULL:
                self.contract_single(block, early, first, count, target)
            elif early:
                dots(1, block.count, count, self.columns, self.weights + block.first * self.columns,
                     block.tensor + first * self.columns, target, kept, SET)
            else:
                gemm(block.count, count, self.rows, self.weights + block.first * self.rows,
                     self.rows, 1, block.tensor + first, self.columns, target, kept, SET)

    cdef void contract_single(self, Block block, bint early, Py_ssize_t first, Py_ssize_t count,
                              double* target) noexcept nogil:
        """Do as `contract_range`, for one tensor in single precision."""
        cdef Py_ssize_t i, height, kept = self.rows if early else self.columns
        cdef Py_ssize_t top = first if early else 0, bottom = first + count if early else self.rows
        cdef const float* rows
        for i in range(block.count):
            clear(count, target + i * kept)
        while top < bottom:
            height, rows = min(SINGLE_ROWS, bottom - top), block.single + top * self.columns
            for i in range(block.count):
                if early:
                    add_single(height, self.columns, rows, self.columns, False,
                               self.weights + (block.first + i) * self.columns,
                               target + i * kept + top - first)
                else:
                    add_single(height, count, rows + first, self.columns, True,
                               self.weights + (block.first + i) * self.rows + top,
                               target + i * kept)
            top += height

    cdef void kronecker(self, Py_ssize_t pair, Py_ssize_t first, Py_ssize_t last,
                        double* out) noexcept nogil:
        """Write the Kronecker product of a pair's vectors for modes first..last."""
        cdef Py_ssize_t mode, size, length = 1
        cdef double one = 1
        cdef const double* product = &one
        cdef double* target
        out[0] = 1
        for mode in range(first, last):
            size = self.squares[mode]
            target = out if (last - mode) % 2 else self.scratch
            gemm(length, size, 1, product, 1, 1, self.vectors[mode] + pair * size, size,
                 target, size, SET)
            product, length = target, length * size

    cdef const double* contract_own_side(self, Py_ssize_t pair, Py_ssize_t mode) noexcept nogil:
        """Contract the modes that share a side with `mode`, from the outside in."""
        cdef bint early = mode < self.split
        cdef Py_ssize_t other, size, length = self.rows if early else self.columns
        cdef const double* tensor = self.partial + pair * length
        cdef double* target = self.scratch
        cdef double* spare = self.scratch + length
        for other in range(0 if early else self.split, mode):
            size = self.squares[other]
            length //= size
            gemm(1, length, size, self.vectors[other] + pair * size, size, 1, tensor, length,
                 target, length, SET)
            tensor, target, spare = target, spare, target
        for other in range((self.split if early else self.layout.n_modes) - 1, mode, -1):
            size = self.squares[other]
            length //= size
            dots(1, 1, length, size, self.vectors[other] + pair * size, tensor, target, length, SET)
            tensor, target, spare = target, spare, target
        return tensor
