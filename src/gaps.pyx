"""Arithmetic on some entries of a series, at a cost that depends on their number alone.

The entries are in order of time: those of time t are `starts[t]` up to `starts[t + 1]`, and
`cells` holds the cell of each.
"""

from tenar._core.linalg cimport SET, SUBTRACT, back_substitute, cholesky, clear, gemm
from tenar._core.memory cimport Arena

cdef enum:
    STRIP = 16  # rows of products that are formed together


cdef struct Entries:
    Py_ssize_t length
    Py_ssize_t most  # entries at one time
    const Py_ssize_t* starts
    const Py_ssize_t* cells


cdef Entries read_entries(Arena arena, starts, cells, Py_ssize_t width) except *:
    cdef Py_ssize_t t, most = 0, length = len(starts) - 1
    cdef const Py_ssize_t* start = arena.read_indices(starts, length + 1, len(cells) + 1)
    for t in range(length):
        if start[t] > start[t + 1]:
            raise IndexError("the entries are not in order of time")
        most = max(most, start[t + 1] - start[t])
    return Entries(length, most, start, arena.read_indices(cells, len(cells), width))


def add_pairs(starts, cells, values, Py_ssize_t gap, out):
    """Add the sum of outer(y[t], y[t - gap]) to out, for each y that a row of `values` gives.

    A y is zero but for its entries.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t t, i, j, top, left, rows, columns
    cdef Py_ssize_t width = len(out), depth = len(values), count = len(cells)
    cdef Entries at = read_entries(arena, starts, cells, width)
    cdef const double* y = arena.read(values, depth * count)
    cdef double* total = arena.write(out, width * width)
    cdef double* block = arena.doubles(STRIP * at.most)
    cdef double* row
    gap = max(gap, 0)
    with nogil:
        for t in range(gap, at.length):
            top, left = at.starts[t], at.starts[t - gap]
            columns = at.starts[t - gap + 1] - left
            while columns and top < at.starts[t + 1]:
                rows = min(STRIP, at.starts[t + 1] - top)
                gemm(rows, columns, depth, y + top, 1, count, y + left, count, block, columns, SET)
                for i in range(rows):
                    row = total + at.cells[top + i] * width
                    for j in range(columns):
                        row[at.cells[left + j]] += block[i * columns + j]
                top += rows


def add_cross(starts, cells, values, regressors, Py_ssize_t lag, out):
    """Add the sum of outer(regressors[t], y[t - lag]) to out, for one such y."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t t, i, k, count = out.shape[0], width = out.shape[1]
    cdef Entries at = read_entries(arena, starts, cells, width)
    cdef const double* y = arena.read(values, len(cells))
    cdef const double* z = arena.read(regressors, at.length * count)
    cdef double* total = arena.write(out, count * width)
    lag = max(lag, 0)
    with nogil:
        for t in range(lag, at.length):
            for k in range(count):
                for i in range(at.starts[t - lag], at.starts[t - lag + 1]):
                    total[k * width + at.cells[i]] += z[t * count + k] * y[i]


cdef class BandedPrecision:
    """The precision Q of the entries, which links times at most `order` apart.

    It is held as one block of rows for each time, from the diagonal to the end of the band,
    with a last column for a right-hand side.
    """

    cdef Arena arena
    cdef Entries at
    cdef Py_ssize_t order, count, width
    cdef double** blocks

    def __init__(self, starts, cells, Py_ssize_t width, Py_ssize_t order):
        cdef Py_ssize_t t, size = 0
        self.arena, self.order, self.count, self.width = Arena(), max(order, 0), len(cells), width
        self.at = read_entries(self.arena, starts, cells, width)
        self.blocks = <double**>self.arena.take((self.at.length + 1) * sizeof(void*))
        for t in range(self.at.length):
            size += self.height(t) * self.stride(t)
        self.blocks[0] = self.arena.doubles(size)
        for t in range(self.at.length):
            self.blocks[t + 1] = self.blocks[t] + self.height(t) * self.stride(t)
        clear(size, self.blocks[0])

    cdef inline Py_ssize_t height(self, Py_ssize_t t) noexcept nogil:
        return self.at.starts[t + 1] - self.at.starts[t]

    cdef inline Py_ssize_t stride(self, Py_ssize_t t) noexcept nogil:
        return self.at.starts[min(t + self.order + 1, self.at.length)] - self.at.starts[t] + 1

    def add(self, matrix, Py_ssize_t lag, Py_ssize_t nearer, Py_ssize_t first, Py_ssize_t last):
        """For each t in first..last, add a matrix between the times t - lag and t - nearer."""
        cdef Arena arena = Arena()
        cdef const double* source = arena.read(matrix, self.width * self.width)
        cdef const Py_ssize_t* starts = self.at.starts
        cdef const Py_ssize_t* cells = self.at.cells
        cdef const double* row
        cdef double* target
        cdef Py_ssize_t t, i, j, top
        if not 0 <= nearer <= lag <= min(first, self.order) or last > self.at.length:
            raise IndexError("those times are outside the band")
        with nogil:
            for t in range(first, last):
                top = starts[t - lag]
                for i in range(self.height(t - lag)):
                    row = source + cells[top + i] * self.width
                    target = self.blocks[t - lag] + i * self.stride(t - lag)
                    for j in range(starts[t - nearer], starts[t - nearer + 1]):
                        target[j - top] += row[cells[j]]

    def solve(self, values, poll):
        """Factor Q as U.T @ U, and solve in place for each column of `values`.

        The first column is multiplied by inv(Q). The others are multiplied by inv(U), which
        gives white noise the covariance inv(Q). An entry that Q leaves free becomes zero.
        `poll` is called between stretches of time, and stops the work by raising.
        """
        cdef Arena arena = Arena()
        cdef Py_ssize_t t, i, done = 0, columns = values.shape[1]
        cdef double* x = arena.write(values, self.count * max(columns, 1))
        cdef double* scratch = arena.doubles(self.count)
        with nogil:
            for t in range(self.at.length):
                for i in range(self.height(t)):
                    self.blocks[t][(i + 1) * self.stride(t) - 1] = (
                        x[(self.at.starts[t] + i) * columns])
            for t in range(self.at.length):
                self.eliminate(t, scratch)
                done += self.height(t) * self.stride(t) * self.stride(t)
                if done > 100_000_000:
                    done = 0
                    with gil:
                        poll()
            for t in range(self.at.length - 1, -1, -1):
                self.substitute(t, columns, x + self.at.starts[t] * columns)

    cdef void eliminate(self, Py_ssize_t t, double* scratch) noexcept nogil:
        """Factor one time's block, and take it out of the blocks that follow."""
        cdef Py_ssize_t later, offset, rows = self.height(t), stride = self.stride(t)
        cdef double* block = self.blocks[t]
        if not rows:
            return
        cholesky(rows, stride, block, scratch)
        for later in range(t + 1, min(t + self.order + 1, self.at.length)):
            if not self.height(later):
                continue
            offset = self.at.starts[later] - self.at.starts[t]
            gemm(self.height(later), stride - 1 - offset, rows, block + offset, 1, stride,
                 block + offset, stride, self.blocks[later], self.stride(later), SUBTRACT)
            gemm(self.height(later), 1, rows, block + offset, 1, stride, block + stride - 1, stride,
                 self.blocks[later] + self.stride(later) - 1, self.stride(later), SUBTRACT)

    cdef void substitute(self, Py_ssize_t t, Py_ssize_t columns, double* x) noexcept nogil:
        """Solve for one time's rows of x, given those that follow."""
        cdef Py_ssize_t i, rows = self.height(t), stride = self.stride(t)
        cdef const double* block = self.blocks[t]
        for i in range(rows):
            x[i * columns] = block[(i + 1) * stride - 1]
        if rows and stride - 1 > rows:
            gemm(rows, columns, stride - 1 - rows, block + rows, stride, 1, x + rows * columns,
                 columns, x, columns, SUBTRACT)
        back_substitute(rows, columns, block, stride, x, columns)
