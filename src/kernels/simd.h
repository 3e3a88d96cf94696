/* One vector type and a few operations on it, for each instruction set.
 *
 * There are REGISTERS vectors, of LANES doubles each. The `_first` forms touch
 * only the first `count` doubles, 0 < count < LANES, so no kernel strays past a
 * row's end. `widen` loads LANES floats.
 */
#ifndef TENAR_SIMD_H
#define TENAR_SIMD_H

#if defined(__clang__)
/* Clang 14 ignores GCC's pragma, and then keeps the accumulators in memory. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("clang loop unroll(full)")
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INLINE static __forceinline
#define UNROLL
#define INDEPENDENT
#define restrict __restrict
#endif

#if defined(__GNUC__)
#define THREAD_LOCAL _Thread_local
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define THREAD_LOCAL __declspec(thread)
#define PREFETCH(address)
#endif

#if defined(TN_BUILD_AVX512)

#include <immintrin.h>
#define TABLE tn_avx512
#define NAME "avx512"
#define REGISTERS 32
#define LANES 8
typedef __m512d vec;
INLINE __mmask8 first(int count) { return (__mmask8)((1 << count) - 1); }
INLINE vec splat(double x) { return _mm512_set1_pd(x); }
INLINE vec load(const double *p) { return _mm512_loadu_pd(p); }
INLINE vec widen(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
INLINE vec load_first(const double *p, int count) { return _mm512_maskz_loadu_pd(first(count), p); }
INLINE void save(double *p, vec v) { _mm512_storeu_pd(p, v); }
INLINE void save_first(double *p, vec v, int count) { _mm512_mask_storeu_pd(p, first(count), v); }
INLINE vec muladd(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE double total(vec v) { return _mm512_reduce_add_pd(v); }

#elif defined(TN_BUILD_AVX2)

#include <immintrin.h>
#define TABLE tn_avx2
#define NAME "avx2"
#define REGISTERS 16
#define LANES 4
typedef __m256d vec;
INLINE vec splat(double x) { return _mm256_set1_pd(x); }
INLINE vec load(const double *p) { return _mm256_loadu_pd(p); }
INLINE vec widen(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
INLINE vec load_first(const double *p, int count)
{
    const __m256i lane = _mm256_setr_epi64x(0, 1, 2, 3);
    return _mm256_maskload_pd(p, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), lane));
}
INLINE void save(double *p, vec v) { _mm256_storeu_pd(p, v); }
/* Plain stores, because AMD's masked store is microcoded. */
INLINE void save_first(double *p, vec v, int count)
{
    if (count == 1)
        _mm_store_sd(p, _mm256_castpd256_pd128(v));
    else
        _mm_storeu_pd(p, _mm256_castpd256_pd128(v));
    if (count == 3)
        _mm_store_sd(p + 2, _mm256_extractf128_pd(v, 1));
}
INLINE vec muladd(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE double total(vec v)
{
    const __m128d half = _mm_add_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

#elif defined(TN_BUILD_NEON)

#include <arm_neon.h>
#define TABLE tn_neon
#define NAME "neon"
#define REGISTERS 32
#define LANES 2
typedef float64x2_t vec;
INLINE vec splat(double x) { return vdupq_n_f64(x); }
INLINE vec load(const double *p) { return vld1q_f64(p); }
INLINE vec widen(const float *p) { return vcvt_f64_f32(vld1_f32(p)); }
INLINE vec load_first(const double *p, int count) { return vsetq_lane_f64(*p, splat(0), 0); }
INLINE void save(double *p, vec v) { vst1q_f64(p, v); }
INLINE void save_first(double *p, vec v, int count) { vst1q_lane_f64(p, v, 0); }
INLINE vec muladd(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE double total(vec v) { return vaddvq_f64(v); }

#else

#define TABLE tn_portable
#define NAME "portable"
#define REGISTERS 16
#define LANES 2
typedef struct { double x, y; } vec;
INLINE vec splat(double x) { return (vec){x, x}; }
INLINE vec load(const double *p) { return (vec){p[0], p[1]}; }
INLINE vec widen(const float *p) { return (vec){p[0], p[1]}; }
INLINE vec load_first(const double *p, int count) { return (vec){p[0], 0}; }
INLINE void save(double *p, vec v) { p[0] = v.x; p[1] = v.y; }
INLINE void save_first(double *p, vec v, int count) { p[0] = v.x; }
INLINE vec muladd(vec a, vec b, vec c) { return (vec){a.x * b.x + c.x, a.y * b.y + c.y}; }
INLINE double total(vec v) { return v.x + v.y; }

#endif
#endif
