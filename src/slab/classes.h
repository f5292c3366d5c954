/* The size classes: steps of 16 bytes up to 256, then eight to each doubling. Class 0 serves
 * zero-size blocks, from memory that is never accessible. */
#ifndef FFMA_SLAB_CLASSES_H
#define FFMA_SLAB_CLASSES_H

#include "hardening/scrub.h"
#include "region/steps.h"

#define FFMA_SLAB_MAX (128 * FFMA_KIB)
#define FFMA_SLAB_ALIGNMENT_MAX FFMA_MIN_PAGE
enum { FFMA_CLASSES = 90, FFMA_CLASS_QUANTUM = 16, FFMA_CLASS_STEP_BITS = 3 };

typedef struct ffma_class {
    uint64_t reciprocal; /* 2^64 / slot_size, rounded up */
    size_t slot_size;
} ffma_class_t;

FFMA_HIDDEN extern const ffma_class_t ffma_classes[FFMA_CLASSES];

/* The smallest class, other than 0, whose slots hold `bytes`. If that is a multiple of a power of
 * two, so is the slot size. */
FFMA_INLINE uint32_t ffma_class_for(size_t bytes) {
    return 1 + ffma_step_for((bytes - 1) / FFMA_CLASS_QUANTUM + 1, FFMA_CLASS_STEP_BITS);
}

/* Whether slots of this class are scrubbed and checked inline. */
FFMA_INLINE bool ffma_class_is_small(uint32_t size_class) {
    return size_class - 1 < FFMA_SCRUB_SHORT_MAX / FFMA_CLASS_QUANTUM;
}

FFMA_INLINE size_t ffma_class_size(uint32_t size_class) {
    return ffma_class_is_small(size_class) ? (size_t)size_class * FFMA_CLASS_QUANTUM
                                           : ffma_classes[size_class].slot_size;
}

/* offset / slot_size, exact for any offset in a region. */
FFMA_INLINE size_t ffma_class_divide(uint32_t size_class, size_t offset) {
    return (size_t)((__uint128_t)offset * ffma_classes[size_class].reciprocal >> 64);
}

#endif
