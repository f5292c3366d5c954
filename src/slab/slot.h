/* One slot's life: handed out, checked, resized and freed. What is inline here takes no lock and
 * makes no system call, and the fast and the slow paths share it. */
#ifndef FFMA_SLAB_SLOT_H
#define FFMA_SLAB_SLOT_H

#include "slab/bin.h"
#include "slab/check.h"

/* Below this, a growing block moves only every 16 bytes anyway, and copying it costs little. */
enum { FFMA_ROOM_TO_GROW_FROM = 256 };

/* Whether the tier takes this request. */
bool ffma_slot_suits(const ffma_cache_t *cache, const ffma_request_t *request);

/* NULL, with the cause noted, if there is no memory. */
void *ffma_slot_alloc(ffma_cache_t *cache, const ffma_request_t *request);

/* Changes the size of a claimed block, if its slot still suits it. Given `must`, any smaller size
 * does. */
bool ffma_slot_resize(ffma_slot_t slot, size_t size, const ffma_call_t *call, bool must);

/* NULL if the region keeps no tags. */
_Atomic uint64_t *ffma_slot_tag(const ffma_view_t *view, const ffma_slot_t *slot);

/* A program may advise or protect exactly the pages of a page-aligned block, so the last of them
 * must not hold a slot's canary. */
FFMA_INLINE bool ffma_slot_can_align(size_t size, size_t alignment) {
    return alignment < FFMA_SLAB_ALIGNMENT_MAX ||
           (alignment == FFMA_SLAB_ALIGNMENT_MAX && size % FFMA_SLAB_ALIGNMENT_MAX == 0);
}

/* Makes a block of a slot that no other thread may change, and returns it. */
FFMA_INLINE void *ffma_slot_make_live(ffma_slot_t *slot, ffma_status_t family, size_t size,
                                      size_t lead) {
    ffma_slot_compose(slot, family, size, lead, ffma_slot_uses(slot) + 1);
    ffma_slot_set_canaries(slot);
    ffma_slot_write(slot, slot->value);
    return (void *)ffma_slot_start(slot);
}

/* The fast paths below make the same checks as the slow ones, and report nothing: at any doubt they
 * give up, having changed nothing. They are compiled once for small slots and once for the rest. */

FFMA_INLINE void *ffma_slot_try_alloc(ffma_cache_t *cache, uint32_t size_class, size_t size,
                                      const ffma_call_t *call) {
    ffma_bin_t *const bin = &cache->bins[size_class];
    if (FFMA_LIKELY(ffma_bins_try_enter(cache) && bin->ready_count != 0)) {
        ffma_slot_t slot = ffma_slot_read(ffma_bin_top(bin), size_class);
        const size_t length = ffma_slot_length(&slot);
        if (FFMA_LIKELY(ffma_slot_status(&slot) <= FFMA_UNUSED && ffma_slot_is_sound(&slot)) &&
            FFMA_LIKELY(ffma_class_is_small(size_class)
                            ? ffma_scrub_is_zero_short(slot.address, length)
                            : ffma_scrub_find(slot.address, length, 0) == 0)) {
            ffma_bin_pop(bin, length);
            ffma_bins_leave(cache);
            ffma_slot_begin(&slot);
            void *const block = ffma_slot_make_live(&slot, call->family, size, 0);
            FFMA_ASSUME(block != NULL);
            return block;
        }
    }
    ffma_bins_leave(cache);
    return NULL;
}

/* The slot of a block that is about to be checked. Its canary's miss overlaps the record's. */
FFMA_INLINE ffma_slot_t ffma_slot_fetch(const ffma_view_t *view, uintptr_t address) {
    const ffma_slot_t slot = ffma_slot_at(view, address);
    __builtin_prefetch((const void *)(slot.address + ffma_slot_length(&slot) - 1), 1);
    return slot;
}

/* Whether the slot's record is whole, and is of the live block that is claimed. */
FFMA_INLINE bool ffma_slot_bears_out(const ffma_slot_t *slot, const ffma_claim_t *claim) {
    const ffma_block_t block = {.start = ffma_slot_start(slot),
                                .size = ffma_slot_size(slot),
                                .status = ffma_slot_status(slot)};
    return FFMA_LIKELY(ffma_slot_is_sound(slot)) && FFMA_LIKELY(ffma_claim_holds(claim, &block));
}

/* Whether ffma_slot_claim would find nothing wrong. */
FFMA_INLINE bool ffma_slot_is_whole(const ffma_slot_t *slot, const ffma_claim_t *claim) {
    if (!ffma_slot_bears_out(slot, claim) || FFMA_UNLIKELY(ffma_slot_find_in_canaries(slot) != 0)) {
        return false;
    }
    if (!claim->frees) {
        return true;
    }
    const uintptr_t end = slot->address + ffma_slot_length(slot);
    const size_t slack = ffma_slot_slack(slot);
    if (ffma_class_is_small(slot->size_class)) {
        return ffma_scrub_ends_in_zeros(end, slack, 1);
    }
    return slack <= FFMA_SCRUB_SHORT_MAX ? ffma_scrub_ends_in_zeros(end, slack, 4)
                                         : ffma_slot_find_in_slack(slot) == 0;
}

FFMA_INLINE void ffma_slot_check_record(const ffma_slot_t *slot, const ffma_claim_t *claim) {
    if (FFMA_UNLIKELY(!ffma_slot_bears_out(slot, claim))) {
        ffma_slot_report_claim(*claim, false);
    }
}

/* Makes the checks of a free and leaves the slot live. A mere query does not read the slack. */
FFMA_INLINE ffma_slot_t ffma_slot_claim(const ffma_view_t *view, const ffma_claim_t *claim) {
    const ffma_slot_t slot = ffma_slot_at(view, claim->address);
    ffma_slot_check_record(&slot, claim);
    const uintptr_t damage =
        claim->frees ? ffma_slot_find_damage(&slot) : ffma_slot_find_in_canaries(&slot);
    if (FFMA_UNLIKELY(damage != 0)) {
        /* Nothing has seized the slot, so a racing free may have zeroed the canary. */
        if (FFMA_LOAD(*slot.record) != slot.word) {
            ffma_slot_report_claim(*claim, true);
        }
        ffma_slot_report(slot, damage, claim->call->name);
    }
    return slot;
}

/* A big slot's slack is known to be zero, and may not be in memory. */
FFMA_INLINE void ffma_slot_scrub(const ffma_slot_t *slot, ffma_shape_t shape) {
    const size_t length = ffma_slot_length(slot);
    if (slot->size_class == 0) {
        return;
    }
    if (FFMA_FILLS_PATTERNS && (shape & FFMA_SHAPE_PATTERN) != 0) {
        ffma_scrub_fill(slot->address, length, FFMA_PATTERN_SLAB_FREED);
    } else if (ffma_class_is_small(slot->size_class)) {
        ffma_scrub_zero_short(slot->address, length);
    } else {
        ffma_scrub_fill(slot->address,
                        FFMA_HAS_RED_ZONES ? length : ffma_slot_size(slot) + FFMA_CANARY_SIZE, 0);
    }
}

/* The work of a free, on a slot that is seized. It is then the caller's, to put in a bin. */
FFMA_INLINE ffma_item_t ffma_slot_retire(const ffma_slot_t *slot, ffma_shape_t shape) {
    ffma_slot_scrub(slot, shape);
    ffma_slot_write(slot, ffma_slot_as(slot, FFMA_FREED));
    return (ffma_item_t){slot->address, slot->record};
}

/* A free: its checks in order, and then its work. */
FFMA_INLINE ffma_item_t ffma_slot_free(const ffma_view_t *view, const ffma_claim_t *claim) {
    const ffma_slot_t slot = ffma_slot_fetch(view, claim->address);
    ffma_slot_check_record(&slot, claim);
    if (FFMA_UNLIKELY(!ffma_slot_seize(&slot))) {
        ffma_slot_report_claim(*claim, true);
    }
    const uintptr_t damage = ffma_slot_find_damage(&slot);
    if (FFMA_UNLIKELY(damage != 0)) {
        ffma_slot_report(slot, damage, claim->call->name);
    }
    ffma_slot_note(&slot, FFMA_WHEN_FREED, claim->event);
    return ffma_slot_retire(&slot, view->shape);
}

#endif
