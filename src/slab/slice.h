/* One slice: opening it, and moving slots out and back. Everything
 * but finding one needs the lock of its shelf's cache. */
#ifndef FFMA_SLAB_SLICE_H
#define FFMA_SLAB_SLICE_H

#include "slab/types.h"

/* A bigger slot may be mostly unused, so its pages are not made resident ahead of need. */
#define FFMA_POPULATED_SLOT_MAX (16 * FFMA_KIB)

/* A new slice for a shelf, on no list; NULL if there is no memory. `in_exchange` says that its
 * cache has given up a huge page's worth of memory, or is about to. */
ffma_slice_t *ffma_slice_open(ffma_shelf_t *shelf, bool in_exchange);

/* Makes `count` more slots resident, and counts them as returned. */
void ffma_slice_stock(ffma_slice_t *slice, uint32_t count);

/* Leaves a new slice with no slots, when its pages have been lost. */
void ffma_slice_abandon(ffma_slice_t *slice);

FFMA_REPORT void ffma_slice_report(const ffma_slice_t *slice);

/* Returns `slice` after checking its seal. */
ffma_slice_t *ffma_slice_checked(ffma_slice_t *slice);

/* The slice of a slot that is out. */
ffma_slice_t *ffma_slice_find(uintptr_t address);

/* Both add `count` slots to `items`, in rising order. The slice must have that many of the kind.
 * The second returns how many are in memory. */
void ffma_slice_take_returned(ffma_slice_t *slice, ffma_item_t *items, uint32_t count);
uint32_t ffma_slice_take_new(ffma_slice_t *slice, ffma_item_t *items, uint32_t count);

void ffma_slice_put(ffma_slice_t *slice, uintptr_t address);

bool ffma_slice_has_returned(const ffma_slice_t *slice, uint32_t index);

/* The bits of its returned slots, and the bytes that a slice of so many needs for all its bits. */
uint64_t *ffma_slice_bitmap(ffma_slice_t *slice);
size_t ffma_slice_bitmap_bytes(size_t slots);

/* The part of a unit that is opened. */
typedef struct ffma_body {
    uintptr_t start;
    size_t length;
} ffma_body_t;

ffma_unit_t ffma_slice_unit_at(const ffma_view_t *view, uintptr_t address);
ffma_unit_t ffma_slice_unit(const ffma_slice_t *slice);
ffma_body_t ffma_slice_body(ffma_unit_t unit);

/* Whether a region's free slots are zero, and can do without their pages. */
bool ffma_slice_can_purge(const ffma_region_t *region);

/* The bytes of its pages. */
size_t ffma_slice_length(const ffma_slice_t *slice);

FFMA_INLINE size_t ffma_slice_slot_size(const ffma_slice_t *slice) {
    return ffma_classes[slice->size_class].slot_size;
}

FFMA_INLINE size_t ffma_slice_record_bytes(const ffma_slice_t *slice, size_t slots) {
    return slots * ffma_record_words(slice->size_class) * sizeof(uint32_t);
}

FFMA_INLINE bool ffma_slice_holds(const ffma_slice_t *slice, uintptr_t address) {
    return address - slice->start < slice->count * ffma_slice_slot_size(slice);
}

FFMA_INLINE ffma_item_t ffma_slice_item(const ffma_slice_t *slice, uint32_t index) {
    return ffma_slot_item(slice->start, slice->records, slice->size_class, index);
}

/* A purge drops whole pages of the records of returned slots. */
FFMA_INLINE bool ffma_slice_has_forgotten(const ffma_slice_t *slice, uint32_t index) {
    return slice->purged && FFMA_LOAD(*ffma_slice_item(slice, index).record) == 0 &&
           ffma_slice_has_returned(slice, index);
}

FFMA_INLINE ffma_slot_t ffma_slice_slot(const ffma_slice_t *slice, uint32_t index) {
    return ffma_slot_read(ffma_slice_item(slice, index), slice->size_class);
}

#endif
