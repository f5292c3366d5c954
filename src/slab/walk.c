/* The cache's lock keeps its slices mapped, but any thread may allocate or free a slot meanwhile.
 */
#include "slab/walk.h"
#include "report/hooks.h"

#include "slab/check.h"
#include "slab/slice.h"

/* A slot that changes hands during a look can seem damaged, and can even be back in the same state
 * by the end of it. Real damage stays, so it must be seen this many times in a row, which also
 * outlasts any delay in another thread's store to the record. */
enum { LOOKS = 4096 };

static uintptr_t find_changes(const ffma_slice_t *slice, const ffma_slot_t *slot) {
    const ffma_status_t status = ffma_slot_status(slot);
    if (status == FFMA_BUSY) {
        return 0;
    }
    if (ffma_is_live(status)) {
        return ffma_slot_find_damage(slot);
    }
    /* Only an overflow can have reached a slot that was never used, and it enters at the front. */
    const bool untouched = status == FFMA_DORMANT && ffma_slot_size(slot) == 0;
    const size_t length = ffma_slot_length(slot);
    return ffma_slot_find_writes(slot, untouched ? ffma_min(length, FFMA_MIN_PAGE) : length,
                                 FFMA_LOAD(slice->region->shape));
}

static void verify_slot(const ffma_slice_t *slice, const ffma_slot_t *slot, const char *operation) {
    uintptr_t damage = 0;
    for (uint32_t look = 0; look < LOOKS; look++) {
        damage = find_changes(slice, slot);
        if (damage == 0 || atomic_load_explicit(slot->record, memory_order_acquire) != slot->word) {
            return;
        }
    }
    if (!ffma_is_excused(operation, damage)) {
        ffma_slot_report(*slot, damage, operation);
    }
}

static size_t walk_slice(const ffma_slice_t *slice, const ffma_slab_walk_t *walk) {
    size_t live = 0;
    uint32_t returned = 0;
    for (uint32_t index = 0; index < ffma_min(slice->reached, slice->count); index++) {
        const ffma_slot_t slot = ffma_slice_slot(slice, index);
        if (ffma_slice_has_forgotten(slice, index)) {
            returned++;
            continue;
        }
        if (!ffma_slot_is_sound(&slot)) {
            ffma_report_corrupt_metadata(walk->verifying, slot.address, "slot record");
        }
        returned += ffma_slice_has_returned(slice, index) && ffma_slot_is_free(&slot);
        if (walk->verifying != NULL) {
            verify_slot(slice, &slot, walk->verifying);
        }
        if (ffma_is_live(ffma_slot_status(&slot))) {
            live++;
            if (walk->live != NULL) {
                walk->live(walk->context, &slot, slice->region);
            }
        }
    }
    if (returned != slice->returned || slice->reached > slice->count) {
        ffma_report_corrupt_metadata(walk->verifying, slice->start, "slice descriptor");
    }
    return live;
}

size_t ffma_cache_walk(ffma_cache_t *cache, const ffma_slab_walk_t *walk) {
    size_t live = 0;
    ffma_lock(&cache->lock);
    FFMA_LIST_EACH(link, &cache->slices) {
        const ffma_slice_t *const slice =
            ffma_slice_checked(FFMA_CONTAINER(link, ffma_slice_t, in_cache));
        if (walk->slice != NULL) {
            walk->slice(walk->context, slice->size_class, ffma_slice_length(slice));
        }
        live += walk_slice(slice, walk);
    }
    ffma_unlock(&cache->lock);
    return live;
}
