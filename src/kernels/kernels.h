/* The vector kernels, and the choice among their builds.
 *
 * kernels.c is compiled once for each instruction set. Each build exports one
 * table, and `tn_active` points at the best table that this processor can run.
 * Matrices are row-major, and strides count doubles.
 */
#ifndef TENAR_KERNELS_H
#define TENAR_KERNELS_H

#include <stddef.h>

/* What a kernel does with the product that it has formed. */
enum { TN_SET = 0, TN_ADD = 1, TN_SUBTRACT = 2 };

enum { TN_SINGLE_ROWS = 4 };

typedef struct {
    const char *name;

    /* The rows in a tile of `product` and of `dots`, by which to cut a triangle. */
    ptrdiff_t product_rows, dots_rows;

    /* c[m, n] <- a[m, k] b[k, n], for `batch` pairs (b, c) and one a.
     * Entry (i, l) of a is a[i * a_row + l * a_col], so a may be transposed. */
    void (*product)(ptrdiff_t m, ptrdiff_t n, ptrdiff_t k,
                    const double *a, ptrdiff_t a_row, ptrdiff_t a_col,
                    const double *b, ptrdiff_t ldb, double *c, ptrdiff_t ldc, int store,
                    ptrdiff_t batch, ptrdiff_t b_step, ptrdiff_t c_step);

    /* c[m, n] <- the sum of a[m, k] b[n, k]' over `batch` pairs (a, b), `step` apart.
     * The rows of a and of b are `ld` apart. */
    void (*dots)(ptrdiff_t m, ptrdiff_t n, ptrdiff_t k,
                 const double *a, const double *b, ptrdiff_t ld,
                 double *c, ptrdiff_t ldc, int store, ptrdiff_t batch, ptrdiff_t step);

    /* y <- y + a x, or y + a' x if `transposed`, for a[m, n] in single precision.
     * It is fastest for TN_SINGLE_ROWS rows. */
    void (*single)(ptrdiff_t m, ptrdiff_t n, const float *a, ptrdiff_t ld, int transposed,
                   const double *x, double *y);

    /* Hint that this thread will read x[n] after its next few products. */
    void (*expect)(const double *x, ptrdiff_t n);

    /* y <- (x - shift) * unit. */
    void (*centre)(ptrdiff_t n, const double *x, const double *shift, double unit, double *y);

    /* z <- x + sign * y. */
    void (*combine)(ptrdiff_t n, const double *x, double sign, const double *y, double *z);

    /* The Fourier transform of four rows y0 to y3, `ld` apart: their sum, their alternating
     * sum, a = y0 - y2 and b = y1 - y3; and a + b. */
    void (*butterfly)(ptrdiff_t n, const double *y, ptrdiff_t ld, double *sum, double *alternating,
                      double *both, double *a, double *b);

    /* z <- z + sign * x * y. */
    void (*add_weighted)(ptrdiff_t n, double sign, const double *x, const double *y, double *z);

    /* Centre the rows of x[m, n] into those of y, which lie `ld` apart. stats[3, n] holds
     * the least and the greatest x, and the sum of y * y, and is brought up to date. */
    void (*survey)(ptrdiff_t m, ptrdiff_t n, const double *x, const double *shift, double unit,
                   double *y, ptrdiff_t ld, double *stats);
} tn_kernels;

extern const tn_kernels *tn_active;

/* The builds that this processor can run, best first; NULL past the last. */
const tn_kernels *tn_variant(int index);

#endif
