/* A slice's pages and bitmap. Slots are first handed out from the bottom up, so pages and records
 * are touched only as far as `reached`. A huge page is reached all at once.
 *
 * Its alignment costs a block no entropy. Its region lies at any page, so the grid of slots falls
 * on it at random; and they are taken from a random one up. */
#include "slab/slice.h"

#include "options/options.h"
#include "os/host.h"
#include "os/memory.h"
#include "region/cause.h"
#include "region/lookup.h"

#define SLICE_MIN (256 * FFMA_KIB)
#define SECRET_SLICE_MIN (16 * FFMA_KIB) /* all of it is locked in memory */
#define BUSY_AT (16 * FFMA_KIB)          /* a shelf that has used this much populates ahead */
#define AHEAD_MAX (32 * FFMA_KIB)
#define HUGE_AT (4 * FFMA_MIB) /* a shelf that holds this much gets huge pages */

/* Enough to shuffle, and few enough that the biggest meet a guard within 2 MiB. */
enum { SLOTS_MIN = 13 };

static uint64_t seal_of(const ffma_slice_t *slice) {
    const uint64_t slots =
        ffma_seal(slice, slice->start, slice->records, slice->count, slice->size_class);
    return ffma_seal(slice, (uintptr_t)slice->region, (uintptr_t)slice->shelf, slots, 0);
}

void ffma_slice_report(const ffma_slice_t *slice) {
    ffma_report_corrupt_metadata(NULL, slice->start, "slice descriptor");
}

ffma_slice_t *ffma_slice_checked(ffma_slice_t *slice) {
    if (slice->seal != seal_of(slice) || slice->shelf == NULL) {
        ffma_slice_report(slice);
    }
    return slice;
}

/* Huge pages start this far into their units, and so end in the next ones. */
static size_t skew_of(const ffma_region_t *region) {
    return region->pool->plan.huge ? -FFMA_LOAD(region->base) % FFMA_HUGE_PAGE : 0;
}

ffma_unit_t ffma_slice_unit_at(const ffma_view_t *view, uintptr_t address) {
    ffma_unit_t unit = ffma_unit_at(view, address);
    unit.index -= unit.index != 0 && address - ffma_unit_start(unit) < skew_of(unit.region);
    return unit;
}

ffma_slice_t *ffma_slice_find(uintptr_t address) {
    ffma_view_t view;
    if (!(ffma_lookup(address, &view) || ffma_lookup_surely(address, &view, NULL)) ||
        ffma_shape_tier(view.shape) != FFMA_TIER_SLAB) {
        ffma_report_corrupt_metadata(NULL, address, "thread cache");
    }
    return ffma_slice_checked(ffma_unit_descriptor(ffma_slice_unit_at(&view, address)));
}

static size_t summary_words(size_t slots) {
    return ffma_bits_words(ffma_bits_words(slots));
}

size_t ffma_slice_bitmap_bytes(size_t slots) {
    return (summary_words(slots) + ffma_bits_words(slots)) * sizeof(uint64_t);
}

static ffma_plan_t plan_for(const ffma_arena_t *arena, uint32_t size_class, bool huge) {
    const size_t slot_size = ffma_classes[size_class].slot_size;
    const size_t least = arena->source.secret ? SECRET_SLICE_MIN : SLICE_MIN;
    const size_t stride =
        huge ? FFMA_HUGE_PAGE
             : ffma_page_up(ffma_max(SLOTS_MIN * slot_size, least)) + ffma_host.page_size;
    const size_t tag_size = (arena->shape & FFMA_SHAPE_TAGS) != 0 ? sizeof(uint64_t) : 0;
    return (ffma_plan_t){
        .tier = FFMA_TIER_SLAB,
        .size_class = size_class,
        .stride = stride,
        .descriptor_size = ffma_align_up(
            sizeof(ffma_slice_t) + ffma_slice_bitmap_bytes(stride / slot_size), FFMA_CACHE_LINE),
        .slot_size = slot_size,
        .slot_metadata = ffma_record_words(size_class) * sizeof(uint32_t) + tag_size,
        .spaced = huge,
        .huge = huge,
        .never_opened = size_class == 0,
    };
}

/* Big slots may go mostly untouched, so they get huge pages only for as many that are given up.
 * Small ones must first have filled a slice. */
static bool wants_huge_pages(const ffma_shelf_t *shelf, bool in_exchange) {
    const ffma_source_t *const source = &shelf->cache->slab->arena->source;
    const bool available =
        ffma_options.hugepages == FFMA_HUGEPAGES_EXPLICIT ||
        (ffma_options.hugepages == FFMA_HUGEPAGES_AUTO && ffma_host.has_huge_pages);
    const bool earned = ffma_classes[shelf->size_class].slot_size > FFMA_POPULATED_SLOT_MAX
                            ? in_exchange
                            : shelf->held >= (in_exchange ? SLICE_MIN : HUGE_AT);
    return available && earned && !source->secret && source->supply == NULL && !ffma_is_scarce() &&
           !ffma_pages_short_of_mappings();
}

static ffma_unit_t take_from_pool(ffma_slab_t *slab, uint32_t size_class, bool huge) {
    const ffma_plan_t plan = plan_for(slab->arena, size_class, huge);
    ffma_pool_t *const pool =
        ffma_pool_at(&(huge ? slab->huge_pools : slab->pools)[size_class], slab->arena, &plan);
    return pool != NULL ? ffma_pool_take(pool) : (ffma_unit_t){0};
}

static ffma_unit_t take_unit(const ffma_shelf_t *shelf, bool in_exchange) {
    ffma_slab_t *const slab = shelf->cache->slab;
    ffma_pool_t *const huge_pool = slab->huge_pools[shelf->size_class];
    ffma_unit_t unit = {0};
    if (wants_huge_pages(shelf, in_exchange)) {
        unit = take_from_pool(slab, shelf->size_class, true);
    } else if (huge_pool != NULL && ffma_is_scarce()) {
        unit = ffma_pool_take_leftover(huge_pool);
    }
    return unit.region != NULL ? unit : take_from_pool(slab, shelf->size_class, false);
}

static bool is_huge_page(ffma_unit_t unit) {
    return unit.region->pool->plan.huge && unit.index % 2 == 0;
}

/* A huge page has the odd units beside it for guards, so when one of those is used after all, it
 * gives up a page at each end. */
ffma_body_t ffma_slice_body(ffma_unit_t unit) {
    const size_t after = is_huge_page(unit) ? 0 : ffma_host.page_size;
    const size_t before = unit.region->pool->plan.huge ? after : 0;
    return (ffma_body_t){ffma_unit_start(unit) + skew_of(unit.region) + before,
                         unit.region->stride - before - after};
}

ffma_unit_t ffma_slice_unit(const ffma_slice_t *slice) {
    const ffma_view_t view = {.region = slice->region, .base = FFMA_LOAD(slice->region->base)};
    return ffma_slice_unit_at(&view, slice->start);
}

void ffma_slice_abandon(ffma_slice_t *slice) {
    slice->count = 0;
    slice->seal = seal_of(slice);
}

bool ffma_slice_can_purge(const ffma_region_t *region) {
    const ffma_shape_t shape = FFMA_LOAD(region->shape);
    return ffma_shape_class(shape) != 0 && ffma_pages_are_plain(&region->pages) &&
           (shape & FFMA_SHAPE_PATTERN) == 0;
}

size_t ffma_slice_length(const ffma_slice_t *slice) {
    return slice->size_class != 0 ? ffma_slice_body(ffma_slice_unit(slice)).length : 0;
}

static ffma_slice_t *set_up(ffma_unit_t unit, ffma_shelf_t *shelf) {
    const uintptr_t base = FFMA_LOAD(unit.region->base);
    const ffma_body_t body = ffma_slice_body(unit);
    const size_t slot_size = ffma_classes[shelf->size_class].slot_size;
    const size_t first = (body.start - base) / slot_size + 1; /* a free reads the byte before */
    const ffma_item_t item =
        ffma_slot_item(base, FFMA_LOAD(unit.region->records), shelf->size_class, first);
    ffma_slice_t *const slice = ffma_unit_descriptor(unit);
    if (slice->shelf != NULL) {
        ffma_slice_report(slice);
    }
    *slice = (ffma_slice_t){
        .region = unit.region,
        .shelf = shelf,
        .start = item.address,
        .records = (uintptr_t)item.record,
        .count = (uint32_t)((body.start + body.length - item.address) / slot_size),
        .size_class = shelf->size_class,
        .salt = (uint32_t)ffma_random_shared_below(UINT32_MAX),
        .huge = is_huge_page(unit),
    };
    if (slice->huge) {
        slice->origin = (uint32_t)ffma_random_shared_below(slice->count);
    }
    slice->seal = seal_of(slice);
    return slice;
}

ffma_slice_t *ffma_slice_open(ffma_shelf_t *shelf, bool in_exchange) {
    ffma_arena_t *const arena = shelf->cache->slab->arena;
    ffma_slice_t *slice = NULL;
    ffma_lock(&arena->lock);
    const ffma_unit_t unit = take_unit(shelf, in_exchange);
    if (unit.region != NULL) {
        const ffma_body_t body = ffma_slice_body(unit);
        if (shelf->size_class == 0 ||
            ffma_pages_open(&unit.region->pages, body.start, body.length)) {
            slice = set_up(unit, shelf);
        } else {
            ffma_pool_give(unit);
        }
    }
    ffma_unlock(&arena->lock);
    return slice;
}

uint64_t *ffma_slice_bitmap(ffma_slice_t *slice) {
    return slice->bits + summary_words(slice->count);
}

bool ffma_slice_has_returned(const ffma_slice_t *slice, uint32_t index) {
    return (slice->bits[summary_words(slice->count) + index / 64] >> index % 64 & 1) != 0;
}

void ffma_slice_put(ffma_slice_t *slice, uintptr_t address) {
    const size_t index = ffma_class_divide(slice->size_class, address - slice->start);
    if (index >= ffma_min(slice->reached, slice->count) ||
        ffma_slice_has_returned(slice, (uint32_t)index)) {
        ffma_slice_report(slice);
    }
    ffma_slice_bitmap(slice)[index / 64] |= (uint64_t)1 << index % 64;
    slice->bits[index / 64 / 64] |= (uint64_t)1 << index / 64 % 64;
    slice->returned++;
}

static void count_resident(ffma_slice_t *slice, size_t slots) {
    const size_t slot_size = ffma_slice_slot_size(slice);
    const size_t most = ffma_max(slice->populated, slice->reached * slot_size);
    slice->resident = (uint32_t)ffma_min(slice->resident + slots * slot_size, most);
}

/* Gives free slots that have no record one. */
static void write_records(const ffma_slice_t *slice, const ffma_item_t *items, uint32_t count,
                          ffma_status_t status) {
    for (uint32_t i = 0; i < count; i++) {
        ffma_slot_t slot = {.record = items[i].record,
                            .size_class = slice->size_class,
                            .mask = ffma_seal_mask(items[i].record, items[i].address)};
        ffma_slot_compose(&slot, status, 0, 0, slice->salt);
        ffma_slot_write(&slot, slot.value);
    }
}

/* Takes up to `count` returned slots from `first` on, and returns how many. */
static uint32_t take_from(ffma_slice_t *slice, uint32_t first, ffma_item_t *items, uint32_t count) {
    const size_t words = ffma_bits_words(slice->count);
    uint64_t *const bitmap = ffma_slice_bitmap(slice);
    uint32_t taken = 0;
    for (size_t word = first / 64;
         taken < count &&
         (word = ffma_bits_find((const ffma_bits_t *)slice->bits, word, words, true)) < words;
         word++) {
        const uint64_t skipped = word == first / 64 ? ((uint64_t)1 << first % 64) - 1 : 0;
        uint64_t bits = bitmap[word] & ~skipped;
        for (; bits != 0 && taken < count; bits &= bits - 1) {
            items[taken++] =
                ffma_slice_item(slice, (uint32_t)(word * 64) + (uint32_t)__builtin_ctzl(bits));
        }
        bitmap[word] = bits | (bitmap[word] & skipped);
        slice->bits[word / 64] &= ~((uint64_t)(bitmap[word] == 0) << word % 64);
    }
    return taken;
}

void ffma_slice_take_returned(ffma_slice_t *slice, ffma_item_t *items, uint32_t count) {
    const uint32_t taken =
        take_from(slice, (uint32_t)ffma_min(slice->origin, slice->count), items, count);
    if (taken + take_from(slice, 0, items + taken, count - taken) != count) {
        ffma_slice_report(slice);
    }
    for (uint32_t i = 0; i < count && slice->purged; i++) {
        if (FFMA_LOAD(*items[i].record) == 0) {
            write_records(slice, &items[i], 1, FFMA_DORMANT);
        }
    }
    slice->returned -= count;
    count_resident(slice, count);
}

/* Makes the first `end` bytes resident, and the rest of their last page. */
static void populate(ffma_slice_t *slice, size_t end) {
    const size_t slot_size = ffma_slice_slot_size(slice);
    const size_t from = ffma_max(slice->populated, slice->reached * slot_size);
    const size_t to =
        ffma_min(ffma_page_up(slice->start + end) - slice->start, slice->count * slot_size);
    if (from < to) {
        ffma_pages_populate(slice->start + from, to - from);
        slice->resident += (uint32_t)(to - from);
        slice->populated = (uint32_t)to;
    }
}

/* One call costs less than a fault for each page, so a busy shelf populates beyond `end`. Faults on
 * demand are the better bet for big slots, and for a shelf that has hardly been used. */
static void prepare(ffma_slice_t *slice, size_t end) {
    const size_t slot_size = ffma_slice_slot_size(slice);
    const size_t from = ffma_max(slice->populated, slice->reached * slot_size);
    if (slice->size_class == 0 || end <= from || slot_size > FFMA_POPULATED_SLOT_MAX) {
        return;
    }
    const size_t used = slice->shelf->held - ffma_slice_length(slice) + from;
    if (used >= ffma_max(BUSY_AT, 2 * (end - from))) {
        /* A program that trims often would only drop those pages again. */
        populate(slice, end + (slice->purged ? 0 : ffma_min(used / 8, AHEAD_MAX)));
    } else if (end - from <= ffma_host.page_size) {
        populate(slice, end);
    }
}

static void check_room(const ffma_slice_t *slice, uint32_t count) {
    if (slice->reached > slice->count || count > slice->count - slice->reached) {
        ffma_slice_report(slice);
    }
}

void ffma_slice_stock(ffma_slice_t *slice, uint32_t count) {
    const uint32_t first = slice->reached;
    const uint32_t end = first + count;
    check_room(slice, count);
    populate(slice, end * ffma_slice_slot_size(slice));
    ffma_pages_populate(slice->records, ffma_slice_record_bytes(slice, end));
    for (uint32_t index = first; index < end; index++) {
        const ffma_item_t item = ffma_slice_item(slice, index);
        write_records(slice, &item, 1, FFMA_UNUSED);
    }
    ffma_bits_put((ffma_bits_t *)ffma_slice_bitmap(slice), first, end, true);
    ffma_bits_put((ffma_bits_t *)slice->bits, first / 64, ffma_bits_words(end), true);
    slice->reached = end;
    slice->returned += count;
}

/* In a virtual machine the first touch of a resident page may fault too. This keeps those faults in
 * the call that is slow anyway. */
static void touch_pages(uintptr_t start, size_t length) {
    for (uintptr_t at = ffma_page_up(start); at < start + length; at += ffma_host.page_size) {
        (void)*(const volatile uint8_t *)at;
    }
}

uint32_t ffma_slice_take_new(ffma_slice_t *slice, ffma_item_t *items, uint32_t count) {
    const uint32_t first = slice->reached;
    check_room(slice, count);
    prepare(slice, (first + count) * ffma_slice_slot_size(slice));
    for (uint32_t i = 0; i < count; i++) {
        items[i] = ffma_slice_item(slice, first + i);
    }
    const size_t covered =
        slice->size_class != 0 ? slice->populated / ffma_slice_slot_size(slice) : slice->count;
    const uint32_t awake = (uint32_t)ffma_clamp(covered, first, first + count) - first;
    if (slice->size_class != 0) {
        touch_pages(ffma_slice_item(slice, first).address, awake * ffma_slice_slot_size(slice));
    }
    write_records(slice, items, awake, FFMA_UNUSED);
    write_records(slice, items + awake, count - awake, FFMA_DORMANT);
    slice->reached += count;
    count_resident(slice, count - awake);
    return awake;
}
