"""The passes of a Tucker factor model: projecting tensors, and multiplying their unfoldings."""

from tenar._core.linalg cimport ADD, SET, centre, dots, expect, gemm, transpose, volume
from tenar._core.memory cimport Arena
from tenar._core.products cimport block_rows, mode_product

import numpy as np

# Rows shorter than this are transposed, and not multiplied as they lie.
cdef enum:
    LONG = 256


def projected(rows, shift, double unit, shape, matrices):
    """Return `(rows - shift) * unit`, with a matrix applied along each mode that has one.

    A few tensors at a time go through all the modes, first the one that shrinks them most.
    `shift` may be None, and then `unit` is not used.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, j, mode, count, n_modes = len(shape), length = len(rows)
    used = [k for k, matrix in enumerate(matrices) if matrix is not None]
    order = [k for _, k in sorted([(len(matrices[k]) / float(shape[k]), k) for k in used])]
    sizes = [d if matrix is None else len(matrix) for d, matrix in zip(shape, matrices)]
    cdef Py_ssize_t* dims = arena.indices(shape)
    cdef Py_ssize_t* ends = arena.indices(sizes)
    cdef Py_ssize_t* now = arena.indices(shape)
    cdef Py_ssize_t* modes = arena.indices(order)
    cdef Py_ssize_t cells = volume(n_modes, dims), kept = volume(n_modes, ends), steps = len(order)
    cdef Py_ssize_t t = 0, block = block_rows(max(cells, kept))
    cdef Py_ssize_t room = block * max(cells, kept) * (1 if steps else 0)
    cdef const double** weights = <const double**>arena.take(n_modes * sizeof(void*))
    for mode in order:
        weights[mode] = arena.read(np.ascontiguousarray(matrices[mode]), ends[mode] * dims[mode])
    result = np.empty((length, *sizes))
    cdef double* out = arena.write(result, length * kept)
    cdef const double* x = arena.read(np.ascontiguousarray(rows), length * cells)
    cdef const double* origin = NULL
    if shift is not None:
        origin = arena.read(shift, cells)
    elif not steps:
        raise IndexError("there is neither a shift nor a matrix")
    cdef double* scratch = arena.doubles(2 * room + max(shape) * max(sizes))
    cdef const double* source
    cdef double* target
    with nogil:
        while t < length:
            count, source = min(block, length - t), x + t * cells
            if origin != NULL:
                target = scratch if steps else out + t * cells
                for i in range(count):
                    centre(cells, source + i * cells, origin, unit, target + i * cells)
                source = target
            expect(x + (t + count) * cells, min(count, length - t - count) * cells)
            for j in range(n_modes):
                now[j] = dims[j]
            for i in range(steps):
                mode = modes[i]
                target = out + t * kept if i == steps - 1 else scratch + (1 - i % 2) * room
                mode_product(count * volume(mode, now), now[mode],
                             volume(n_modes - mode - 1, now + mode + 1), ends[mode], weights[mode],
                             source, target, SET, scratch + 2 * room)
                now[mode], source = ends[mode], target
            t += count
        expect(NULL, 0)
    return result


def crossed(first, second, Py_ssize_t axis):
    """Return the unfolding of one array along an axis, times the transpose of another's."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t* dims = arena.indices(first.shape)
    cdef Py_ssize_t size = first.shape[axis], before = volume(axis, dims)
    cdef Py_ssize_t after = volume(first.ndim - axis - 1, dims + axis + 1)
    result = np.zeros((size, size))
    if not first.size:
        return result
    cdef double* out = arena.write(result, size * size)
    cdef const double* a = arena.read(first, first.size)
    cdef const double* b = arena.read(second, first.size)
    cdef Py_ssize_t i, count, done = 0, slab = size * after, block = max(1, 8192 // slab)
    cdef double* turned = arena.doubles(2 * block * slab if 1 < after < LONG else 1)
    with nogil:
        if after == 1:
            gemm(size, size, before, a, 1, size, b, size, out, size, SET)
        elif after >= LONG:
            for i in range(before):
                dots(1, size, size, after, a + i * slab, b + i * slab, out, size, ADD)
        while 1 < after < LONG and done < before:
            count = min(block, before - done)
            for i in range(count):
                transpose(size, after, a + (done + i) * slab, after, turned + i * slab, size)
                transpose(size, after, b + (done + i) * slab, after, turned + (block + i) * slab,
                          size)
            gemm(size, size, count * after, turned, 1, size, turned + block * slab, size, out,
                 size, ADD)
            done += count
    return result
