/* What a slot's memory should hold, and what to say when it does not. Every path makes these same
 * checks. Each that finds something returns the first changed byte, and otherwise 0. */
#ifndef FFMA_SLAB_CHECK_H
#define FFMA_SLAB_CHECK_H

#include "region/request.h"
#include "report/hooks.h"
#include "slab/types.h"

/* Describes a sound slot of `region`. */
ffma_block_t ffma_slot_block(const ffma_slot_t *slot, const ffma_region_t *region);

/* Describes the slot at an address, with no lock. Returns false if its record is damaged. */
bool ffma_slot_describe(const ffma_view_t *view, uintptr_t address, ffma_block_t *block);

/* The same, but next to a guard page it gives the nearest slot. It takes any address near `view`.
 */
ffma_block_t ffma_slot_describe_nearest(const ffma_view_t *view, uintptr_t address);

/* Reports a changed byte. These two take copies, so that their callers' can stay in registers. */
FFMA_REPORT void ffma_slot_report(ffma_slot_t slot, uintptr_t damage, const char *operation);

/* Reports why a claim does not hold. `lost_race` means that it did, until another free came first.
 */
FFMA_REPORT void ffma_slot_report_claim(ffma_claim_t claim, bool lost_race);

FFMA_INLINE void ffma_slot_set_canaries(const ffma_slot_t *slot) {
    if (slot->size_class == 0) {
        return;
    }
    if (FFMA_HAS_RED_ZONES) {
        ffma_canary_fill_around(slot->address, ffma_slot_start(slot), ffma_slot_size(slot),
                                slot->address + ffma_slot_length(slot), 0);
    } else {
        ffma_canary_set(slot->address, ffma_slot_size(slot), ffma_slot_salt(slot));
    }
}

/* The byte before a block belongs to its neighbour, whose thread only ever writes zero there. No
 * slot starts where its slice does, so it is never a guard's. */
FFMA_RACY uintptr_t ffma_slot_find_underflow(uintptr_t start) {
    FFMA_ASSUME(start > 1);
    return FFMA_UNLIKELY(*(const uint8_t *)(start - 1) != 0) ? start - 1 : 0;
}

/* On either side of a live block. */
FFMA_INLINE uintptr_t ffma_slot_find_in_canaries(const ffma_slot_t *slot) {
    const uintptr_t start = ffma_slot_start(slot);
    if (slot->size_class == 0) {
        return 0;
    }
    if (FFMA_HAS_RED_ZONES) {
        return ffma_canary_check_around(slot->address, start, ffma_slot_size(slot),
                                        slot->address + ffma_slot_length(slot), 0);
    }
    const uintptr_t after = ffma_canary_check(start, ffma_slot_size(slot), ffma_slot_salt(slot));
    return FFMA_UNLIKELY(after != 0) ? after : ffma_slot_find_underflow(start);
}

/* The bytes of a sound slot that follow its canary. */
FFMA_INLINE size_t ffma_slot_slack(const ffma_slot_t *slot) {
    return FFMA_HAS_RED_ZONES || slot->size_class == 0
               ? 0
               : ffma_slot_length(slot) - ffma_slot_size(slot) - FFMA_CANARY_SIZE;
}

FFMA_INLINE uintptr_t ffma_slot_find_in_slack(const ffma_slot_t *slot) {
    const size_t slack = ffma_slot_slack(slot);
    return slack != 0 ? ffma_scrub_find(slot->address + ffma_slot_length(slot) - slack, slack, 0)
                      : 0;
}

/* In all of a slot that its live block does not cover. */
FFMA_INLINE uintptr_t ffma_slot_find_damage(const ffma_slot_t *slot) {
    const uintptr_t damage = ffma_slot_find_in_canaries(slot);
    return FFMA_UNLIKELY(damage != 0) ? damage : ffma_slot_find_in_slack(slot);
}

/* In the first `length` bytes of a free slot. */
FFMA_INLINE uintptr_t ffma_slot_find_writes(const ffma_slot_t *slot, size_t length,
                                            ffma_shape_t shape) {
    if (FFMA_FILLS_PATTERNS && (shape & FFMA_SHAPE_PATTERN) != 0 &&
        ffma_slot_status(slot) == FFMA_FREED && slot->size_class != 0) {
        return ffma_scrub_find(slot->address, length, FFMA_PATTERN_SLAB_FREED);
    }
    return slot->size_class != 0 ? ffma_scrub_find(slot->address, length, 0) : 0;
}

FFMA_INLINE bool ffma_slot_is_free(const ffma_slot_t *slot) {
    const ffma_status_t status = ffma_slot_status(slot);
    return ffma_slot_is_sound(slot) && status != FFMA_BUSY && !ffma_is_live(status);
}

/* Stops the program unless the slot is free, and its first `length` bytes untouched. */
FFMA_INLINE void ffma_slot_check_free(const ffma_slot_t *slot, size_t length, ffma_shape_t shape,
                                      const char *operation) {
    if (FFMA_UNLIKELY(!ffma_slot_is_free(slot))) {
        ffma_report_corrupt_metadata(operation, slot->address, "slot record");
    }
    const uintptr_t damage = ffma_slot_find_writes(slot, length, shape);
    if (FFMA_UNLIKELY(damage != 0)) {
        if (!ffma_is_excused(operation, damage)) {
            ffma_slot_report(*slot, damage, operation);
        }
        ffma_scrub_fill(slot->address, length, 0);
    }
}

#endif
