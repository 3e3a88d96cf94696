"""Updates of one mode's coefficients from its mode moments C.

With X the terms' matrices, transposed and stacked, and E = [I; -X], the scatter of the
residuals is E.T @ C @ E, and the rows of C @ E below the first block are the direction of
steepest descent. Solving for a change in X, not for X itself, means that an unknown
dropped from a singular system stays where it was, so no update raises the objective.
"""

from libc.math cimport NAN

from tenar._core.engine cimport Layout
from tenar._core.linalg cimport (
    SET, SUBTRACT, back_substitute, cholesky, clear, copy, copy_block, dots, eigenvectors, gemm,
    transpose,
)
from tenar._core.memory cimport Arena


cdef class Step:
    """Leaves the coefficients as they are, so that the solver fits the noise alone."""

    def __init__(self, Layout layout):
        cdef Py_ssize_t size = layout.widest, side = (layout.n_terms + 1) * size
        self.layout, self.arena, self.feasible_anywhere = layout, Arena(), True
        self.stack = self.arena.doubles(side * size)
        self.gradient = self.arena.doubles(side * size)
        self.system = self.arena.doubles(side * side)
        self.scratch = self.arena.doubles(side + 4 * size * (size + 1))

    cdef void adopt(self, double* state) noexcept nogil:
        """Make a start feasible."""

    cdef void tie(self, Py_ssize_t mode, double* state) noexcept nogil:
        """Recompute any of a mode's matrices that depend on others."""

    cdef void prepare(self, Py_ssize_t mode, const double* state) noexcept nogil:
        """Read what the next `take` needs of the other modes."""

    cdef double penalty(self, const double* state) noexcept nogil:
        """Return what the objective has besides the residuals and the ridge."""
        return 0

    cdef void take(self, Py_ssize_t mode, const double* moments, double* matrices,
                   const double* root, double* moved, double* scatter) noexcept nogil:
        """Update one mode's part of a state, and write the new scatter of the residuals.

        `root` is R, with R.T @ R the inverse of the mode's noise covariance. `moved` receives
        the change, weighted so that its squares sum to the change in the fitted values.
        """
        cdef Py_ssize_t term, size = self.layout.dims[mode], square = size * size
        for term in range(self.layout.n_terms):
            transpose(size, size, matrices + (term + 1) * square, size,
                      self.stack + term * square, size)
        self.measure(mode, moments, scatter)
        self.move(mode, moments, matrices, root, moved, scatter)
        for term in range(self.layout.n_terms):
            transpose(size, size, self.stack + term * square, size,
                      matrices + (term + 1) * square, size)

    cdef void move(self, Py_ssize_t mode, const double* moments, const double* covariance,
                   const double* root, double* moved, double* scatter) noexcept nogil:
        clear(self.layout.n_terms * self.layout.dims[mode] * self.layout.dims[mode], moved)

    cdef void measure(self, Py_ssize_t mode, const double* moments,
                      double* scatter) noexcept nogil:
        """Set `gradient` to C @ E and `scatter` to E.T @ C @ E."""
        cdef Py_ssize_t size = self.layout.dims[mode], unknowns = self.layout.n_terms * size
        cdef Py_ssize_t side = unknowns + size
        copy_block(side, size, moments, side, self.gradient, size)
        gemm(side, size, unknowns, moments + size, side, 1, self.stack, size,
             self.gradient, size, SUBTRACT)
        copy(size * size, self.gradient, scatter)
        gemm(size, size, unknowns, self.stack, 1, size, self.gradient + size * size, size,
             scatter, size, SUBTRACT)

    cdef void solve(self, Py_ssize_t mode, const double* moments, Py_ssize_t first,
                    Py_ssize_t count) noexcept nogil:
        """Set `system` to [U, inv(U.T) @ gradient] for `count` terms, where U.T @ U = C."""
        cdef Py_ssize_t size = self.layout.dims[mode], side = (self.layout.n_terms + 1) * size
        cdef Py_ssize_t top = first * size, unknowns = count * size, width = unknowns + size
        copy_block(unknowns, unknowns, moments + top * (side + 1), side, self.system, width)
        copy_block(unknowns, size, self.gradient + top * size, size, self.system + unknowns, width)
        if cholesky(unknowns, width, self.system, self.scratch):
            self.met_singular = True


cdef class FullStep(Step):
    """Moves all terms at once to their least-squares values."""

    cdef void move(self, Py_ssize_t mode, const double* moments, const double* covariance,
                   const double* root, double* moved, double* scatter) noexcept nogil:
        cdef Py_ssize_t i, j, size = self.layout.dims[mode], unknowns = self.layout.n_terms * size
        cdef Py_ssize_t width = unknowns + size
        cdef double* change = self.system + unknowns
        self.solve(mode, moments, 1, self.layout.n_terms)
        gemm(size, size, unknowns, change, 1, width, change, width, scatter, size, SUBTRACT)
        transpose(size, size, root, size, self.scratch, size)
        gemm(unknowns, size, size, change, width, 1, self.scratch, size, moved, size, SET)
        back_substitute(unknowns, size, self.system, width, change, width)
        for i in range(unknowns):
            for j in range(size):
                self.stack[i * size + j] += change[i * width + j]


cdef class ReducedStep(Step):
    """Moves each term in turn to its best matrix of at most the mode's rank.

    That is a reduced-rank regression: the least-squares matrix, projected on the leading
    directions of its whitened fitted values.
    """

    cdef Py_ssize_t* ranks

    def __init__(self, Layout layout, ranks):
        super().__init__(layout)
        self.ranks, self.feasible_anywhere = self.arena.indices(ranks), False

    cdef void move(self, Py_ssize_t mode, const double* moments, const double* covariance,
                   const double* root, double* moved, double* scatter) noexcept nogil:
        cdef Py_ssize_t term, i, j, size = self.layout.dims[mode], square = size * size
        cdef double* upper = self.system
        cdef double* best = self.scratch + 2 * square
        cdef double* current
        for term in range(self.layout.n_terms):
            current = self.stack + term * square
            self.solve(mode, moments, term + 1, 1)
            back_substitute(size, size, upper, 2 * size, upper + size, 2 * size)
            for i in range(size):
                clear(i, upper + 2 * i * size)
                for j in range(size):
                    best[i * size + j] = current[i * size + j] + upper[(2 * i + 1) * size + j]
            if self.ranks[mode] < size and not self.truncate(size, self.ranks[mode], covariance,
                                                             root, best):
                # The solver rejects a sweep whose objective is not finite.
                for i in range(square):
                    best[i] = NAN
            for i in range(square):
                current[i], best[i] = best[i], best[i] - current[i]
            self.whiten(size, root, best, moved + term * square)
            self.measure(mode, moments, scatter)

    cdef void whiten(self, Py_ssize_t size, const double* root, const double* x,
                     double* out) noexcept nogil:
        """out <- U @ x @ R.T."""
        gemm(size, size, size, self.system, 2 * size, 1, x, size, self.scratch, size, SET)
        dots(1, size, size, size, self.scratch, root, out, size, SET)

    cdef bint truncate(self, Py_ssize_t size, Py_ssize_t rank, const double* covariance,
                       const double* root, double* x) noexcept nogil:
        """x <- x @ Q.T @ Q @ S, where Q = V @ R and the rows of V are the leading directions.

        Returns whether LAPACK found them.
        """
        cdef double* first = self.scratch
        cdef double* second = self.scratch + size * size
        cdef double* third = self.scratch + 3 * size * size
        self.whiten(size, root, x, second)
        gemm(size, size, size, second, 1, size, second, size, first, size, SET)
        if eigenvectors(size, first, third):
            return False
        gemm(rank, size, size, first + (size - rank) * size, size, 1, root, size, second, size, SET)
        dots(1, size, rank, size, x, second, first, rank, SET)
        gemm(rank, size, size, second, size, 1, covariance, size, third, size, SET)
        gemm(size, size, rank, first, rank, 1, third, size, x, size, SET)
        return True
