/* The question behind each checked copy: how far may it go?
 *
 * The descriptors' seals are checked only on the way to an answer of 0. A slot's record is bound to
 * its address, so it fails its own check if a damaged descriptor led to it. */
#ifndef FFMA_HEAP_ROOM_H
#define FFMA_HEAP_ROOM_H

#include "heap/inspect.h"
#include "region/cell.h"
#include "region/lookup.h"
#include "slab/record.h"

FFMA_INLINE size_t ffma_room_in(uintptr_t address, uintptr_t start, size_t size,
                                ffma_status_t status) {
    return ffma_is_live(status) && address - start < size ? start + size - address : 0;
}

FFMA_INLINE size_t ffma_room_in_slot(const ffma_view_t *view, uintptr_t address) {
    const ffma_slot_t slot = ffma_slot_at(view, address);
    return FFMA_LIKELY(ffma_slot_is_sound(&slot))
               ? ffma_room_in(address, ffma_slot_start(&slot), ffma_slot_size(&slot),
                              ffma_slot_status(&slot))
               : 0;
}

/* These fields change only in calls on the block itself, which its user has no right to race with.
 */
FFMA_RACY size_t ffma_room_in_cell(const ffma_view_t *view, uintptr_t address) {
    const volatile ffma_cell_t *const cell = ffma_unit_descriptor(
        (ffma_unit_t){view->region, (address - view->base) / view->region->stride});
    return ffma_room_in(address, cell->start, cell->size, cell->status);
}

FFMA_INLINE bool ffma_room_in_grid(const ffma_region_t *region, uintptr_t base, uintptr_t address,
                                   size_t size) {
    const uint32_t size_class = ffma_shape_class(FFMA_LOAD(region->shape));
    const size_t index = (size_t)((__uint128_t)(address - base) * region->reciprocal >> 64);
    const ffma_item_t item = {base + index * region->slot_size,
                              (_Atomic uint32_t *)FFMA_LOAD(region->records) +
                                  index * ffma_record_words(size_class)};
    const ffma_slot_t slot = ffma_slot_read(item, size_class);
    if (FFMA_UNLIKELY(!ffma_is_live(ffma_slot_status(&slot))) ||
        FFMA_UNLIKELY(ffma_slot_size(&slot) >= region->slot_size) ||
        FFMA_UNLIKELY(FFMA_HAS_RED_ZONES && address < ffma_slot_start(&slot))) {
        return false;
    }
    const uintptr_t end = ffma_slot_start(&slot) + ffma_slot_size(&slot);
    return FFMA_LIKELY((ptrdiff_t)(end - address) >= 0) && FFMA_LIKELY(size <= end - address);
}

/* True if `size` bytes at `address` are in a live slot's block, or far from every region. False
 * decides nothing. Every copy pays for this, so it makes one probe and no call.
 *
 * A descriptor that is passing to another region may show its old base with its new grid. That
 * leads to one of the new region's records, whose mask does not fit. */
FFMA_INLINE bool ffma_room_is_plain(ffma_table_t *table, uintptr_t address, size_t size) {
    const uint64_t entry = ffma_lookup_entry(table, address >> FFMA_LOOKUP_KEY_SHIFT, 0);
    const ffma_region_t *const region = ffma_entry_region(entry);
    if (FFMA_UNLIKELY(region == NULL)) {
        return entry == 0;
    }
    const uintptr_t base = atomic_load_explicit(&region->base, memory_order_acquire);
    const size_t length = atomic_load_explicit(&region->grid_length, memory_order_acquire);
    if (FFMA_UNLIKELY(address - base >= length)) {
        /* A stack may share its entry with a region, for the life of the process. */
        return (uint16_t)entry == 0 && address - base + FFMA_MAX_PAGE >=
                                           FFMA_LOAD(region->length) + 2 * (size_t)FFMA_MAX_PAGE;
    }
    return ffma_room_in_grid(region, base, address, size);
}

FFMA_COLD static size_t ffma_room_in_doubt(uintptr_t address) {
    ffma_block_t block;
    return ffma_inspect_address(address, &block)
               ? ffma_room_in(address, block.start, block.size, block.status)
               : SIZE_MAX;
}

/* The bytes from `address` to the end of the live block that holds it; 0 for any other address in a
 * region or its guards, and SIZE_MAX outside them. Takes any value, at any time, and waits for no
 * lock. */
FFMA_INLINE size_t ffma_inspect_room(uintptr_t address) {
    ffma_view_t view;
    if (!ffma_lookup_unchecked(address, FFMA_MAX_PAGE, &view)) {
        return SIZE_MAX;
    }
    size_t room = 0;
    if (FFMA_LIKELY(address - view.base < view.length)) {
        room = ffma_shape_tier(view.shape) == FFMA_TIER_SLAB ? ffma_room_in_slot(&view, address)
                                                             : ffma_room_in_cell(&view, address);
    }
    return FFMA_LIKELY(room != 0) ? room : ffma_room_in_doubt(address);
}

#endif
