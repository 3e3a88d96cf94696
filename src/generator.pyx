"""The draws of ``numpy.random.default_rng(seed)``, without the GIL.

NumPy seeds the stream, and its own C library turns bits into draws. Only PCG64's step is here,
so that a stream is a plain value, and a copy of it draws the same numbers again.
"""

from functools import lru_cache

import numpy as np

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void*) noexcept nogil
        uint32_t (*next_uint32)(void*) noexcept nogil
        double (*next_double)(void*) noexcept nogil
        uint64_t (*next_raw)(void*) noexcept nogil

    void random_standard_normal_fill(bitgen_t*, Py_ssize_t count, double* out)
    void random_bounded_uint64_fill(bitgen_t*, uint64_t least, uint64_t span, Py_ssize_t count,
                                    bint masked, uint64_t* out)

cdef uint64_t MULTIPLIER_HIGH = 2549297995355413924ULL, MULTIPLIER_LOW = 4865540595714422341ULL


@lru_cache(maxsize=16)
def _words(seed):
    state = np.random.PCG64(seed).state["state"]
    return (*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64))


cdef Stream seeded(seed) except *:
    cdef Stream stream
    stream.high, stream.low, stream.step_high, stream.step_low = _words(seed)
    stream.half, stream.has_half = 0, False
    return stream


cdef inline uint64_t high_product(uint64_t a, uint64_t b) noexcept nogil:
    cdef uint64_t a_low = <uint32_t>a, b_low = <uint32_t>b
    cdef uint64_t first = (a >> 32) * b_low + (a_low * b_low >> 32)
    cdef uint64_t second = a_low * (b >> 32) + <uint32_t>first
    return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32)


cdef uint64_t next_word(void* state) noexcept nogil:
    cdef Stream* s = <Stream*>state
    s.high = (high_product(s.low, MULTIPLIER_LOW) + s.high * MULTIPLIER_LOW
              + s.low * MULTIPLIER_HIGH + s.step_high)
    s.low = s.low * MULTIPLIER_LOW + s.step_low
    s.high += s.low < s.step_low
    cdef uint64_t folded = s.high ^ s.low, turn = s.high >> 58
    return folded >> turn | folded << (-turn & 63)


cdef uint32_t next_half(void* state) noexcept nogil:
    cdef Stream* s = <Stream*>state
    s.has_half = not s.has_half
    if not s.has_half:
        return s.half
    cdef uint64_t word = next_word(s)
    s.half = <uint32_t>(word >> 32)
    return <uint32_t>word


cdef double next_uniform(void* state) noexcept nogil:
    return (next_word(state) >> 11) / 9007199254740992.0


cdef void normals(Stream* stream, Py_ssize_t count, double* out) noexcept nogil:
    """Do as ``Generator.standard_normal(count)``."""
    cdef bitgen_t bits = bitgen_t(stream, next_word, next_half, next_uniform, next_word)
    random_standard_normal_fill(&bits, count, out)


cdef Py_ssize_t below(Stream* stream, Py_ssize_t bound) noexcept nogil:
    """Do as ``Generator.integers(bound)``."""
    cdef bitgen_t bits = bitgen_t(stream, next_word, next_half, next_uniform, next_word)
    cdef uint64_t draw = 0
    random_bounded_uint64_fill(&bits, 0, bound - 1, 1, False, &draw)
    return draw
