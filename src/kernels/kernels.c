/* Register-tiled matrix products for operands too small or thin for BLAS.
 *
 * Nothing is packed: callers block their work so that operands are in cache.
 * The tile functions take their shape as constants and are always inlined, so
 * each shape compiles to its own loop with every accumulator in a register.
 */
#include "kernels.h"
#include "simd.h"

typedef ptrdiff_t idx;

/* product: tiles of up to 4 rows by 3 vectors, which is 12 accumulators, 3
 * vectors of b and 1 broadcast of a. One or two rows leave room for 6 vectors. */

typedef struct {
    idx m, k, a_row, a_col, ldb, ldc;
    int store;
} product_layout;

/* `tail` is the count of doubles in the last vector, or 0 if it is full. */
INLINE void product_tile(const int rows, const int vectors, const int tail,
                         const product_layout *s, const double *a, const double *b, double *c)
{
    vec sum[4][6], column[6];
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < vectors; j++)
            sum[i][j] = splat(0);

    for (idx l = 0; l < s->k; l++) {
        const double *from = b + l * s->ldb;
        UNROLL for (int j = 0; j < vectors; j++)
            column[j] = tail && j == vectors - 1 ? load_first(from + j * LANES, tail)
                                                 : load(from + j * LANES);
        UNROLL for (int i = 0; i < rows; i++) {
            const vec weight = splat(a[i * s->a_row + l * s->a_col]);
            UNROLL for (int j = 0; j < vectors; j++)
                sum[i][j] = muladd(weight, column[j], sum[i][j]);
        }
    }

    const vec sign = splat(s->store == TN_SUBTRACT ? -1 : 1);
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < vectors; j++) {
            double *to = c + i * s->ldc + j * LANES;
            const int partial = tail && j == vectors - 1;
            vec value = sum[i][j];
            if (s->store != TN_SET)
                value = muladd(sign, value, partial ? load_first(to, tail) : load(to));
            if (partial)
                save_first(to, value, tail);
            else
                save(to, value);
        }
}

/* All rows of one panel of columns. Five rows go as 3 + 2, not 4 + 1. */
INLINE void product_panel(const int vectors, const int tail,
                          const product_layout *s, const double *a, const double *b, double *c)
{
    idx i = 0;
    for (; s->m - i >= 4 && s->m - i != 5; i += 4)
        product_tile(4, vectors, tail, s, a + i * s->a_row, b, c + i * s->ldc);
    if (s->m - i >= 3) {
        product_tile(3, vectors, tail, s, a + i * s->a_row, b, c + i * s->ldc);
        i += 3;
    }
    if (s->m - i == 2)
        product_tile(2, vectors, tail, s, a + i * s->a_row, b, c + i * s->ldc);
    else if (s->m - i == 1)
        product_tile(1, vectors, tail, s, a + i * s->a_row, b, c + i * s->ldc);
}

/* Each panel shape is a function of its own, so that a tiny product does not
 * pay for the set-up of shapes that it never uses. */
#if defined(__GNUC__)
#define PANEL static __attribute__((noinline)) void
#else
#define PANEL static void
#endif
#define DEFINE_PANELS(vectors)                                                          \
    PANEL full_##vectors(const product_layout *s, const double *a, const double *b,     \
                         double *c, int tail)                                           \
    {                                                                                   \
        const product_layout local = *s;                                                \
        product_panel(vectors, 0, &local, a, b, c);                                     \
    }                                                                                   \
    PANEL ragged_##vectors(const product_layout *s, const double *a, const double *b,   \
                           double *c, int tail)                                         \
    {                                                                                   \
        const product_layout local = *s;                                                \
        if (tail)                                                                       \
            product_panel(vectors, tail, &local, a, b, c);                              \
    }
DEFINE_PANELS(1)
DEFINE_PANELS(2)
DEFINE_PANELS(3)

/* The whole 6-vector panels of one or two rows. */
PANEL thin_panels(const product_layout *s, idx n, const double *a, const double *b, double *c)
{
    const product_layout local = *s;
    for (idx j = 0; j < n; j += 6 * LANES)
        if (local.m == 1)
            product_tile(1, 6, 0, &local, a, b + j, c + j);
        else
            product_tile(2, 6, 0, &local, a, b + j, c + j);
}

static void product(idx m, idx n, idx k, const double *a, idx a_row, idx a_col,
                    const double *b, idx ldb, double *c, idx ldc, int store,
                    idx batch, idx b_step, idx c_step)
{
    static void (*const last_panel[3][2])(const product_layout *, const double *,
                                          const double *, double *, int) = {
        {full_1, ragged_1}, {full_2, ragged_2}, {full_3, ragged_3}};
    const product_layout s = {m, k, a_row, a_col, ldb, ldc, store};
    const idx thin = m == 1 || m == 2 ? n - n % (6 * LANES) : 0;
    const int tail = (int)((size_t)n % LANES);

    for (idx item = 0; item < batch; item++) {
        const double *from = b + item * b_step;
        double *to = c + item * c_step;
        idx j = thin, left = (n - thin + LANES - 1) / LANES;
        if (thin)
            thin_panels(&s, thin, a, from, to);
        for (; left > 4; left -= 3, j += 3 * LANES)
            full_3(&s, a, from + j, to + j, 0);
        if (left == 4) {
            full_2(&s, a, from + j, to + j, 0);
            left = 2;
            j += 2 * LANES;
        }
        if (left)
            last_panel[left - 1][tail != 0](&s, a, from + j, to + j, tail);
    }
}

/* dots: tiles of up to 3 rows of a by 4 rows of b. Vectors run along k and
 * through the whole batch, and are summed across only at the end. */

typedef struct {
    idx k, ld, ldc, batch, step;
    int store;
} dots_layout;

INLINE void dots_step(const int rows, const int columns, const int tail, idx ld,
                      const double *a, const double *b, vec sum[3][4])
{
    vec row[3];
    UNROLL for (int i = 0; i < rows; i++)
        row[i] = tail ? load_first(a + i * ld, tail) : load(a + i * ld);
    UNROLL for (int j = 0; j < columns; j++) {
        const vec other = tail ? load_first(b + j * ld, tail) : load(b + j * ld);
        UNROLL for (int i = 0; i < rows; i++)
            sum[i][j] = muladd(row[i], other, sum[i][j]);
    }
}

INLINE void dots_tile(const int rows, const int columns,
                      const dots_layout *s, const double *a, const double *b, double *c)
{
    const int tail = (int)((size_t)s->k % LANES);
    const idx body = s->k - tail;
    vec sum[3][4];
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < columns; j++)
            sum[i][j] = splat(0);

    for (idx item = 0; item < s->batch; item++)
        for (idx l = item * s->step, end = l + body; l < end; l += LANES)
            dots_step(rows, columns, 0, s->ld, a + l, b + l, sum);
    if (tail)
        for (idx item = 0, l = body; item < s->batch; item++, l += s->step)
            dots_step(rows, columns, tail, s->ld, a + l, b + l, sum);

    const double sign = s->store == TN_SUBTRACT ? -1 : 1;
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < columns; j++) {
            double *to = c + i * s->ldc + j;
            *to = s->store == TN_SET ? total(sum[i][j]) : *to + sign * total(sum[i][j]);
        }
}

#define DEFINE_STRIP(rows)                                                              \
    PANEL strip_##rows(const dots_layout *s, idx n, const double *a, const double *b,   \
                       double *c)                                                       \
    {                                                                                   \
        const dots_layout local = *s;                                                   \
        idx j = 0;                                                                      \
        for (; n - j >= 4; j += 4)                                                      \
            dots_tile(rows, 4, &local, a, b + j * local.ld, c + j);                     \
        if (n - j == 3)                                                                 \
            dots_tile(rows, 3, &local, a, b + j * local.ld, c + j);                     \
        else if (n - j == 2)                                                            \
            dots_tile(rows, 2, &local, a, b + j * local.ld, c + j);                     \
        else if (n - j == 1)                                                            \
            dots_tile(rows, 1, &local, a, b + j * local.ld, c + j);                     \
    }
DEFINE_STRIP(1)
DEFINE_STRIP(2)
DEFINE_STRIP(3)

static void dots(idx m, idx n, idx k, const double *a, const double *b, idx ld,
                 double *c, idx ldc, int store, idx batch, idx step)
{
    const dots_layout s = {k, ld, ldc, batch, step, store};
    idx i = 0;
    for (; m - i >= 3 && m - i != 4; i += 3)
        strip_3(&s, n, a + i * ld, b, c + i * ldc);
    for (; m - i >= 2; i += 2)
        strip_2(&s, n, a + i * ld, b, c + i * ldc);
    if (m - i == 1)
        strip_1(&s, n, a + i * ld, b, c + i * ldc);
}

/* Element-wise loops, which the compiler vectorises for each build. */

static void centre(idx n, const double *restrict x, const double *restrict shift, double unit,
                   double *restrict y)
{
    for (idx i = 0; i < n; i++)
        y[i] = (x[i] - shift[i]) * unit;
}

static void combine(idx n, const double *x, double sign, const double *y, double *restrict z)
{
    for (idx i = 0; i < n; i++)
        z[i] = x[i] + sign * y[i];
}

static void add_weighted(idx n, double sign, const double *restrict x, const double *restrict y,
                         double *restrict z)
{
    for (idx i = 0; i < n; i++)
        z[i] += sign * x[i] * y[i];
}

static void survey(idx n, const double *restrict x, const double *restrict y,
                   double *restrict low, double *restrict high, double *restrict squares)
{
    for (idx i = 0; i < n; i++) {
        low[i] = x[i] < low[i] ? x[i] : low[i];
        high[i] = x[i] > high[i] ? x[i] : high[i];
        squares[i] += y[i] * y[i];
    }
}

const tn_kernels TABLE = {NAME, product, dots, centre, combine, add_weighted, survey};
