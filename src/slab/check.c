/* Reading slots for reports. */
#include "slab/check.h"

#include "region/lookup.h"
#include "slab/slice.h"

static ffma_block_t blank_block(uintptr_t start, const ffma_region_t *region) {
    ffma_region_check_layout(region);
    return (ffma_block_t){.start = start,
                          .status = FFMA_UNUSED,
                          .tier = FFMA_TIER_SLAB,
                          .heap = region->pool->arena->name};
}

ffma_block_t ffma_slot_block(const ffma_slot_t *slot, const ffma_region_t *region) {
    ffma_block_t block = blank_block(ffma_slot_start(slot), region);
    block.size = ffma_slot_size(slot);
    block.status = ffma_slot_status(slot);
    if (block.status == FFMA_DORMANT) {
        block.status = block.size != 0 ? FFMA_FREED : FFMA_UNUSED;
    }
    block.allocated = ffma_slot_event(slot, FFMA_WHEN_ALLOCATED);
    if (!ffma_is_live(block.status)) {
        block.freed = ffma_slot_event(slot, FFMA_WHEN_FREED);
    }
    return block;
}

/* A released or purged slice's records are cleared, but it remembers how far it reached. Its owner
 * may be changing it now, which can only make a report less exact. */
FFMA_RACY bool was_reached(const volatile ffma_slice_t *slice, const ffma_slot_t *slot,
                           bool *forgets) {
    *forgets = slice->shelf == NULL || (slice->purged && slot->word == 0);
    return slot->address - slice->start < slice->reached * ffma_slot_length(slot);
}

bool ffma_slot_describe(const ffma_view_t *view, uintptr_t address, ffma_block_t *block) {
    const ffma_slot_t slot = ffma_slot_at(view, address);
    if (ffma_slot_is_sound(&slot)) {
        *block = ffma_slot_block(&slot, view->region);
        return true;
    }
    const size_t lead = FFMA_HAS_RED_ZONES && slot.size_class != 0 ? FFMA_RED_ZONE : 0;
    *block = blank_block(slot.address + lead, view->region);
    bool forgotten = false;
    if (!was_reached(ffma_unit_descriptor(ffma_slice_unit_at(view, address)), &slot, &forgotten)) {
        return slot.word == 0;
    }
    block->status = forgotten ? FFMA_FREED : FFMA_UNUSED;
    return forgotten;
}

ffma_block_t ffma_slot_describe_nearest(const ffma_view_t *view, uintptr_t address) {
    const size_t length = ffma_classes[ffma_shape_class(view->shape)].slot_size;
    const uintptr_t last = view->base + view->length - 1;
    const uintptr_t inside = ffma_clamp(address, view->base, last);
    ffma_block_t own;
    ffma_slot_describe(view, inside, &own);
    if (own.status == FFMA_UNUSED && !ffma_pages_is_open(&view->region->pages, address)) {
        const uintptr_t sides[] = {inside - length, inside + length};
        for (size_t i = 0; i < FFMA_COUNT(sides); i++) {
            ffma_block_t side;
            if (sides[i] - view->base < view->length && ffma_slot_describe(view, sides[i], &side) &&
                side.status != FFMA_UNUSED) {
                return side;
            }
        }
    }
    return own;
}

/* A write at either end of a free slot may have come from the live block on that side. */
static void blame_a_neighbour(const ffma_view_t *view, const ffma_slot_t *slot, uintptr_t damage,
                              const char *operation) {
    const uintptr_t end = slot->address + ffma_slot_length(slot);
    const uintptr_t side = damage == slot->address ? damage - 1 : damage == end - 1 ? end : 0;
    if (side - view->base < view->length) {
        const ffma_slot_t other = ffma_slot_at(view, side);
        if (ffma_slot_is_sound(&other) && ffma_is_live(ffma_slot_status(&other))) {
            const uintptr_t its_damage = ffma_slot_find_damage(&other);
            const ffma_block_t block = ffma_slot_block(&other, view->region);
            if (its_damage != 0) {
                ffma_report_damage(operation, its_damage, &block);
            }
        }
    }
}

void ffma_slot_report(ffma_slot_t slot, uintptr_t damage, const char *operation) {
    ffma_view_t view;
    if (!ffma_lookup_surely(slot.address, &view, operation)) {
        ffma_report_corrupt_metadata(operation, slot.address, "thread cache");
    }
    const ffma_block_t block = ffma_slot_block(&slot, view.region);
    if (ffma_is_live(block.status)) {
        ffma_report_damage(operation, damage, &block);
    }
    blame_a_neighbour(&view, &slot, damage, operation);
    ffma_report_write_after_free(operation, damage, &block);
}

void ffma_slot_report_claim(ffma_claim_t claim, bool lost_race) {
    ffma_view_t view;
    ffma_block_t block = {.status = FFMA_UNUSED};
    if (ffma_lookup_surely(claim.address, &view, claim.call->name) &&
        !ffma_slot_describe(&view, claim.address, &block)) {
        ffma_report_corrupt_metadata(claim.call->name, claim.address, "slot record");
    }
    if (lost_race || ffma_claim_holds(&claim, &block)) {
        block.status = FFMA_FREED; /* if it is live now, that is another block */
    }
    ffma_claim_report(&claim, &block);
}
