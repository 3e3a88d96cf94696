/* Run-time choice of a kernel build. Compiled for the baseline processor. */
#include "kernels.h"

extern const tn_kernels tn_portable, tn_avx2, tn_avx512, tn_neon;

const tn_kernels *tn_active = &tn_portable;

const tn_kernels *tn_variant(int index)
{
    const tn_kernels *usable[4];
    int count = 0;
#ifdef TN_HAVE_AVX512
    if (__builtin_cpu_supports("avx512f"))
        usable[count++] = &tn_avx512;
#endif
#ifdef TN_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &tn_avx2;
#endif
#ifdef TN_HAVE_NEON
    usable[count++] = &tn_neon;
#endif
    usable[count++] = &tn_portable;
    return index < count ? usable[index] : NULL;
}
