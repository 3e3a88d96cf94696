"""Steps for structured terms: linear constraints, the lasso, and multiplicative seasons.

As in steps.pyx, X stacks the terms' transposed matrices, and G is the direction of steepest
descent. With C the regressors' mode moments and W the inverse of the mode's noise covariance, a
change D in X changes the objective by trace(W (D.T C D - 2 D.T G)).
"""

from libc.math cimport copysign, fabs, sqrt

from tenar._core.engine cimport Layout, slot
from tenar._core.linalg cimport (
    ADD, SET, SUBTRACT, back_substitute, cholesky, clear, copy, copy_block, dot, dots, gemm, scale,
)
from tenar._core.steps cimport Step


cdef struct Basis:
    # One mode's free parameters. Parameter p adds values[e] to X[rows[e], columns[e]], for e from
    # starts[p] up to starts[p + 1]. No two parameters share an entry.
    Py_ssize_t count
    const Py_ssize_t* starts
    const Py_ssize_t* rows
    const Py_ssize_t* columns
    const double* values
    # The terms, with the `n_full` that the basis leaves unconstrained first.
    const Py_ssize_t* terms
    Py_ssize_t n_full


cdef class RestrictedStep(Step):
    """Has `improve` change X, and then measures the move."""

    cdef double* before
    cdef double* metric  # W
    cdef double* change
    cdef double* product

    def __init__(self, Layout layout):
        super().__init__(layout)
        cdef Py_ssize_t size = layout.n_terms * layout.widest * layout.widest
        self.before, self.change = self.arena.doubles(size), self.arena.doubles(size)
        self.product = self.arena.doubles(size)
        self.metric = self.arena.doubles(layout.widest * layout.widest)

    cdef void improve(self, Py_ssize_t mode, const double* moments, const double* covariance,
                      double* scatter) noexcept nogil:
        pass

    cdef void move(self, Py_ssize_t mode, const double* moments, const double* covariance,
                   const double* root, double* moved, double* scatter) noexcept nogil:
        cdef Py_ssize_t size = self.layout.dims[mode], unknowns = self.layout.n_terms * size
        copy(unknowns * size, self.stack, self.before)
        gemm(size, size, size, root, 1, size, root, size, self.metric, size, SET)
        self.improve(mode, moments, covariance, scatter)
        self.measure(mode, moments, scatter)
        self.weigh_change(mode, moments)
        dots(1, unknowns, size, size, self.product, root, moved, size, SET)

    cdef void weigh_change(self, Py_ssize_t mode, const double* moments) noexcept nogil:
        """Set `product` to U @ D, for the change D that `improve` made and C = U.T @ U."""
        cdef Py_ssize_t i, size = self.layout.dims[mode], unknowns = self.layout.n_terms * size
        for i in range(unknowns * size):
            self.change[i] = self.stack[i] - self.before[i]
        self.solve(mode, moments, 1, self.layout.n_terms)
        upper_times(unknowns, size, self.system, self.change, self.product)


cdef void upper_times(Py_ssize_t n, Py_ssize_t size, double* system, const double* change,
                      double* out) noexcept nogil:
    """out <- U @ change[n, size], for a system[n, n + size] that `cholesky` has factored."""
    cdef Py_ssize_t i
    for i in range(n):
        clear(i, system + i * (n + size))
    gemm(n, size, n, system, n + size, 1, change, size, out, size, SET)


cdef class BasisStep(RestrictedStep):
    """Keeps each matrix in the span of its basis.

    `bases[mode]` holds the arrays of a `Basis`: starts, rows, columns, values, terms and n_full.
    """

    cdef Basis* bases
    cdef Py_ssize_t most
    cdef double* theta

    def __init__(self, Layout layout, bases):
        super().__init__(layout)
        cdef Py_ssize_t mode, size, entries
        cdef Basis* basis
        self.bases = <Basis*>self.arena.take(layout.n_modes * sizeof(Basis))
        for mode, (starts, rows, columns, values, terms, n_full) in enumerate(bases):
            basis, size, entries = self.bases + mode, layout.dims[mode], len(values)
            basis.count, basis.n_full = len(starts) - 1, n_full
            basis.starts = self.arena.read_indices(starts, len(starts), entries + 1)
            basis.rows = self.arena.read_indices(rows, entries, layout.n_terms * size)
            basis.columns = self.arena.read_indices(columns, entries, size)
            basis.values = self.arena.read(values, entries)
            basis.terms = self.arena.read_indices(terms, layout.n_terms, layout.n_terms)
            self.most = max(self.most, basis.count)
        self.theta = self.arena.doubles(self.most)

    cdef void adopt(self, double* state) noexcept nogil:
        """Project a start on the bases. A factor of zero would stay so, and becomes their sum."""
        cdef Py_ssize_t mode, p, e, a, size, term
        cdef const Basis* basis
        cdef double* matrices
        cdef double* alive = self.scratch
        cdef double overlap, norm, value
        for mode in range(self.layout.n_modes):
            basis, size = self.bases + mode, self.layout.dims[mode]
            matrices = state + slot(self.layout, mode, 1)
            clear(self.layout.n_terms, alive)
            for p in range(basis.count):
                overlap = norm = 0
                for e in range(basis.starts[p], basis.starts[p + 1]):
                    overlap += basis.values[e] * matrices[entry(basis, e, size)]
                    norm += basis.values[e] * basis.values[e]
                self.theta[p] = overlap / norm
                alive[term_of(basis, p, size)] += fabs(overlap)
            for a in range(basis.n_full, self.layout.n_terms):
                clear(size * size, matrices + basis.terms[a] * size * size)
            for p in range(basis.count):
                term = term_of(basis, p, size)
                value = self.theta[p] if alive[term] or mode == 0 else 1
                for e in range(basis.starts[p], basis.starts[p + 1]):
                    matrices[entry(basis, e, size)] = value * basis.values[e]


cdef inline Py_ssize_t term_of(const Basis* basis, Py_ssize_t p, Py_ssize_t size) noexcept nogil:
    return basis.rows[basis.starts[p]] // size


cdef inline Py_ssize_t entry(const Basis* basis, Py_ssize_t e, Py_ssize_t size) noexcept nogil:
    """Where an entry of X lies among the terms' own, untransposed, matrices."""
    return (basis.rows[e] // size * size + basis.columns[e]) * size + basis.rows[e] % size


cdef class ConstrainedStep(BasisStep):
    """Moves all terms at once to their least-squares values within the bases.

    The full terms are eliminated first, so the dense system has only the other parameters.
    """

    cdef double* normal
    cdef double* schur
    cdef Py_ssize_t* place  # of each row of X, among those of the constrained terms

    def __init__(self, Layout layout, bases):
        super().__init__(layout, bases)
        cdef Py_ssize_t unknowns = layout.n_terms * layout.widest
        self.normal = self.arena.doubles(self.most * (self.most + 1))
        self.schur = self.arena.doubles(unknowns * (unknowns + layout.widest))
        self.place = self.arena.indices(range(unknowns))

    cdef void improve(self, Py_ssize_t mode, const double* moments, const double* covariance,
                      double* scatter) noexcept nogil:
        cdef const Basis* basis = self.bases + mode
        cdef Py_ssize_t i, j, p, e, size = self.layout.dims[mode]
        cdef Py_ssize_t unknowns = self.layout.n_terms * size, width = unknowns + size
        cdef Py_ssize_t full = basis.n_full * size, rest = unknowns - full
        cdef double* solved = self.system + unknowns
        self.eliminate_full(basis, size, moments)
        self.form_normal(basis, size, rest)
        cholesky(basis.count, basis.count + 1, self.normal, self.theta)
        back_substitute(basis.count, 1, self.normal, basis.count + 1,
                        self.normal + basis.count, basis.count + 1)
        clear(rest * size, self.change)
        for p in range(basis.count):
            for e in range(basis.starts[p], basis.starts[p + 1]):
                self.change[self.place[basis.rows[e]] * size + basis.columns[e]] = (
                    basis.values[e] * self.normal[p * (basis.count + 1) + basis.count])
        copy_block(full, size, solved, width, self.product, size)  # for `weigh_change`
        if full and rest:
            gemm(full, size, rest, self.system + full, width, 1, self.change, size,
                 solved, width, SUBTRACT)
        back_substitute(full, size, self.system, width, solved, width)
        for i in range(unknowns):
            p = self.place[i]
            for j in range(size):
                self.stack[i * size + j] += (
                    self.change[p * size + j] if p >= 0 else solved[(p + full) * width + j])

    cdef void weigh_change(self, Py_ssize_t mode, const double* moments) noexcept nogil:
        """Finish the factorisation that `improve` began, which gave the full terms' rows."""
        cdef const Basis* basis = self.bases + mode
        cdef Py_ssize_t i, p, size = self.layout.dims[mode], unknowns = self.layout.n_terms * size
        cdef Py_ssize_t full = basis.n_full * size, rest = unknowns - full, side = unknowns + size
        # Where the full terms explain a row, what remains of it is rounding error.
        for i in range(unknowns):
            p = self.place[i]
            if p >= 0:
                self.schur[p * (rest + size + 1)] += 1e-13 * moments[(i + size) * (side + 1)]
        cholesky(rest, rest + size, self.schur, self.scratch)
        upper_times(rest, size, self.schur, self.change, self.product + full * size)

    cdef void eliminate_full(self, const Basis* basis, Py_ssize_t size,
                             const double* moments) noexcept nogil:
        """Factor the full terms' rows of [C, G], and leave what remains of the others in schur."""
        cdef Py_ssize_t a, b, i, n = self.layout.n_terms, side = (n + 1) * size
        cdef Py_ssize_t full = basis.n_full * size, rest = n * size - full
        for a in range(n):
            for i in range(size):
                self.place[basis.terms[a] * size + i] = a * size + i - full
            for b in range(n):
                copy_block(size, size,
                           moments + ((basis.terms[a] + 1) * side + basis.terms[b] + 1) * size,
                           side, self.system + (a * side + b) * size, side)
            copy_block(size, size, self.gradient + (basis.terms[a] + 1) * size * size, size,
                       self.system + (a * side + n) * size, side)
        cholesky(full, side, self.system, self.scratch)
        copy_block(rest, rest + size, self.system + full * (side + 1), side,
                   self.schur, rest + size)
        if full and rest:
            gemm(rest, rest + size, full, self.system + full, 1, side, self.system + full, side,
                 self.schur, rest + size, SUBTRACT)

    cdef void form_normal(self, const Basis* basis, Py_ssize_t size,
                          Py_ssize_t rest) noexcept nogil:
        """Write the normal equations of the parameters, one row at a time."""
        cdef Py_ssize_t p, q, e, f, i, width = rest + size, count = basis.count
        cdef const double* row
        cdef const double* weights
        cdef double* out
        if not count:
            return
        gemm(rest, size, size, self.schur + rest, width, 1, self.metric, size,
             self.product, size, SET)
        for p in range(count):
            self.normal[p * (count + 1) + count] = self.overlap(basis, p, size)
        for p in range(count):
            out, e = self.normal + p * (count + 1), basis.starts[p]
            if basis.starts[p + 1] == e + 1:
                row = self.schur + self.place[basis.rows[e]] * width
                weights = self.metric + basis.columns[e] * size
                for q in range(p, count):
                    out[q] = 0
                    for f in range(basis.starts[q], basis.starts[q + 1]):
                        out[q] += (basis.values[e] * basis.values[f]
                                   * row[self.place[basis.rows[f]]] * weights[basis.columns[f]])
                continue
            # A whole known matrix: multiply it out once, in place of each pair of entries.
            clear(size * size, self.scratch)
            for f in range(e, basis.starts[p + 1]):
                self.scratch[basis.rows[f] % size * size + basis.columns[f]] = basis.values[f]
            gemm(size, size, size, self.scratch, size, 1, self.metric, size, self.change, size, SET)
            i = self.place[basis.rows[e] // size * size]
            gemm(rest, size, size, self.schur + i, width, 1, self.change, size,
                 self.product, size, SET)
            for q in range(p, count):
                out[q] = self.overlap(basis, q, size)

    cdef double overlap(self, const Basis* basis, Py_ssize_t p, Py_ssize_t size) noexcept nogil:
        """Return the inner product of a parameter's matrix with `product`."""
        cdef Py_ssize_t e
        cdef double total = 0
        for e in range(basis.starts[p], basis.starts[p + 1]):
            total += basis.values[e] * self.product[
                self.place[basis.rows[e]] * size + basis.columns[e]]
        return total


cdef class LassoStep(BasisStep):
    """Coordinate descent with an L1 penalty on the free entries off the diagonal.

    With rms[k] the Frobenius norm of a term's matrix over sqrt(dk), the penalty is
    2 * strength * sum_k (those entries' L1 norm / dk) * (the product of the other modes' rms).
    It does not depend on how scale is split among the modes. Where a matrix's own rms multiplies
    another's L1 norm, a quadratic that touches it from above stands in, so no update ascends.
    Every parameter must be in the bases, those of full terms too.
    """

    cdef double strength
    cdef double* rms  # by mode and term
    cdef double* l1
    cdef double* thresholds  # by term, for the mode in hand
    cdef double* ridges

    def __init__(self, Layout layout, bases, double strength):
        super().__init__(layout, bases)
        self.strength = strength
        self.rms = self.arena.doubles(layout.n_modes * layout.n_terms)
        self.l1 = self.arena.doubles(layout.n_modes * layout.n_terms)
        self.thresholds = self.arena.doubles(layout.n_terms)
        self.ridges = self.arena.doubles(layout.n_terms)

    cdef double penalty(self, const double* state) noexcept nogil:
        cdef Py_ssize_t mode, a, p, size, n = self.layout.n_terms
        cdef const Basis* basis
        cdef const double* matrices
        cdef double total = 0
        clear(self.layout.n_modes * n, self.l1)
        for mode in range(self.layout.n_modes):
            basis, size = self.bases + mode, self.layout.dims[mode]
            matrices = state + slot(self.layout, mode, 1)
            for a in range(n):
                self.rms[mode * n + a] = sqrt(
                    dot(size * size, matrices + a * size * size, matrices + a * size * size) / size)
            for p in range(basis.count):
                if is_penalised(basis, p, size):
                    self.l1[mode * n + term_of(basis, p, size)] += fabs(
                        matrices[entry(basis, basis.starts[p], size)]) / size
        for mode in range(self.layout.n_modes):
            for a in range(n):
                total += self.l1[mode * n + a] * self.other_norms(a, mode, mode)
        return 2 * self.strength * total

    cdef double other_norms(self, Py_ssize_t a, Py_ssize_t first,
                            Py_ssize_t second) noexcept nogil:
        cdef Py_ssize_t mode
        cdef double result = 1
        for mode in range(self.layout.n_modes):
            if mode != first and mode != second:
                result *= self.rms[mode * self.layout.n_terms + a]
        return result

    cdef void prepare(self, Py_ssize_t mode, const double* state) noexcept nogil:
        cdef Py_ssize_t a, other, n = self.layout.n_terms, size = self.layout.dims[mode]
        cdef double pull, own
        self.penalty(state)
        for a in range(n):
            pull, own = 0, self.rms[mode * n + a]
            for other in range(self.layout.n_modes):
                if other != mode:
                    pull += self.l1[other * n + a] * self.other_norms(a, mode, other)
            self.thresholds[a] = self.strength * self.other_norms(a, mode, mode) / size
            self.ridges[a] = self.strength * pull / (own * size) if own else 0

    cdef void improve(self, Py_ssize_t mode, const double* moments, const double* covariance,
                      double* scatter) noexcept nogil:
        cdef const Basis* basis = self.bases + mode
        cdef Py_ssize_t p, e, f, _, size = self.layout.dims[mode]
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * size
        cdef const double* gram = moments + size * (side + 1)
        cdef double gain, first = 0
        for p in range(basis.count):
            self.theta[p] = 0  # here, each parameter's curvature
            for e in range(basis.starts[p], basis.starts[p + 1]):
                for f in range(basis.starts[p], basis.starts[p + 1]):
                    self.theta[p] += (
                        basis.values[e] * basis.values[f]
                        * gram[basis.rows[e] * side + basis.rows[f]]
                        * self.metric[basis.columns[e] * size + basis.columns[f]])
        for _ in range(200):
            gain = 0
            for p in range(basis.count):
                gain += self.descend(basis, p, size, gram, side)
            first = max(first, gain)
            if gain <= 1e-4 * first:
                return

    cdef double descend(self, const Basis* basis, Py_ssize_t p, Py_ssize_t size,
                        const double* gram, Py_ssize_t side) noexcept nogil:
        """Minimise over one parameter, and return the squared length of the move."""
        cdef Py_ssize_t e = basis.starts[p], i, term = term_of(basis, p, size)
        cdef double* descent = self.gradient + size * size
        cdef double old = self.stack[basis.rows[e] * size + basis.columns[e]] / basis.values[e]
        cdef double target = self.theta[p] * old, curvature = self.theta[p], new, step
        for e in range(basis.starts[p], basis.starts[p + 1]):
            target += basis.values[e] * dot(size, descent + basis.rows[e] * size,
                                            self.metric + basis.columns[e] * size)
            curvature += self.ridges[term] * basis.values[e] * basis.values[e]
        if is_penalised(basis, p, size):
            target = copysign(max(fabs(target) - self.thresholds[term], 0), target)
        new = target / curvature if curvature > 0 else 0
        if new == old:
            return 0
        for e in range(basis.starts[p], basis.starts[p + 1]):
            self.stack[basis.rows[e] * size + basis.columns[e]] = new * basis.values[e]
            step = (new - old) * basis.values[e]
            for i in range(side - size):
                descent[i * size + basis.columns[e]] -= step * gram[basis.rows[e] * side + i]
        return curvature * (new - old) * (new - old)


cdef inline bint is_penalised(const Basis* basis, Py_ssize_t p, Py_ssize_t size) noexcept nogil:
    """Whether a parameter is one entry off the diagonal."""
    cdef Py_ssize_t e = basis.starts[p]
    return basis.starts[p + 1] == e + 1 and basis.rows[e] % size != basis.columns[e]


cdef class SeasonalStep(RestrictedStep):
    """Updates the regular terms A, then the seasonal terms B, of a multiplicative model.

    Term `products[a, s]` is tied to -A[a] @ B[s], with the sign in the first mode. The fit is
    linear in either family given the other, and conjugate gradients solves for it. The
    preconditioner is exact for the regular terms, and for the seasonal ones if A and B commute.
    """

    cdef Py_ssize_t counts[2]
    cdef const Py_ssize_t* members[2]
    cdef const Py_ssize_t* products
    cdef double* inverse
    cdef double* mixing
    cdef double* mixed
    cdef double* residual
    cdef double* direction
    cdef double* image

    def __init__(self, Layout layout, regular, seasonal, products):
        super().__init__(layout)
        cdef Py_ssize_t n = layout.n_terms, size = layout.widest
        cdef Py_ssize_t most = max(len(regular), len(seasonal)) * size
        self.counts[0], self.counts[1] = len(regular), len(seasonal)
        self.members[0] = self.arena.read_indices(regular, len(regular), n)
        self.members[1] = self.arena.read_indices(seasonal, len(seasonal), n)
        self.products = self.arena.read_indices(products, len(regular) * len(seasonal), n)
        self.inverse = self.arena.doubles(2 * most * most)
        self.mixing = self.arena.doubles(n * size * most)
        self.mixed = self.arena.doubles(n * size * most)
        self.residual = self.arena.doubles(most * size)
        self.direction = self.arena.doubles(most * size)
        self.image = self.arena.doubles(most * size)

    cdef void tie(self, Py_ssize_t mode, double* state) noexcept nogil:
        cdef Py_ssize_t a, s, size = self.layout.dims[mode]
        cdef double* target
        for a in range(self.counts[0]):
            for s in range(self.counts[1]):
                target = state + slot(self.layout, mode, self.tied(0, a, s) + 1)
                clear(size * size, target)
                gemm(size, size, size, state + slot(self.layout, mode, self.members[0][a] + 1),
                     size, 1, state + slot(self.layout, mode, self.members[1][s] + 1), size,
                     target, size, ADD if mode else SUBTRACT)

    cdef inline Py_ssize_t tied(self, int family, Py_ssize_t own, Py_ssize_t other) noexcept nogil:
        """Return the product of a family's term with one of the other family."""
        if family:
            return self.products[other * self.counts[1] + own]
        return self.products[own * self.counts[1] + other]

    cdef void improve(self, Py_ssize_t mode, const double* moments, const double* covariance,
                      double* scatter) noexcept nogil:
        self.solve_family(0, mode, moments, covariance)
        self.measure(mode, moments, scatter)
        self.solve_family(1, mode, moments, covariance)

    cdef void solve_family(self, int family, Py_ssize_t mode, const double* moments,
                           const double* covariance) noexcept nogil:
        cdef Py_ssize_t i, _, size = self.layout.dims[mode], unknowns = self.layout.n_terms * size
        cdef Py_ssize_t side = unknowns + size, rows = self.counts[family] * size
        cdef const double* gram = moments + size * (side + 1)
        cdef double length = 0, previous, first = 0, curvature, step
        self.precondition(family, mode, gram, side)
        self.gather(family, mode, self.gradient + size * size, self.residual)
        clear(rows * size, self.direction)
        for _ in range(100):
            gemm(rows, size, rows, self.inverse + rows, 2 * rows, 1, self.residual, size,
                 self.product, size, SET)
            gemm(rows, size, size, self.product, size, 1, covariance, size, self.image, size, SET)
            previous, length = length, dot(rows * size, self.residual, self.image)
            first = max(first, length)
            if not length > 1e-8 * first:
                return
            for i in range(rows * size):
                self.direction[i] = self.image[i] + (
                    length / previous * self.direction[i] if previous else 0)
            self.spread(family, mode, self.direction, self.change)
            gemm(unknowns, size, unknowns, gram, side, 1, self.change, size, self.mixed, size, SET)
            self.gather(family, mode, self.mixed, self.image)
            curvature = dot(rows * size, self.direction, self.image)
            if not curvature > 0:
                return
            step = length / curvature
            for i in range(unknowns * size):
                self.stack[i] += step * self.change[i]
            for i in range(rows * size):
                self.residual[i] -= step * self.image[i]

    cdef void precondition(self, int family, Py_ssize_t mode, const double* gram,
                           Py_ssize_t side) noexcept nogil:
        """Invert the moments of a family's regressors, filtered by the other family."""
        cdef Py_ssize_t own, other, i, size = self.layout.dims[mode], unknowns = side - size
        cdef Py_ssize_t rows = self.counts[family] * size
        clear(unknowns * rows, self.mixing)
        for own in range(self.counts[family]):
            for other in range(self.counts[1 - family]):
                copy_block(size, size, self.stack + self.members[1 - family][other] * size * size,
                           size, self.mixing + (self.tied(family, own, other) * rows + own) * size,
                           rows)
        scale(unknowns * rows, 1 if mode else -1, self.mixing)
        clear(2 * rows * rows, self.inverse)
        for i in range(rows):
            self.mixing[(self.members[family][i // size] * size + i % size) * rows + i] = 1
            self.inverse[i * 2 * rows + rows + i] = 1
        gemm(unknowns, rows, unknowns, gram, side, 1, self.mixing, rows, self.mixed, rows, SET)
        gemm(rows, rows, unknowns, self.mixing, 1, rows, self.mixed, rows,
             self.inverse, 2 * rows, SET)
        cholesky(rows, 2 * rows, self.inverse, self.scratch)
        back_substitute(rows, rows, self.inverse, 2 * rows, self.inverse + rows, 2 * rows)

    cdef void spread(self, int family, Py_ssize_t mode, const double* source,
                     double* out) noexcept nogil:
        """Turn a change in one family into the change in all of X."""
        cdef Py_ssize_t own, other, size = self.layout.dims[mode], square = size * size
        cdef const double* partner
        clear(self.layout.n_terms * square, out)
        for own in range(self.counts[family]):
            copy(square, source, out + self.members[family][own] * square)
            for other in range(self.counts[1 - family]):
                partner = self.stack + self.members[1 - family][other] * square
                gemm(size, size, size, source if family else partner, size, 1,
                     partner if family else source, size,
                     out + self.tied(family, own, other) * square, size, ADD if mode else SUBTRACT)
            source += square

    cdef void gather(self, int family, Py_ssize_t mode, const double* source,
                     double* out) noexcept nogil:
        """Apply the transpose of `spread` to source @ W."""
        cdef Py_ssize_t own, other, size = self.layout.dims[mode], square = size * size
        cdef int store = ADD if mode else SUBTRACT
        cdef const double* partner
        cdef const double* block
        gemm(self.layout.n_terms * size, size, size, source, size, 1, self.metric, size,
             self.product, size, SET)
        for own in range(self.counts[family]):
            copy(square, self.product + self.members[family][own] * square, out)
            for other in range(self.counts[1 - family]):
                partner = self.stack + self.members[1 - family][other] * square
                block = self.product + self.tied(family, own, other) * square
                if family:
                    dots(1, size, size, size, block, partner, out, size, store)
                else:
                    gemm(size, size, size, partner, 1, size, block, size, out, size, store)
            out += square
