# cython: boundscheck=False, wraparound=False
"""Many fits side by side, on tenar's compiled API."""

import itertools

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cython.parallel cimport prange, threadid

from tenar.cython_api cimport (
    TENAR_IC1, TENAR_IC2, TENAR_LSE, TENAR_MLE, TENAR_OK, TENAR_PROJ, default_options, fit,
    forecast, free_plan, information_criterion, new_plan, tenar_options, tenar_plan, tenar_result,
)

METHODS = {"proj": TENAR_PROJ, "lse": TENAR_LSE, "mle": TENAR_MLE}


cdef class Plans:
    """One plan for each thread, freed with this object."""

    cdef tenar_plan* plans
    cdef int count

    def __init__(self, shape, ranks, method, bint intercept, int count):
        cdef const Py_ssize_t[::1] dims = np.array(shape, np.intp)
        lags = [lag for lag, rank in enumerate(ranks, 1) for _ in range(rank)]
        cdef const Py_ssize_t[::1] padded = np.array([*lags, 0], np.intp)  # never empty
        cdef tenar_options options = default_options()
        options.method, options.intercept = METHODS[method], intercept
        self.plans = <tenar_plan*>PyMem_Calloc(count, sizeof(tenar_plan))
        if self.plans == NULL:
            raise MemoryError
        self.count = count
        for i in range(count):
            check(new_plan(len(dims), &dims[0], len(lags), &padded[0], &options, &self.plans[i]))

    def __dealloc__(self):
        for i in range(self.count):
            free_plan(self.plans[i])
        PyMem_Free(self.plans)


cdef check(int status):
    if status != TENAR_OK:
        raise ValueError(f"tenar returned the status {status}")


def fit_many(series, ranks=(1,), method="lse", intercept=True, int threads=2):
    """Fit each of series[n, T, d1, ..., dK].

    Returns a dict with a row for each series: its status, its objective, its coefficients as
    ``fit`` writes them, and its forecast of the next time. A fit that failed has NaN.
    """
    series = np.ascontiguousarray(series, dtype=np.float64)
    shape = series.shape[2:]
    cdef Py_ssize_t i, count = series.shape[0], n_times = series.shape[1]
    cdef Plans plans = Plans(shape, ranks, method, intercept, threads)
    cdef const double[:, ::1] x = series.reshape(count, -1)
    cdef double[:, ::1] coefs = np.full((count, sum(ranks) * np.dot(shape, shape)), np.nan)
    cdef double[:, ::1] levels = np.empty((count, np.prod(shape)))
    cdef double[:, ::1] ahead = np.full((count, np.prod(shape)), np.nan)
    cdef double[::1] objectives = np.full(count, np.nan)
    cdef int[::1] statuses = np.empty(count, np.intc)
    for i in prange(count, nogil=True, num_threads=threads, schedule="dynamic"):
        statuses[i] = fit_one(plans.plans[threadid()], n_times, &x[i, 0], &coefs[i, 0],
                              &levels[i, 0], &objectives[i], &ahead[i, 0])
    return {
        "status": np.asarray(statuses),
        "objective": np.asarray(objectives),
        "coefs": np.asarray(coefs),
        "forecast": np.asarray(ahead).reshape(count, *shape),
    }


cdef int fit_one(tenar_plan plan, Py_ssize_t n_times, const double* x, double* coefs,
                 double* intercept, double* objective, double* ahead) noexcept nogil:
    cdef tenar_result result
    cdef int status = fit(plan, n_times, x, coefs, intercept, NULL, &result)
    if status != TENAR_OK:
        return status
    objective[0] = result.objective
    return forecast(plan, coefs, intercept, n_times, x, 1, ahead)


def criteria(series, max_order=3, max_rank=3, criterion="ic1", intercept=True):
    """Return the criterion of every combination of ranks, all fitted to the same responses."""
    series = np.ascontiguousarray(series, dtype=np.float64)
    cdef const double[:, ::1] x = series.reshape(len(series), -1)
    cdef tenar_result result
    cdef Plans plans
    cdef Py_ssize_t skipped
    cdef double value
    cdef int status, kind = {"ic1": TENAR_IC1, "ic2": TENAR_IC2}[criterion]
    values = {}
    for ranks in itertools.product(range(max_rank + 1), repeat=max_order):
        ranks = tuple(np.trim_zeros(ranks, "b"))
        plans, skipped = Plans(series.shape[1:], ranks, "lse", intercept, 1), max_order - len(ranks)
        with nogil:
            status = (fit(plans.plans[0], x.shape[0] - skipped, &x[skipped, 0], NULL, NULL, NULL,
                          &result)
                      or information_criterion(&result, kind, &value))
        check(status)
        values[ranks] = value
    return values
