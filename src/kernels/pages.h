/* Saving the cost of touching new memory. */
#ifndef TENAR_PAGES_H
#define TENAR_PAGES_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

/* NumPy does the same for its own large arrays. */
static inline void prefer_huge_pages(void *block, size_t size)
{
#ifdef MADV_HUGEPAGE
    const size_t page = 4096, skipped = page - (uintptr_t)block % page;
    if (size >= (size_t)1 << 22)
        madvise((char *)block + skipped, size - skipped, MADV_HUGEPAGE);
#endif
}

/* glibc hands free memory back to the system once there is twice as much as the largest block
 * yet freed. Each small fit would then fault in all its pages anew, which doubles its time.
 * Freeing one untouched block raises that bound, as any large array would. */
static inline void keep_freed_pages(void)
{
#ifdef __GLIBC__
    void *volatile block = malloc((size_t)1 << 23);
    free(block);
#endif
}

#endif
