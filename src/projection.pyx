"""PROJ: the projection of the unrestricted VAR. Li and Xiao, section 3.3.

Fit the VAR of equation (2), then find the sum of Kronecker products nearest to each lag's
matrix, equation (12). Rearranged, that is a best low-rank approximation, equation (13): an SVD
for two modes, and a CP decomposition for more. Taken roughly, it is the other estimators' first
start.
"""

from libc.math cimport INFINITY, fabs, sqrt

from tenar._core.canonical cimport make_canonical
from tenar._core.contraction cimport MomentEngine
from tenar._core.design cimport Design
from tenar._core.engine cimport Layout, rearranged_places, slot
from tenar._core.linalg cimport (
    SET, add_lower_product, add_scaled, back_substitute, cholesky, clear, copy, dot, dots, gemm,
    mirror_lower, scale, set_identity, singular_scratch, singular_vectors,
)
from tenar._core.memory cimport Arena, Buffer
from tenar._core.plan cimport RANDOM, contraction_cost
from tenar._core.search cimport Search
from tenar._core.solver cimport CONVERGED, Limits, Solver
from tenar._core.starts cimport Starts, make_definite, set_identities
from tenar._core.sums cimport position
from tenar._core.team cimport Team

from tenar._core.engine import layout_of

# Steps of the power method in the hierarchical SVD. One is exact for a separable covariance.
cdef Py_ssize_t POWER_STEPS = 2


cdef void rearrange(Py_ssize_t cells, const double* matrix, Py_ssize_t ld, const Py_ssize_t* rows,
                    const Py_ssize_t* columns, double* out) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double* target
    for i in range(cells):
        target = out + rows[i]
        for j in range(cells):
            target[columns[j]] = matrix[i * ld + j]


cdef class Projector:
    """Finds the `rank` terms whose sum is nearest to a matrix, which is given transposed.

    That is least squares on white noise, whose second moment is a ridge of one. So the CP
    decomposition runs on the solver and the engine that everything else does.
    """

    def __init__(self, tuple shape, Py_ssize_t rank, seed, Team team):
        self.layout, self.team, self.room = layout_of(shape, (1,) * rank), team, Buffer()
        self.engine = MomentEngine(self.layout, False, team, False)
        self.search = Search(Solver(self.engine), Starts(self.layout, seed))
        self.search.solver.seconds = contraction_cost(self.layout, 2, False)
        self.search.side_by_side = not self.engine.shared

    cdef double* pose(self, const double* transposed, Py_ssize_t ld, const Py_ssize_t* places,
                      Py_ssize_t extra) noexcept nogil:
        """Set up the problem, and return its tensor. So many `extra` doubles follow that."""
        cdef Py_ssize_t i, cells = self.layout.cells
        cdef double* tensor = self.team.reserve(self.room, cells * cells + extra + cells)
        if tensor == NULL:
            return NULL
        cdef double* ones = tensor + cells * cells + extra
        rearrange(cells, transposed, ld, places + cells, places, tensor)
        for i in range(cells):
            ones[i] = 1
        self.engine.blocks[0].tensor, self.search.solver.ridge = tensor, ones
        self.search.solver.total = max(dot(cells * cells, tensor, tensor), 1e-300)
        self.search.count = 0
        self.search.starts.rewind()
        return tensor

    cdef const double* roughly(self, const double* transposed, Py_ssize_t ld,
                               const Py_ssize_t* places) noexcept nogil:
        """Return a state that is only as precise as a start needs, or NULL."""
        # With two modes the projection has a single optimum, so one start is enough.
        cdef Py_ssize_t count = 1 if self.layout.n_wide < 3 else 2
        if (self.pose(transposed, ld, places, 0) == NULL or self.engine.open(False) < 0
                or self.search.add(count, RANDOM) == NULL):
            return NULL
        self.search.starts.random(count, self.search.states)
        if self.search.descend(0, count, Limits(1e-2, 25, INFINITY, 0)) < 0:
            return NULL
        return self.search.states + self.search.lowest() * self.layout.size

    cdef const double* exactly(self, const double* transposed, Py_ssize_t ld,
                               const Py_ssize_t* places) noexcept nogil:
        """Return the nearest state, or NULL."""
        cdef Py_ssize_t i, size = self.layout.cells * self.layout.cells
        cdef Py_ssize_t m = self.layout.widest * self.layout.widest, n = size // m
        cdef Py_ssize_t k = min(m, n), last = self.layout.n_modes - 1
        cdef bint by_svd = self.layout.n_wide < 3
        cdef double largest = 0
        cdef double* tensor = self.pose(transposed, ld, places,
                                        k * (m + n + 1) + singular_scratch(m, n) if by_svd else 0)
        if tensor == NULL or self.search.add(1, RANDOM) == NULL:
            return NULL
        if by_svd:
            self.converged = self.decompose(tensor, self.search.states) == 0
            return self.search.states
        for i in range(size):
            largest = max(largest, fabs(tensor[i]))
        scale(size, 1 / (largest or 1), tensor)
        self.search.solver.total = max(dot(size, tensor, tensor), 1e-300)
        self.search.starts.random(1, self.search.states)
        if self.engine.open(False) < 0 or self.search.run(0, 1e-10, 5000) < 0:
            return NULL
        cdef double* state = self.search.states + self.search.best * self.layout.size
        scale(self.layout.size - slot(self.layout, last, 1), largest or 1,
              state + slot(self.layout, last, 1))
        self.converged = self.search.outcomes[self.search.best].status == CONVERGED
        return state

    cdef int decompose(self, double* tensor, double* state) noexcept nogil:
        """Write the SVD's terms, where at most two modes have more than one slice."""
        cdef Py_ssize_t i, mode, term, first = 0, second = -1
        for mode in range(self.layout.n_modes - 1, -1, -1):
            if self.layout.dims[mode] > 1:
                first, second = mode, mode if second < 0 else second
        cdef Py_ssize_t size = self.layout.cells * self.layout.cells
        cdef Py_ssize_t m = self.layout.dims[first] * self.layout.dims[first], n = size // m
        cdef Py_ssize_t k = min(m, n)
        cdef double* left = tensor + size
        cdef double* right = left + m * k
        cdef double* values = right + k * n
        cdef int status = singular_vectors(m, n, tensor, left, values, right, values + k)
        set_identities(self.layout, state)
        for term in range(self.layout.n_terms):
            for i in range(m):
                state[slot(self.layout, first, term + 1) + i] = (
                    left[i * k + term] * values[term] * (right[term] if n == 1 else 1))
            if n > 1:
                copy(n, right + term * n, state + slot(self.layout, second, term + 1))
        return status


cdef class Var:
    """The least-squares VAR of a design, and a state near it.

    If `exact` it is PROJ's, and has every lag. Otherwise it has only those with terms, and is
    fitted once for all the models that share them.
    """

    def __init__(self, Design design, Layout layout, bint exact, bint with_noise, seed, Team team):
        cdef Py_ssize_t i
        cdef tuple lags = (design.lags if exact else layout.used_lags)[1:]
        self.design, self.layout, self.team, self.arena = design, layout, team, Arena()
        self.exact, self.with_noise, self.room = exact, with_noise, Buffer()
        self.n_lags, self.lags = len(lags), self.arena.indices((*lags, 0))
        self.ld = (self.n_lags + 1) * layout.cells
        self.system, self.held = design.buffer((lags, exact, with_noise)), []
        self.projectors = <void**>self.arena.take(len(lags) * sizeof(void*))
        for i in range(self.n_lags):
            self.projectors[i] = NULL
            if rank := layout.term_lags.count(lags[i]):
                self.held.append(Projector(design.shape, rank, seed if exact else 0, team))
                self.projectors[i] = <void*>self.held[len(self.held) - 1]

    cdef int fit(self) noexcept nogil:
        """Leave each lag's matrix, transposed and stacked, in the last columns of `system`."""
        cdef Py_ssize_t size = (self.n_lags + self.with_noise) * self.layout.cells * self.ld
        cdef double* system
        if self.system.claim():
            system = self.team.reserve(self.system, size + 1 + self.ld)
            if self.system.settle(-1 if system == NULL else self.solve(system)) < 0:
                return -1
        self.singular = self.system.values[size] > 0
        return 0

    cdef int solve(self, double* system) noexcept nogil:
        """With noise, the last block is minus the residuals' scatter. After it comes the number
        of regressors that depend on others.
        """
        cdef Py_ssize_t i, cells = self.layout.cells, ld = self.ld, n = ld - cells
        cdef double* dependent = system + (n + self.with_noise * cells) * ld
        cdef double* corner = system + n * (ld + 1)
        if self.design.write_blocks(self.n_lags + self.with_noise, self.n_lags + 1, self.lags,
                                    False, system, self.team) < 0:
            return -1
        dependent[0] = cholesky(n, ld, system, dependent + 1)
        if self.with_noise:
            for i in range(cells):
                scale(cells, -1, corner + i * ld)
            add_lower_product(0, cells, n, system + n, ld, system + n, ld, corner, ld)
        back_substitute(n, cells, system, ld, system + n, ld)
        return self.least_norm(system) if self.exact and dependent[0] else 0

    cdef int least_norm(self, double* system) noexcept nogil:
        """Take from the slopes their part along the combinations of regressors that are zero."""
        cdef Py_ssize_t _, i, j, found = 0, cells = self.layout.cells, ld = self.ld, n = ld - cells
        for j in range(n):
            found += system[j * (ld + 1)] == 0
        cdef double* basis = self.team.reserve(self.room, found * n + cells)
        if basis == NULL:
            return -1
        cdef double* null = basis
        cdef double* overlap = basis + found * n
        for j in range(n):
            if system[j * (ld + 1)] != 0:
                continue
            clear(n, null)
            for i in range(j):
                null[i] = -system[i * ld + j]
            back_substitute(j, 1, system, ld, null, 1)
            null[j] = 1
            for _ in range(2):
                for i in range((null - basis) // n):
                    add_scaled(n, -dot(n, null, basis + i * n), basis + i * n, null)
            scale(n, 1 / sqrt(dot(n, null, null)), null)
            gemm(1, cells, n, null, n, 1, system + n, ld, overlap, cells, SET)
            for i in range(j + 1):
                add_scaled(cells, -null[i], overlap, system + i * ld + n)
            null += n
        return 0

    cdef int project(self, double* state) noexcept nogil:
        """Write the terms nearest to each lag's matrix, and covariances near the residuals'."""
        cdef Py_ssize_t i, mode, rank, first, cells = self.layout.cells
        cdef const double* slopes
        cdef const double* found
        if self.fit() < 0:
            return -1
        set_identities(self.layout, state)
        self.converged = True
        for i in range(self.n_lags):
            if self.projectors[i] == NULL:
                continue
            slopes = self.system.values + (i * cells + 1) * self.ld - cells
            if self.exact:
                found = (<Projector>self.projectors[i]).exactly(slopes, self.ld, self.design.places)
                self.converged &= (<Projector>self.projectors[i]).converged
            else:
                found = (<Projector>self.projectors[i]).roughly(slopes, self.ld, self.design.places)
            if found == NULL:
                return -1
            rank = (<Projector>self.projectors[i]).layout.n_terms
            first = position(self.layout.n_terms + 1, self.layout.lags, self.lags[i])
            for mode in range(self.layout.n_modes):
                copy(rank * self.layout.dims[mode] * self.layout.dims[mode],
                     found + slot((<Projector>self.projectors[i]).layout, mode, 1),
                     state + slot(self.layout, mode, first))
        return self.split_noise(state) if self.with_noise else 0

    cdef int split_noise(self, double* state) noexcept nogil:
        """Write one covariance a mode, each of unit size and safely positive definite.

        One mode at a time is split off by the leading singular pair, which is the hierarchical
        SVD. Power iteration from the identity finds that pair, and keeps each side semi-definite.
        """
        cdef Py_ssize_t i, mode, _, size, cells = self.layout.cells, length = cells * cells
        cdef const double* corner = self.system.values + (self.ld - cells) * (self.ld + 1)
        cdef double* tensor = self.team.reserve(self.room, 2 * length)
        cdef double* rest = tensor + length
        cdef double* factor
        if tensor == NULL:
            return -1
        clear(length, rest)
        for i in range(cells):
            add_scaled(i + 1, -1, corner + i * self.ld, rest + i * cells)
        mirror_lower(cells, rest)
        rearrange(cells, rest, cells, self.design.places, self.design.places + cells, tensor)
        for mode in range(self.layout.n_modes):
            size, factor = self.layout.dims[mode], state + slot(self.layout, mode, 0)
            length //= size * size
            set_identity(size, factor)
            for _ in range(POWER_STEPS + 1):
                scale(size * size, 1 / (sqrt(dot(size * size, factor, factor)) or 1), factor)
                gemm(1, length, size * size, factor, size * size, 1, tensor, length, rest, length,
                     SET)
                dots(1, 1, size * size, length, rest, tensor, factor, size * size, SET)
            make_definite(size, factor)
            tensor, rest = rest, tensor
        return 0


def nearest_terms(matrix, tuple shape, Py_ssize_t rank, threads):
    """Return each mode's matrices in the `rank` terms whose sum is nearest to a matrix."""
    cdef Arena arena = Arena()
    cdef Projector projector = Projector(shape, rank, 0, Team(threads))
    cdef Py_ssize_t cells = projector.layout.cells
    cdef const double* transposed = arena.read(matrix.T.copy(), cells * cells)
    cdef Py_ssize_t* places = <Py_ssize_t*>arena.take(2 * cells * sizeof(Py_ssize_t))
    cdef const double* found
    with nogil:
        rearranged_places(projector.layout.n_modes, projector.layout.dims, places)
        found = projector.exactly(transposed, cells, places)
    projector.team.check()
    make_canonical(projector.layout, <double*>found, True)
    return projector.layout.unpack(found)[1]
