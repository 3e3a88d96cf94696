/* Asking for huge pages, as NumPy does for its own large arrays. They save most of the cost
 * of touching new memory. */
#ifndef TENAR_PAGES_H
#define TENAR_PAGES_H

#include <stddef.h>
#include <stdint.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

static inline void prefer_huge_pages(void *block, size_t size)
{
#ifdef MADV_HUGEPAGE
    const size_t page = 4096, skipped = page - (uintptr_t)block % page;
    if (size >= (size_t)1 << 22)
        madvise((char *)block + skipped, size - skipped, MADV_HUGEPAGE);
#endif
}

#endif
