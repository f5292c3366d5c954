/* Finding the block that a caller passes, in whichever tier. */
#ifndef FFMA_HEAP_RELEASE_H
#define FFMA_HEAP_RELEASE_H

#include "region/lookup.h"
#include "region/request.h"
#include "slab/record.h"

/* Whether an address is in a region of slots that the fast paths can serve. */
FFMA_INLINE bool ffma_find_slot_quickly(uintptr_t address, ffma_view_t *view) {
    __builtin_prefetch((const void *)(address - 1)); /* so that its miss overlaps the record's */
    /* Any tier or flag makes the low half of a shape bigger than a class. */
    return FFMA_HAS_FAST_PATHS && FFMA_LIKELY(ffma_lookup(address, view)) &&
           FFMA_LIKELY((uint32_t)view->shape - 1 < FFMA_CLASSES - 1);
}

/* Finds the region that holds the claim's address. If there is none, that stops the program.
 * Returns false if the hooks want the address left alone. */
bool ffma_claim_region(ffma_claim_t *claim, ffma_view_t *view);

/* Checks and frees. */
void ffma_release_claim(const ffma_view_t *view, const ffma_claim_t *claim);

/* What the checks of a free found. */
typedef struct ffma_checked {
    size_t size;
    _Atomic uint64_t *tag; /* NULL if the heap keeps none */
    ffma_slot_t slot;      /* in the slab tier */
} ffma_checked_t;

/* Checks, and leaves the block as it is. */
ffma_checked_t ffma_check_claim(const ffma_view_t *view, const ffma_claim_t *claim);

#endif
