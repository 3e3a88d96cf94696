/* Register-tiled matrix products for operands too small or thin for BLAS.
 *
 * Nothing is packed: callers block their work so that operands are in cache.
 * The tile functions take their shape as constants and are always inlined, so
 * each shape compiles to its own loop with every accumulator in a register.
 */
#include "kernels.h"
#include "simd.h"

typedef ptrdiff_t idx;

#if defined(__GNUC__)
#define OUT_OF_LINE static __attribute__((noinline)) void
#else
#define OUT_OF_LINE static void
#endif

/* The next piece of `left`, at most `most` long. The last two pieces are near
 * equal, because a short tile has too few sums to keep the multipliers busy. */
INLINE idx piece(idx left, const idx most)
{
    return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
}

/* What `expect` has announced to this thread. Each tile of a large product asks
 * for a few of its cache lines, so that reading them overlaps the arithmetic. */

typedef struct {
    const double *next;
    idx lines;
} lookahead;

static THREAD_LOCAL lookahead expected;

static void expect(const double *x, idx n)
{
    expected = (lookahead){x, n / 8};
}

INLINE void fetch(lookahead *ahead)
{
    enum { LINES = 3 * LANES / 2 };
    if (ahead && ahead->lines >= LINES) {
        for (int i = 0; i < LINES; i++)
            PREFETCH(ahead->next + 8 * i);
        ahead->next += 8 * LINES;
        ahead->lines -= LINES;
    }
}

/* product: a tile holds its sums, one row of b and one broadcast entry of a.
 * That is 4 rows by 3 vectors in 16 registers, and 6 by 4 or 8 by 3 in 32.
 * One or two rows leave room for THIN vectors. */

#if REGISTERS == 32
#define WIDEST 4
#define TALLEST(vectors) ((vectors) == 4 ? 6 : 8)
#else
#define WIDEST 3
#define TALLEST(vectors) 4
#endif
#define THIN 6

typedef struct {
    idx m, k, a_row, a_col, ldb, ldc;
    int store;
    lookahead *ahead;
} product_layout;

/* `tail` is the count of doubles in the last vector, or 0 if it is full. A lone
 * vector is masked; any other is moved back to overlap the one before it. */
INLINE void product_tile(const int rows, const int vectors, const int tail,
                         const product_layout *s, const double *a, const double *b, double *c)
{
    const int masked = tail && vectors == 1;
    vec sum[8][THIN], column[THIN];
    idx at[THIN];
    UNROLL for (int j = 0; j < vectors; j++) {
        at[j] = j && tail && j == vectors - 1 ? (j - 1) * LANES + tail : j * LANES;
        UNROLL for (int i = 0; i < rows; i++)
            sum[i][j] = splat(0);
    }

    for (idx l = 0; l < s->k; l++) {
        const double *from = b + l * s->ldb;
        UNROLL for (int j = 0; j < vectors; j++)
            column[j] = masked ? load_first(from, tail) : load(from + at[j]);
        UNROLL for (int i = 0; i < rows; i++) {
            const vec weight = splat(a[i * s->a_row + l * s->a_col]);
            UNROLL for (int j = 0; j < vectors; j++)
                sum[i][j] = muladd(weight, column[j], sum[i][j]);
        }
    }

    /* A row of c is read before any of it is written, so the overlap counts once. */
    const vec sign = splat(s->store == TN_SUBTRACT ? -1 : 1);
    UNROLL for (int i = 0; i < rows; i++, c += s->ldc) {
        if (s->store != TN_SET)
            UNROLL for (int j = 0; j < vectors; j++)
                sum[i][j] = muladd(sign, sum[i][j], masked ? load_first(c, tail) : load(c + at[j]));
        UNROLL for (int j = 0; j < vectors; j++)
            if (masked)
                save_first(c, sum[i][j], tail);
            else
                save(c + at[j], sum[i][j]);
    }
}

#define PRODUCT_CASE(rows)                                                              \
    case rows:                                                                          \
        if (rows <= TALLEST(vectors))                                                   \
            product_tile(rows, vectors, tail, s, a + i * s->a_row, b, c + i * s->ldc);  \
        break;

/* All rows of one panel of columns. */
INLINE void product_panel(const int vectors, const int tail,
                          const product_layout *s, const double *a, const double *b, double *c)
{
    for (idx i = 0, rows; i < s->m; i += rows) {
        fetch(s->ahead);
        switch (rows = piece(s->m - i, TALLEST(vectors))) {
            PRODUCT_CASE(1) PRODUCT_CASE(2) PRODUCT_CASE(3) PRODUCT_CASE(4)
            PRODUCT_CASE(5) PRODUCT_CASE(6) PRODUCT_CASE(7) PRODUCT_CASE(8)
        }
    }
}

/* Each panel shape is a function of its own, so that a tiny product does not
 * pay for the set-up of shapes that it never uses. */
#define DEFINE_PANELS(vectors)                                                          \
    OUT_OF_LINE full_##vectors(const product_layout *s, const double *a,                \
                               const double *b, double *c, int tail)                    \
    {                                                                                   \
        const product_layout local = *s;                                                \
        if (vectors <= WIDEST)                                                          \
            product_panel(vectors, 0, &local, a, b, c);                                 \
    }                                                                                   \
    OUT_OF_LINE ragged_##vectors(const product_layout *s, const double *a,              \
                                 const double *b, double *c, int tail)                  \
    {                                                                                   \
        const product_layout local = *s;                                                \
        if (vectors <= WIDEST && tail)                                                  \
            product_panel(vectors, tail, &local, a, b, c);                              \
    }
DEFINE_PANELS(1)
DEFINE_PANELS(2)
DEFINE_PANELS(3)
DEFINE_PANELS(4)

/* The whole THIN panels of one or two rows. */
OUT_OF_LINE thin_panels(const product_layout *s, idx n, const double *a, const double *b,
                        double *c)
{
    const product_layout local = *s;
    for (idx j = 0; j < n; j += THIN * LANES)
        if (local.m == 1)
            product_tile(1, THIN, 0, &local, a, b + j, c + j);
        else
            product_tile(2, THIN, 0, &local, a, b + j, c + j);
}

static void product(idx m, idx n, idx k, const double *a, idx a_row, idx a_col,
                    const double *b, idx ldb, double *c, idx ldc, int store,
                    idx batch, idx b_step, idx c_step)
{
    static void (*const panels[4][2])(const product_layout *, const double *,
                                      const double *, double *, int) = {
        {full_1, ragged_1}, {full_2, ragged_2}, {full_3, ragged_3}, {full_4, ragged_4}};
    lookahead *ahead = batch * n * k >= 1024 ? &expected : NULL;
    const product_layout s = {m, k, a_row, a_col, ldb, ldc, store, ahead};
    const idx thin = m == 1 || m == 2 ? n - n % (THIN * LANES) : 0;
    const int tail = (int)((size_t)n % LANES);

    if (batch == 1 && 0 < n && n <= WIDEST * LANES) {
        panels[(size_t)(n - 1) / LANES][tail != 0](&s, a, b, c, tail);
        return;
    }
    for (idx item = 0; item < batch; item++) {
        const double *from = b + item * b_step;
        double *to = c + item * c_step;
        idx j = thin, left = (n - thin + LANES - 1) / LANES;
        if (thin)
            thin_panels(&s, thin, a, from, to);
        while (left) {
            const idx vectors = piece(left, WIDEST);
            left -= vectors;
            panels[vectors - 1][tail && !left](&s, a, from + j, to + j, tail);
            j += vectors * LANES;
        }
    }
}

/* dots: a tile is 3 rows of a by 4 of b in 16 registers, and 4 by 5 in 32.
 * Vectors run along k and through the whole batch, and are summed across only
 * at the end. */

#if REGISTERS == 32
enum { DOT_ROWS = 4, DOT_COLUMNS = 5 };
#else
enum { DOT_ROWS = 3, DOT_COLUMNS = 4 };
#endif

typedef struct {
    idx k, ld, ldc, batch, step;
    idx runs, between, count, within; /* of the full vectors: the longer loop is innermost */
    int store;
} dots_layout;

/* Add `count` vectors of each row, which lie `stride` apart. */
INLINE void dots_run(const int rows, const int columns, const int tail, idx ld, idx count,
                     idx stride, const double *a, const double *b, vec sum[5][5])
{
    for (; count > 0; count--, a += stride, b += stride) {
        vec row[5];
        UNROLL for (int i = 0; i < rows; i++)
            row[i] = tail ? load_first(a + i * ld, tail) : load(a + i * ld);
        UNROLL for (int j = 0; j < columns; j++) {
            const vec other = tail ? load_first(b + j * ld, tail) : load(b + j * ld);
            UNROLL for (int i = 0; i < rows; i++)
                sum[i][j] = muladd(row[i], other, sum[i][j]);
        }
    }
}

INLINE void dots_tile(const int rows, const int columns,
                      const dots_layout *s, const double *a, const double *b, double *c)
{
    const int tail = (int)((size_t)s->k % LANES);
    const idx body = s->k - tail;
    vec sum[5][5];
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int j = 0; j < columns; j++)
            sum[i][j] = splat(0);

    for (idx run = 0, l = 0; run < s->runs; run++, l += s->between)
        dots_run(rows, columns, 0, s->ld, s->count, s->within, a + l, b + l, sum);
    if (tail)
        dots_run(rows, columns, tail, s->ld, s->batch, s->step, a + body, b + body, sum);

    const double sign = s->store == TN_SUBTRACT ? -1 : 1;
    UNROLL for (int i = 0; i < rows; i++, c += s->ldc)
        UNROLL for (int j = 0; j < columns; j++)
            c[j] = (s->store == TN_SET ? 0 : c[j]) + sign * total(sum[i][j]);
}

#define DOTS_CASE(columns)                                                              \
    case columns:                                                                       \
        if (rows <= DOT_ROWS && columns <= DOT_COLUMNS)                                 \
            dots_tile(rows, columns, s, a, b + j * s->ld, c + j);                       \
        break;

/* Some rows of a against all of b. */
INLINE void dots_strip(const int rows, const dots_layout *s, idx n, const double *a,
                       const double *b, double *c)
{
    for (idx j = 0, columns; j < n; j += columns)
        switch (columns = piece(n - j, DOT_COLUMNS)) {
            DOTS_CASE(1) DOTS_CASE(2) DOTS_CASE(3) DOTS_CASE(4) DOTS_CASE(5)
        }
}

#define DEFINE_STRIP(rows)                                                              \
    OUT_OF_LINE strip_##rows(const dots_layout *s, idx n, const double *a,              \
                             const double *b, double *c)                                \
    {                                                                                   \
        const dots_layout local = *s;                                                   \
        dots_strip(rows, &local, n, a, b, c);                                           \
    }
DEFINE_STRIP(1)
DEFINE_STRIP(2)
DEFINE_STRIP(3)
DEFINE_STRIP(4)
DEFINE_STRIP(5)

static void dots(idx m, idx n, idx k, const double *a, const double *b, idx ld,
                 double *c, idx ldc, int store, idx batch, idx step)
{
    static void (*const strips[5])(const dots_layout *, idx, const double *, const double *,
                                   double *) = {strip_1, strip_2, strip_3, strip_4, strip_5};
    const idx vectors = k / LANES;
    const dots_layout s = batch > vectors
        ? (dots_layout){k, ld, ldc, batch, step, vectors, LANES, batch, step, store}
        : (dots_layout){k, ld, ldc, batch, step, batch, step, vectors, LANES, store};
    for (idx i = 0, rows; i < m; i += rows) {
        rows = piece(m - i, DOT_ROWS);
        strips[rows - 1](&s, n, a + i * ld, b, c + i * ldc);
    }
}

/* Products of a vector with a few rows in single precision, summed in double. */

INLINE void single_rows(const int rows, idx n, const float *a, idx ld, const double *x, double *y)
{
    vec sum[TN_SINGLE_ROWS][2];
    idx j = 0;
    UNROLL for (int i = 0; i < rows; i++)
        sum[i][0] = sum[i][1] = splat(0);
    for (; j + 2 * LANES <= n; j += 2 * LANES)
        UNROLL for (int i = 0; i < rows; i++) {
            sum[i][0] = muladd(widen(a + i * ld + j), load(x + j), sum[i][0]);
            sum[i][1] = muladd(widen(a + i * ld + j + LANES), load(x + j + LANES), sum[i][1]);
        }
    UNROLL for (int i = 0; i < rows; i++) {
        y[i] += total(sum[i][0]) + total(sum[i][1]);
        for (idx l = j; l < n; l++)
            y[i] += a[i * ld + l] * x[l];
    }
}

INLINE void single_columns(const int rows, idx n, const float *a, idx ld, const double *x, double *y)
{
    vec weight[TN_SINGLE_ROWS];
    idx j = 0;
    UNROLL for (int i = 0; i < rows; i++)
        weight[i] = splat(x[i]);
    for (; j + LANES <= n; j += LANES) {
        vec sum = load(y + j);
        UNROLL for (int i = 0; i < rows; i++)
            sum = muladd(weight[i], widen(a + i * ld + j), sum);
        save(y + j, sum);
    }
    for (; j < n; j++)
        UNROLL for (int i = 0; i < rows; i++)
            y[j] += x[i] * a[i * ld + j];
}

static void single(idx m, idx n, const float *a, idx ld, int transposed, const double *x, double *y)
{
    if (m == TN_SINGLE_ROWS && transposed)
        single_columns(TN_SINGLE_ROWS, n, a, ld, x, y);
    else if (m == TN_SINGLE_ROWS)
        single_rows(TN_SINGLE_ROWS, n, a, ld, x, y);
    else
        for (idx i = 0; i < m; i++)
            if (transposed)
                single_columns(1, n, a + i * ld, ld, x + i, y);
            else
                single_rows(1, n, a + i * ld, ld, x, y + i);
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

static void butterfly(idx n, const double *restrict y, idx ld, double *restrict sum,
                      double *restrict alternating, double *restrict both, double *restrict a,
                      double *restrict b)
{
    for (idx i = 0; i < n; i++) {
        const double even = y[i] + y[2 * ld + i], odd = y[ld + i] + y[3 * ld + i];
        sum[i] = even + odd;
        alternating[i] = even - odd;
        a[i] = y[i] - y[2 * ld + i];
        b[i] = y[ld + i] - y[3 * ld + i];
        both[i] = a[i] + b[i];
    }
}

static void add_weighted(idx n, double sign, const double *restrict x, const double *restrict y,
                         double *restrict z)
{
    for (idx i = 0; i < n; i++)
        z[i] += sign * x[i] * y[i];
}

INLINE void survey_rows(const int rows, idx n, const double *restrict x,
                        const double *restrict shift, double unit, double *restrict y, idx ld,
                        double *restrict low, double *restrict high, double *restrict squares)
{
    INDEPENDENT for (idx i = 0; i < n; i++) {
        double least = low[i], greatest = high[i], sum = squares[i];
        UNROLL for (int t = 0; t < rows; t++) {
            const double value = x[t * n + i], centred = (value - shift[i]) * unit;
            least = value < least ? value : least;
            greatest = value > greatest ? value : greatest;
            sum += centred * centred;
            y[t * ld + i] = centred;
        }
        low[i] = least, high[i] = greatest, squares[i] = sum;
    }
}

static void survey(idx m, idx n, const double *x, const double *shift, double unit, double *y,
                   idx ld, double *stats)
{
    idx t = 0;
    for (; t + 4 <= m; t += 4)
        survey_rows(4, n, x + t * n, shift, unit, y + t * ld, ld, stats, stats + n, stats + 2 * n);
    for (; t < m; t++)
        survey_rows(1, n, x + t * n, shift, unit, y + t * ld, ld, stats, stats + n, stats + 2 * n);
}

const tn_kernels TABLE = {NAME, TALLEST(3), DOT_ROWS,
                          product, dots, single, expect, centre, combine, butterfly,
                          add_weighted, survey};
