/* Each build of the kernels against plain loops, for processors that have no Python at hand.
 * The values are small whole numbers, so every sum is exact in any order. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

enum { ROOM = 8192, TRIALS = 1500 };
#define EACH(i, count) for (ptrdiff_t i = 0; i < (count); i++)

static double a[ROOM], b[ROOM], found[ROOM], wanted[ROOM];
static float narrow[ROOM];
static int failures;

static void begin(void)
{
    EACH(i, ROOM) {
        narrow[i] = a[i] = rand() % 19 - 9;
        b[i] = rand() % 19 - 9;
        found[i] = wanted[i] = rand() % 19 - 9;
    }
}

/* All of the room is compared, so a write outside the result shows too. */
static void check(const tn_kernels *build, const char *kernel, int m, int n, int k)
{
    EACH(i, ROOM)
        if (found[i] != wanted[i]) {
            printf("%s: %s is wrong for m = %d, n = %d, k = %d\n", build->name, kernel, m, n, k);
            failures++;
            break;
        }
    memcpy(found, wanted, sizeof found);
}

static double stored(int store, double old, double sum)
{
    return store == TN_SET ? sum : store == TN_ADD ? old + sum : old - sum;
}

static void try_products(const tn_kernels *build, int m, int n, int k)
{
    const int store = rand() % 3, turned = rand() % 2, batch = 1 + rand() % 3, pad = rand() % 3;
    const int a_row = turned ? 1 : k + pad, a_col = turned ? m + pad : 1, ld = n + pad;

    build->product(m, n, k, a, a_row, a_col, b, ld, found, ld, store, batch, k * ld, m * ld);
    EACH(item, batch) EACH(i, m) EACH(j, n) {
        double sum = 0, *target = wanted + (item * m + i) * ld + j;
        EACH(l, k) sum += a[i * a_row + l * a_col] * b[(item * k + l) * ld + j];
        *target = stored(store, *target, sum);
    }
    check(build, "product", m, n, k);

    build->dots(m, n, k, a, b, k + pad, found, ld, store, batch, 1500);
    EACH(i, m) EACH(j, n) {
        double sum = 0;
        EACH(item, batch) EACH(l, k)
            sum += a[1500 * item + i * (k + pad) + l] * b[1500 * item + j * (k + pad) + l];
        wanted[i * ld + j] = stored(store, wanted[i * ld + j], sum);
    }
    check(build, "dots", m, n, k);

    build->single(m, n, narrow, ld, turned, b, found);
    EACH(i, m) EACH(j, n) wanted[turned ? j : i] += a[i * ld + j] * b[turned ? i : j];
    check(build, "single", m, n, k);
}

static void try_rows(const tn_kernels *build, int m, int n)
{
    build->centre(n, a, b, 0.5, found);
    EACH(j, n) wanted[j] = (a[j] - b[j]) * 0.5;
    check(build, "centre", m, n, 0);

    build->combine(n, a, -1, b, found);
    EACH(j, n) wanted[j] = a[j] - b[j];
    check(build, "combine", m, n, 0);

    build->add_weighted(n, -1, a, b, found);
    EACH(j, n) wanted[j] -= a[j] * b[j];
    check(build, "add_weighted", m, n, 0);

    build->butterfly(n, a, 50, found, found + 50, found + 100, found + 150, found + 200);
    EACH(j, n) {
        const double y0 = a[j], y1 = a[50 + j], y2 = a[100 + j], y3 = a[150 + j];
        const double parts[] = {y0 + y1 + y2 + y3, y0 - y1 + y2 - y3, y0 - y2 + y1 - y3, y0 - y2,
                                y1 - y3};
        EACH(i, 5) wanted[50 * i + j] = parts[i];
    }
    check(build, "butterfly", m, n, 0);

    double *stats = wanted + 4000;
    build->survey(m, n, a, b, 2, found, n + 1, found + 4000);
    EACH(i, m) EACH(j, n) {
        const double x = a[i * n + j], y = wanted[i * (n + 1) + j] = (x - b[j]) * 2;
        stats[j] = fmin(stats[j], x);
        stats[n + j] = fmax(stats[n + j], x);
        stats[2 * n + j] += y * y;
    }
    check(build, "survey", m, n, 0);
}

int main(void)
{
    for (int index = 0; tn_variant(index); index++) {
        EACH(trial, TRIALS) {
            const int m = 1 + rand() % 20, n = 1 + rand() % 40, k = 1 + rand() % 30;
            begin();
            try_products(tn_variant(index), m, n, k);
            try_rows(tn_variant(index), m, n);
        }
        printf("%s: %d trials, %d failures so far\n", tn_variant(index)->name, TRIALS, failures);
    }
    return failures != 0;
}
