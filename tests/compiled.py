"""The compiled API as C sees it, called through the capsules that Cython would import."""

import ctypes
from ctypes import c_double, c_int, c_size_t, c_ssize_t, c_uint64, c_void_p

import numpy as np

import tenar

POLL = ctypes.CFUNCTYPE(c_int, c_void_p)


class Options(ctypes.Structure):
    _fields_ = (
        ("size", c_size_t),
        *((name, c_int) for name in ("method", "intercept", "engine")),
        ("starts", c_ssize_t),
        ("seed", c_uint64),
        ("tol", c_double),
        ("max_iter", c_ssize_t),
        ("ridge", c_double),
        ("poll", POLL),
        ("poll_data", c_void_p),
    )


class Result(ctypes.Structure):
    _fields_ = (
        ("objective", c_double),
        ("term_size", c_double),
        *((name, c_ssize_t) for name in ("n_obs", "n_terms", "n_iter", "n_starts")),
        ("converged", c_int),
    )


def call(name, *arguments):
    """Call a function with arrays, structs and integers. Only plans are made with the GIL held."""
    capsule, api = ctypes.py_object(tenar.cython_api.__pyx_capi__[name]), ctypes.PyDLL(None)
    api.PyCapsule_GetName.restype = ctypes.c_char_p
    api.PyCapsule_GetPointer.restype = c_void_p
    address = api.PyCapsule_GetPointer(capsule, api.PyCapsule_GetName(capsule))
    values = list(map(_argument, arguments))
    prototype = ctypes.PYFUNCTYPE if name.endswith("_plan") else ctypes.CFUNCTYPE
    result = c_ssize_t if name.endswith("workspace") else c_int
    return prototype(result, *map(type, values))(address)(*values)


def _argument(value):
    if isinstance(value, np.ndarray):
        return c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return c_void_p(ctypes.addressof(value))
    return c_ssize_t(value)


class Plan:
    """A plan and its outputs, which begin as NaN. Its options are those of `tenar.fit`."""

    def __init__(self, shape, lags, method="lse", engine="auto", **given):
        defaults = {"size": ctypes.sizeof(Options), "intercept": 1, "tol": -1, "max_iter": 2000}
        self.options = Options(
            method={"proj": 0, "lse": 1, "mle": 2}.get(method, method),
            engine=["auto", "moments", "stream"].index(engine),
            **defaults | given,
        )
        handle, sizes = np.zeros(1, np.intp), [np.array(a, np.intp) for a in (shape, lags)]
        self.status = call(
            "new_plan", len(shape), sizes[0], len(lags), sizes[1], self.options, handle
        )
        self.handle, self.result = int(handle[0]), Result()
        if self.status == 0:
            squares = np.dot(shape, shape)
            self.coefs, self.noise = np.full(len(lags) * squares, np.nan), np.full(squares, np.nan)
            self.intercept = np.full(shape, np.nan)

    def __del__(self):
        call("free_plan", self.handle)

    def fit(self, x):
        return call("fit", self.handle, len(x), np.ascontiguousarray(x), *self._outputs())

    def fit_moments(self, x, order):
        cells = x[0].size
        moments = np.zeros((order + 1, cells, cells))
        work = np.empty(call("add_lagged_moments_workspace", cells, order))
        assert call("add_lagged_moments", len(x), cells, order, x, moments, work, len(work)) == 0
        sums = (moments, x[:order], x[len(x) - order :], x.sum(axis=0))
        return call("fit_moments", self.handle, len(x), *sums, *self._outputs())

    def _outputs(self):
        return self.coefs, self.intercept, self.noise, self.result
