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
from tenar._core.memory cimport Arena, Buffer
from tenar._core.team cimport Team, boundary

cdef enum:
    PARTS = 8  # pieces into which a shared pass is cut, whatever the number of threads
    SHARED = 2000000  # doubles in the tensors, from which threads share a pass


cdef class MomentEngine(Engine):
    """Contracts the tensor of each of its `blocks`, which the owner sets before calling `open`.

    Without `regressors`, the moments between two terms count as zero.
    """

    def __init__(self, Layout layout, bint mle, Team team, bint regressors=True):
        cdef Py_ssize_t a, b, mode, early, terms = layout.n_terms + 1
        cdef Py_ssize_t size = layout.cells * layout.cells
        cdef list pairs = [
            (layout.lags[a], layout.lags[b], a, b)
            for a in range(terms if regressors else 1) for b in range(a if a or mle else 1, terms)]
        pairs.sort()
        self.layout, self.mle, self.team = layout, mle, team
        self.arena, self.room = Arena(), Buffer()
        self.blocks = <Block*>self.arena.take(len(pairs) * sizeof(Block))
        self.left_term = <Py_ssize_t*>self.arena.take(
            (2 * len(pairs) + layout.n_modes) * sizeof(Py_ssize_t))
        self.right_term = self.left_term + len(pairs)
        cdef Block* block = NULL
        for lag, later, a, b in pairs:
            if block == NULL or block.lag != lag or block.later != later:
                block = self.blocks + self.n_blocks
                block[0] = Block(lag, later, NULL, self.n_pairs, 0)
                self.n_blocks += 1
            self.left_term[self.n_pairs], self.right_term[self.n_pairs] = a, b
            block.count += 1
            self.n_pairs += 1
        self.shared = <double>self.n_blocks * size > SHARED

        self.squares = self.right_term + len(pairs)
        self.vectors = <double**>self.arena.take(layout.n_modes * sizeof(void*))
        self.split, self.rows, self.columns = 0, 1, size
        for mode in range(layout.n_modes):
            self.squares[mode] = layout.dims[mode] * layout.dims[mode]
            early = volume(mode + 1, self.squares)
            if early + size // early < self.rows + self.columns:
                self.split, self.rows, self.columns = mode + 1, early, size // early

    cdef int open(self, bint single) noexcept nogil:
        """Make room to work. Tensors in `single` precision are contracted in double."""
        cdef Py_ssize_t mode, total = 0, longer = max(self.rows, self.columns)
        for mode in range(self.layout.n_modes):
            total += self.n_pairs * self.squares[mode]
        self.single = single
        self.weights = self.team.reserve(self.room, 2 * (self.n_pairs + 1) * longer + total)
        if self.weights == NULL:
            return -1
        self.partial = self.weights + self.n_pairs * longer
        self.scratch = self.partial + self.n_pairs * longer
        self.vectors[0] = self.scratch + 2 * longer
        for mode in range(1, self.layout.n_modes):
            self.vectors[mode] = self.vectors[mode - 1] + self.n_pairs * self.squares[mode - 1]
        return 0

    cdef Engine twin(self):
        cdef Py_ssize_t i
        cdef bint regressors = self.n_pairs > self.layout.n_terms + self.mle
        cdef MomentEngine other = MomentEngine(self.layout, self.mle, self.team, regressors)
        for i in range(self.n_blocks):
            other.blocks[i].tensor = self.blocks[i].tensor
        if other.open(self.single) < 0:
            raise MemoryError
        return other

    cdef int mode_moments(self, Py_ssize_t mode, const double* factors, double* out) noexcept nogil:
        cdef Py_ssize_t other, pair, a, b, size = self.layout.dims[mode]
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * size
        cdef const double* block
        if mode == 0:
            for other in range(1, self.layout.n_modes):
                self.refresh(other, factors)
        else:
            self.refresh(mode - 1, factors)
        if (mode == 0 or mode == self.split) and self.contract_other_side(mode < self.split) < 0:
            return -1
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

    cdef int contract_other_side(self, bint early) noexcept nogil:
        cdef Py_ssize_t pair
        cdef Py_ssize_t first = self.split if early else 0
        cdef Py_ssize_t last = self.layout.n_modes if early else self.split
        cdef Py_ssize_t length = self.columns if early else self.rows
        for pair in range(self.n_pairs):
            self.kronecker(pair, first, last, self.weights + pair * length)
        self.early = early
        if self.shared:
            return self.team.run(contract_part, <void*>self, PARTS, 0)
        self.contract_range(0, 1)
        return 0

    cdef void contract_range(self, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
        cdef Py_ssize_t i, kept = self.rows if self.early else self.columns
        cdef Py_ssize_t first = boundary(kept, part, parts)
        cdef Py_ssize_t count = boundary(kept, part + 1, parts) - first
        cdef Block block
        cdef double* target
        cdef const double* tensor
        for i in range(self.n_blocks):
            # Each pass begins where the last one ended, with the tensors that are still in cache.
            block = self.blocks[i if self.early else self.n_blocks - 1 - i]
            target, tensor = self.partial + block.first * kept + first, <double*>block.tensor
            if self.single:
                self.contract_single(block, first, count, target)
            elif self.early:
                dots(1, block.count, count, self.columns, self.weights + block.first * self.columns,
                     tensor + first * self.columns, target, kept, SET)
            else:
                gemm(block.count, count, self.rows, self.weights + block.first * self.rows,
                     self.rows, 1, tensor + first, self.columns, target, kept, SET)

    cdef void contract_single(self, Block block, Py_ssize_t first, Py_ssize_t count,
                              double* target) noexcept nogil:
        """Do as `contract_range`, for one tensor in single precision."""
        cdef bint early = self.early
        cdef Py_ssize_t i, height, kept = self.rows if early else self.columns
        cdef Py_ssize_t top = first if early else 0, bottom = first + count if early else self.rows
        cdef const float* rows
        for i in range(block.count):
            clear(count, target + i * kept)
        while top < bottom:
            height, rows = min(SINGLE_ROWS, bottom - top), <float*>block.tensor + top * self.columns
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


cdef int contract_part(void* engine, Py_ssize_t number, double* scratch) noexcept nogil:
    (<MomentEngine>engine).contract_range(number, PARTS)
    return 0
