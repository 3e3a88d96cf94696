"""The engine and the step for terms that are linear in their coefficients.

Each such term multiplies a *view* of a lagged tensor, cell by cell, by a coefficient that some
group of cells shares. So least squares needs only the inner products over time of those
*columns*, one for each view and lag, summed within each group. Nothing has size d x d.
"""

from tenar._core.linalg cimport (
    ADD, SUBTRACT, add_lower_dots, add_weighted, back_substitute, cholesky, clear, copy, dot,
    gemm, mirror_lower,
)
from tenar._core.memory cimport Arena

cdef enum:
    BLOCK = 128  # times that are laid side by side for a matrix product


cdef struct View:
    const double* values  # a row for each time
    const double* shift
    const Py_ssize_t* places  # in a row, of each cell's value
    Py_ssize_t width


cdef struct Columns:
    Py_ssize_t count, lead, length
    const double** starts  # each column's first value, in one cell's gathered views
    Py_ssize_t* earlier  # the column of the same view with a lag one less, or -1


cdef void add_ends(const Columns* columns, double* out, double* scratch) noexcept nogil:
    """Add to a lower triangle what `slide` makes into inner products.

    A pair of columns differs from the pair one lag before by its two ends, so only those are added.
    """
    cdef Py_ssize_t a, b, n = columns.count, rows = columns.length - columns.lead
    cdef const double* u
    clear(4 * n, scratch)
    for a in range(n):
        u = columns.starts[a]
        if columns.earlier[a] >= 0:
            scratch[a], scratch[n + a] = u[0], u[rows]
            scratch[2 * n + a], scratch[3 * n + a] = u[0], -u[rows]
            continue
        for b in range(n):
            if b <= a or columns.earlier[b] >= 0:
                out[max(a, b) * n + min(a, b)] += dot(rows, u, columns.starts[b])
    gemm(n, n, 2, scratch, 1, n, scratch + 2 * n, n, out, n, ADD)


cdef void slide(const Columns* columns, double* out) noexcept nogil:
    cdef Py_ssize_t a, b, i, j, n = columns.count
    for a in range(n):
        i = columns.earlier[a]
        for b in range(a + 1 if i >= 0 else 0):
            j = columns.earlier[b]
            if j >= 0:
                out[a * n + b] += out[max(i, j) * n + min(i, j)]


cdef void multiply(const Columns* columns, const double* roots, double* out,
                   double* scratch) noexcept nogil:
    """Add the inner products, with each time multiplied by its root weight if there are any."""
    cdef Py_ssize_t a, size, done = 0, n = columns.count, rows = columns.length - columns.lead
    while done < rows:
        size = min(<Py_ssize_t>BLOCK, rows - done)
        for a in range(n):
            if roots == NULL:
                copy(size, columns.starts[a] + done, scratch + a * size)
            else:
                clear(size, scratch + a * size)
                add_weighted(size, 1, columns.starts[a] + done, roots + done, scratch + a * size)
        add_lower_dots(1, n, size, scratch, out, n)
        done += size


def add_inner_products(views, shifts, places, double unit, column_views, column_lags,
                       Py_ssize_t lead, roots, groups, out):
    """Add each cell's inner products, over the rows from `lead` on, to out[groups[cell]].

    Column a of a cell at time t is (views[v][t - lag, p] - shifts[v][p]) * unit, for its view v
    and lag, with p = places[v][cell]. Columns are in order of lag. `roots`, if not None, holds
    the square root of each time's weight. Only lower triangles are written.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t v, a, b, t, cell, place, fresh = 0
    cdef Py_ssize_t n_views = len(views), n = len(column_lags), cells = len(groups)
    cdef Py_ssize_t length = len(views[0])
    cdef const Py_ssize_t* view_of = arena.read_indices(column_views, n, n_views)
    cdef const Py_ssize_t* lag = arena.read_indices(column_lags, n, lead + 1)
    cdef const Py_ssize_t* group = arena.read_indices(groups, cells, len(out))
    cdef const double* root = NULL
    cdef double* grams = arena.write(out, len(out) * n * n)
    cdef double* gathered = arena.doubles(n_views * length)
    cdef double* gram = arena.doubles(n * n)
    cdef double* scratch = arena.doubles(n * BLOCK)
    cdef double* target
    cdef bint slides
    cdef View* view = <View*>arena.take(n_views * sizeof(View))
    cdef Columns columns = Columns(n, lead, length, <const double**>arena.take(n * sizeof(void*)),
                                   arena.indices([-1] * n))
    if roots is not None:
        root = arena.read(roots, length - lead)
    for v in range(n_views):
        view[v].width = len(shifts[v])
        view[v].values = arena.read(views[v], length * view[v].width)
        view[v].shift = arena.read(shifts[v], view[v].width)
        view[v].places = arena.read_indices(places[v], cells, view[v].width)
    with nogil:
        for a in range(n):
            columns.starts[a] = gathered + view_of[a] * length + lead - lag[a]
            for b in range(a):
                if view_of[b] == view_of[a] and lag[b] + 1 == lag[a]:
                    columns.earlier[a] = b
            fresh += columns.earlier[a] < 0
        slides = root == NULL and 5 * fresh <= n + 4
        clear(n * n, gram)
        for cell in range(cells):
            for v in range(n_views):
                place = view[v].places[cell]
                if cell and place == view[v].places[cell - 1]:
                    continue
                for t in range(length):
                    gathered[v * length + t] = (
                        view[v].values[t * view[v].width + place] - view[v].shift[place]) * unit
            if slides:
                add_ends(&columns, gram, scratch)
            else:
                multiply(&columns, root, gram, scratch)
            if cell + 1 < cells and group[cell + 1] == group[cell]:
                continue
            if slides:
                slide(&columns, gram)
            target = grams + group[cell] * n * n
            for a in range(n):
                for b in range(a + 1):
                    target[a * n + b] += gram[a * n + b]
            clear(n * n, gram)


def solve_inner(grams, columns, unknowns, penalties, Py_ssize_t n_local, out):
    """Find the coefficients of least penalised squares, and return their sum of squares.

    Column 0 of grams[group] is the response. Term a multiplies column columns[a] by
    out[unknowns[group, a]], at a cost of penalties[group, a] times its square. No two groups share
    an unknown of the first `n_local` terms, so those are eliminated group by group. The shared
    unknowns come first in out.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t g, a, b, i, j, n_groups = len(grams), side = grams.shape[1], n = len(columns)
    cdef Py_ssize_t width = n + 1, rest = n - n_local, shared = len(out) - n_groups * n_local
    cdef double* gram = arena.write(grams, n_groups * side * side)
    cdef const Py_ssize_t* column = arena.read_indices(columns, n, side)
    cdef const Py_ssize_t* unknown = arena.read_indices(unknowns, n_groups * n, len(out))
    cdef const double* penalty = arena.read(penalties, n_groups * n)
    cdef double* theta = arena.write(out, len(out))
    cdef double* system = arena.doubles(n * width)
    cdef double* kept = arena.doubles(n_groups * n_local * width)
    cdef double* normal = arena.doubles(shared * (shared + 1))
    cdef double* scratch = arena.doubles(max(shared, n, side))
    cdef double* top
    cdef const double* block
    cdef double squares = 0
    with nogil:
        clear(shared * (shared + 1), normal)
        for g in range(n_groups):
            mirror_lower(side, gram + g * side * side)
            top = kept + g * n_local * width
            for a in range(n):
                block = gram + (g * side + column[a]) * side
                for b in range(n):
                    system[a * width + b] = block[column[b]]
                system[a * width + n] = block[0]
                system[a * width + a] += penalty[g * n + a]
            cholesky(n_local, width, system, scratch)
            copy(n_local * width, system, top)
            if n_local and rest:
                gemm(rest, rest + 1, n_local, top + n_local, 1, width, top + n_local, width,
                     system + n_local * (width + 1), width, SUBTRACT)
            for a in range(n_local, n):
                i = unknown[g * n + a]
                normal[i * (shared + 1) + shared] += system[a * width + n]
                for b in range(a, n):
                    j = unknown[g * n + b]
                    normal[min(i, j) * (shared + 1) + max(i, j)] += system[a * width + b]
        cholesky(shared, shared + 1, normal, scratch)
        back_substitute(shared, 1, normal, shared + 1, normal + shared, shared + 1)
        for i in range(shared):
            theta[i] = normal[i * (shared + 1) + shared]
        for g in range(n_groups):
            top = kept + g * n_local * width
            for a in range(n_local):
                for b in range(n_local, n):
                    top[a * width + n] -= top[a * width + b] * theta[unknown[g * n + b]]
            back_substitute(n_local, 1, top, width, top + n, width)
            for a in range(n_local):
                theta[unknown[g * n + a]] = top[a * width + n]
            clear(side, scratch)
            scratch[0] = 1
            for a in range(n):
                scratch[column[a]] -= theta[unknown[g * n + a]]
            for a in range(side):
                squares += scratch[a] * dot(side, gram + (g * side + a) * side, scratch)
    return squares
