/* Scrubbing: filling memory with zeros or a pattern, and finding where it has changed since. A
 * pattern is laid down by address, so that byte `a` holds byte `a % 8` of it. Nothing here writes
 * a byte outside the range that it is given. */
#ifndef FFMA_HARDENING_SCRUB_H
#define FFMA_HARDENING_SCRUB_H

#include "os/base.h"

typedef enum ffma_vector_level {
    FFMA_VECTOR_128, /* SSE2 or NEON, which every supported processor has */
    FFMA_VECTOR_256,
    FFMA_VECTOR_512,
} ffma_vector_level_t;

/* Uses the widest vectors that the processor has, up to `most`, and returns that level. */
ffma_vector_level_t ffma_scrub_start(ffma_vector_level_t most);

void ffma_scrub_fill(uintptr_t start, size_t length, uint64_t pattern);

/* The address of the first byte that differs from the pattern, or 0. */
uintptr_t ffma_scrub_find(uintptr_t start, size_t length, uint64_t pattern);

/* What fill=pattern writes in place of zero, as 32 bits repeated. */
#define FFMA_PATTERN(value) ((uint64_t)(value) << 32 | (uint64_t)(value))
#define FFMA_PATTERN_SLAB_FRESH FFMA_PATTERN(0xF5A10C8EU)
#define FFMA_PATTERN_SLAB_FREED FFMA_PATTERN(0xF5ADE1E7U)
#define FFMA_PATTERN_LARGE_FRESH FFMA_PATTERN(0xD3A10C8EU)
#define FFMA_PATTERN_LARGE_FREED FFMA_PATTERN(0xD3ADE1E7U)
#define FFMA_PATTERN_GUARDED_FRESH FFMA_PATTERN(0x3A10C8EDU)
#define FFMA_PATTERN_GUARDED_FREED FFMA_PATTERN(0x3DE1E7EDU)

typedef uint64_t ffma_vector_t __attribute__((vector_size(16), may_alias));
typedef uint64_t ffma_word_t __attribute__((aligned(1), may_alias));

/* Up to this length, the two functions below beat a call. They take whole, aligned vectors. */
enum { FFMA_SCRUB_SHORT_MAX = 256, FFMA_SCRUB_RUN = FFMA_SCRUB_SHORT_MAX / 2 };

/* The offset of each of eight vectors that cover from 16 to FFMA_SCRUB_RUN bytes. They overlap,
 * since a loop would be mispredicted whenever sizes are mixed. */
FFMA_INLINE size_t ffma_scrub_place(size_t length, uint32_t which) {
    const size_t last = length - sizeof(ffma_vector_t);
    const size_t half = last / 2 & 48;
    const size_t quarter = half / 2 & 16;
    const size_t offsets[] = {0, quarter, half - quarter, half};
    return which < 4 ? offsets[which] : last - half + offsets[which - 4];
}

FFMA_INLINE void ffma_scrub_zero_run(uintptr_t start, size_t length) {
    _Pragma("GCC unroll 8") for (uint32_t i = 0; i < 8; i++) {
        *(ffma_vector_t *)(start + ffma_scrub_place(length, i)) = (ffma_vector_t){0, 0};
    }
}

FFMA_RACY ffma_vector_t ffma_scrub_read_run(uintptr_t start, size_t length) {
    ffma_vector_t seen = {0, 0};
    _Pragma("GCC unroll 8") for (uint32_t i = 0; i < 8; i++) {
        seen |= *(const ffma_vector_t *)(start + ffma_scrub_place(length, i));
    }
    return seen;
}

FFMA_INLINE void ffma_scrub_zero_short(uintptr_t start, size_t length) {
    if (FFMA_LIKELY(length <= FFMA_SCRUB_RUN)) {
        ffma_scrub_zero_run(start, length);
    } else {
        ffma_scrub_zero_run(start, FFMA_SCRUB_RUN);
        ffma_scrub_zero_run(start + length - FFMA_SCRUB_RUN, FFMA_SCRUB_RUN);
    }
}

FFMA_INLINE bool ffma_scrub_is_zero_short(uintptr_t start, size_t length) {
    ffma_vector_t seen;
    if (FFMA_LIKELY(length <= FFMA_SCRUB_RUN)) {
        seen = ffma_scrub_read_run(start, length);
    } else {
        seen = ffma_scrub_read_run(start, FFMA_SCRUB_RUN) |
               ffma_scrub_read_run(start + length - FFMA_SCRUB_RUN, FFMA_SCRUB_RUN);
    }
    return (seen[0] | seen[1]) == 0;
}

/* Whether the `length` bytes before `end`, which is aligned, are zero. It reads at least `vectors`
 * of them, up to four, and is quick if those cover the length. */
FFMA_RACY bool ffma_scrub_ends_in_zeros(uintptr_t end, size_t length, size_t vectors) {
    typedef uint64_t mask_t __attribute__((vector_size(16), aligned(1), may_alias));
    static const int64_t masks[] = {0, 0, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1, -1, -1, -1, -1};
    const ffma_vector_t *at = (const ffma_vector_t *)end;
    ffma_vector_t seen = {0, 0};
    for (; FFMA_UNLIKELY(length > vectors * sizeof seen); length -= sizeof seen) {
        seen |= *--at;
    }
    const mask_t *const mask = (const mask_t *)((uintptr_t)&masks[8] + length);
    _Pragma("GCC unroll 4") for (size_t i = 1; i <= vectors; i++) {
        seen |= *(at - i) & *(mask - i);
    }
    return (seen[0] | seen[1]) == 0;
}

#endif
