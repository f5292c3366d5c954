/* Giving up a slice's pages: all of them, or those under its free slots. Slots are checked before
 * their pages go, since that is the last chance to see a write after free. */
#include "slab/purge.h"

#include "os/host.h"
#include "os/memory.h"
#include "region/lookup.h"
#include "region/meta.h"
#include "slab/check.h"
#include "slab/pass.h"

/* A slot that has dropped its whole pages may still share one at each end. */
static void check_ends(const ffma_slot_t *slot) {
    const uintptr_t end = slot->address + ffma_slot_length(slot);
    uintptr_t damage =
        ffma_scrub_find(slot->address, ffma_page_up(slot->address) - slot->address, 0);
    damage =
        damage != 0 ? damage : ffma_scrub_find(ffma_page_down(end), end - ffma_page_down(end), 0);
    if (damage != 0 && !ffma_is_excused(FFMA_RELEASE_OPERATION, damage)) {
        ffma_slot_report(*slot, damage, FFMA_RELEASE_OPERATION);
    }
}

/* Checks slots before their pages go. A dormant slot was checked
 * when its own went, or has never been used. */
static void check_before_release(const ffma_slice_t *slice, uint32_t first, uint32_t end) {
    const ffma_shape_t shape = FFMA_LOAD(slice->region->shape);
    for (uint32_t index = first; index < end; index++) {
        if (ffma_slice_has_forgotten(slice, index)) {
            continue;
        }
        const ffma_slot_t slot = ffma_slice_slot(slice, index);
        const bool dormant = ffma_slot_status(&slot) == FFMA_DORMANT;
        ffma_slot_check_free(&slot, dormant ? 0 : ffma_slot_length(&slot), shape,
                             FFMA_RELEASE_OPERATION);
        if (dormant && ffma_slot_size(&slot) != 0 &&
            ffma_slot_length(&slot) >= ffma_host.page_size) {
            check_ends(&slot);
        }
    }
}

void ffma_slice_release(ffma_slice_t *slice, ffma_slice_t *heir) {
    ffma_arena_t *const arena = slice->shelf->cache->slab->arena;
    const ffma_unit_t unit = ffma_slice_unit(slice);
    const size_t used = slice->reached * ffma_slice_slot_size(slice);
    if (slice->reached > slice->count) {
        ffma_slice_report(slice);
    }
    /* A live block has a canary, so memory that is all zero needs no look at its records. */
    if (slice->purged || used > slice->populated || (arena->shape & FFMA_SHAPE_PATTERN) != 0 ||
        ffma_scrub_find(slice->start, used, 0) != 0) {
        check_before_release(slice, 0, slice->reached);
    }
    ffma_meta_clear((void *)slice->records, ffma_slice_record_bytes(slice, slice->count));
    ffma_meta_clear(slice->bits, ffma_slice_bitmap_bytes(slice->count));
    ffma_lock(&arena->lock);
    const bool whole = (heir == NULL || ffma_slice_pass(slice, heir)) &&
                       (slice->size_class == 0 || ffma_slice_close(slice));
    slice->shelf = NULL;
    if (whole) {
        ffma_pool_give(unit);
    }
    ffma_unlock(&arena->lock);
}

/* The whole pages that only slots [first, end) use. */
static ffma_body_t pages_under(const ffma_slice_t *slice, uint32_t first, uint32_t end) {
    const size_t slot_size = ffma_slice_slot_size(slice);
    const ffma_body_t body = ffma_slice_body(ffma_slice_unit(slice));
    const uintptr_t low = first == 0 ? body.start : ffma_page_up(slice->start + first * slot_size);
    const uintptr_t high = end == slice->count ? body.start + body.length
                                               : ffma_page_down(slice->start + end * slot_size);
    return (ffma_body_t){low, high - ffma_min(low, high)};
}

static size_t check_run(const ffma_slice_t *slice, uint32_t first, uint32_t end) {
    if (pages_under(slice, first, end).length != 0) {
        check_before_release(slice, first, end);
    }
    return 0;
}

/* Slots [first, end) are free, and checked. One that only reaches into the pages stays awake. */
static size_t purge_run(const ffma_slice_t *slice, uint32_t first, uint32_t end) {
    const size_t slot_size = ffma_slice_slot_size(slice);
    const ffma_body_t pages = pages_under(slice, first, end);
    const uintptr_t low = pages.start;
    const uintptr_t high = low + pages.length;
    size_t awake = 0;
    for (uint32_t index = first; index < end && low < high; index++) {
        const ffma_slot_t slot = ffma_slice_slot(slice, index);
        awake += slot.word != 0 && ffma_slot_status(&slot) != FFMA_DORMANT;
    }
    if (awake == 0 || !ffma_os_advise(low, high - low, FFMA_ADVISE_DISCARD)) {
        return 0;
    }
    for (uint32_t index = first; index < end; index++) {
        const ffma_slot_t slot = ffma_slice_slot(slice, index);
        if (slot.word != 0 && slot.address >= low && slot.address + slot_size <= high) {
            ffma_slot_write(&slot, ffma_slot_as(&slot, FFMA_DORMANT));
        }
    }
    return ffma_min(awake * slot_size, high - low);
}

/* Slots [first, end) are returned, and were checked as their pages went. */
static size_t forget_run(const ffma_slice_t *slice, uint32_t first, uint32_t end) {
    const uintptr_t low = ffma_page_up(slice->records + ffma_slice_record_bytes(slice, first));
    const uintptr_t high = ffma_page_down(slice->records + ffma_slice_record_bytes(slice, end));
    if (low < high) {
        ffma_os_advise(low, high - low, FFMA_ADVISE_DISCARD);
    }
    return 0;
}

/* Visits each run of slots whose bits are set, and adds up the results. */
static size_t each_run(ffma_slice_t *slice,
                       size_t (*visit)(const ffma_slice_t *slice, uint32_t first, uint32_t end)) {
    const ffma_bits_t *const bits = (const ffma_bits_t *)ffma_slice_bitmap(slice);
    const size_t reached = ffma_min(slice->reached, slice->count);
    size_t sum = 0;
    for (size_t first = 0, end = 0; (first = ffma_bits_find(bits, end, reached, true)) < reached;) {
        end = ffma_bits_find(bits, first, reached, false);
        sum += visit(slice, (uint32_t)first, (uint32_t)end);
    }
    return sum;
}

static void flip_bits(ffma_slice_t *slice, const ffma_item_t *items, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        if (ffma_slice_holds(slice, items[i].address)) {
            const size_t index =
                ffma_class_divide(slice->size_class, items[i].address - slice->start);
            ffma_slice_bitmap(slice)[index / 64] ^= (uint64_t)1 << index % 64;
        }
    }
}

size_t ffma_slice_purge(ffma_slice_t *slice, const ffma_item_t *held, uint32_t count) {
    const ffma_unit_t unit = ffma_slice_unit(slice);
    const ffma_body_t body = ffma_slice_body(unit);
    slice->changed = false;
    if (!ffma_slice_can_purge(unit.region)) {
        return 0;
    }
    if (slice->huge) {
        /* Otherwise the kernel would in time fill the holes again. */
        ffma_os_advise(body.start, body.length, FFMA_ADVISE_NOT_HUGE);
    }
    slice->huge = false;
    slice->purged = true;
    flip_bits(slice, held, count); /* for a moment they pass for returned */
    each_run(slice, check_run); /* all first: once a huge page is split, the rest may fault again */
    const size_t gone = each_run(slice, purge_run);
    flip_bits(slice, held, count);
    if (gone != 0) {
        each_run(slice, forget_run);
        slice->salt = (uint32_t)ffma_random_shared_below(UINT32_MAX);
    }
    const size_t reached = ffma_min(slice->reached, slice->count);
    const uintptr_t unreached = ffma_page_up(slice->start + reached * ffma_slice_slot_size(slice));
    if (slice->start + slice->populated > unreached &&
        ffma_os_advise(unreached, body.start + body.length - unreached, FFMA_ADVISE_DISCARD)) {
        slice->populated = (uint32_t)(unreached - slice->start);
    }
    return gone;
}

void ffma_slot_drop_pages(ffma_item_t item, uint32_t size_class) {
    const ffma_slot_t slot = ffma_slot_read(item, size_class);
    const uintptr_t low = ffma_page_up(slot.address);
    const uintptr_t high = ffma_page_down(slot.address + ffma_slot_length(&slot));
    ffma_view_t view;
    if (low < high && ffma_slot_status(&slot) != FFMA_DORMANT && ffma_lookup(slot.address, &view) &&
        ffma_slice_can_purge(view.region)) {
        ffma_slot_check_free(&slot, ffma_slot_length(&slot), 0, FFMA_RELEASE_OPERATION);
        if (ffma_os_advise(low, high - low, FFMA_ADVISE_DISCARD)) {
            ffma_slot_write(&slot, ffma_slot_as(&slot, FFMA_DORMANT));
        }
    }
}
