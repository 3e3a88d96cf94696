"""Autocorrelations between the slices of a tensor series, on tenar's kernels."""

import numpy as np

from tenar.cython_api cimport TENAR_BAD_LAG, TENAR_OK, mode_moments, mode_moments_workspace


def autocorrelations(series, Py_ssize_t mode, Py_ssize_t max_lag):
    """Return r[h, i, j]: the correlation of slice i of a mode with slice j, h steps before.

    It pools the cells of each slice, so it shows which slices lead which, before any model
    is fitted. The series has shape (T, d1, ..., dK).
    """
    series = np.asarray(series, dtype=np.float64)
    if not 0 <= mode < series.ndim - 1 or max_lag < 0:
        raise ValueError(f"mode must be from 0 to {series.ndim - 2}, and max_lag at least 0")
    cdef const double[::1] x = (series - series.mean(axis=0)).ravel()
    cdef const Py_ssize_t[::1] dims = np.array(series.shape[1:], dtype=np.intp)
    cdef const Py_ssize_t[::1] lags = np.arange(max_lag + 1, dtype=np.intp)
    cdef Py_ssize_t n_times = len(series), n_modes = len(dims), n_terms = len(lags)
    cdef Py_ssize_t size = dims[mode], needed = mode_moments_workspace(n_modes, &dims[0], n_terms)
    if needed < 0:
        raise ValueError(f"tenar refused these sizes, with status {needed}")

    # Each lag is a term whose matrices are all NULL, that is, identities.
    cdef const size_t[::1] matrices = np.zeros(n_terms * n_modes, dtype=np.uintp)
    cdef double[::1] work = np.empty(needed)
    cdef double[:, ::1] moments = np.empty((n_terms * size, n_terms * size))
    cdef int status
    with nogil:
        status = mode_moments(n_times, n_modes, &dims[0], mode, n_terms, &lags[0],
                              <const double**>&matrices[0], &x[0], &moments[0, 0],
                              &work[0], needed)
    if status != TENAR_OK:
        raise ValueError("max_lag is too long" if status == TENAR_BAD_LAG else f"status {status}")

    norms = np.sqrt(np.diag(moments))
    correlations = np.asarray(moments)[:size] / np.outer(norms[:size], norms)
    return correlations.reshape(size, n_terms, size).transpose(1, 0, 2)
