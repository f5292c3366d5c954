/* Handing out units, and making and unmapping the regions behind them. Regions grow with their
 * pool, so their number stays near the logarithm of its size. */
#include "region/pool.h"

#include <string.h>

#include "hardening/random.h"
#include "os/host.h"
#include "region/cause.h"
#include "region/lookup.h"
#include "region/meta.h"
#include "region/zone.h"

#define REGION_MAX FFMA_GIB
#define SMALL_POOL (4 * FFMA_MIB)
#define KEPT_EMPTY_MAX (64 * FFMA_MIB)
#define EVEN_UNITS 0x5555555555555555U
enum { UNITS_MAX = 8192, SHUFFLE_WIDTH = 8 };

static _Atomic uint64_t huge_regions; /* a statistic; any thread writes it */

static uint64_t seal_of(const ffma_pool_t *pool) {
    const ffma_plan_t *const plan = &pool->plan;
    const uint64_t sizes =
        ffma_seal(pool, plan->stride, plan->descriptor_size, plan->slot_size, plan->slot_metadata);
    const uint8_t flags[] = {plan->spaced, plan->huge, plan->shuffled, plan->never_opened};
    uint32_t packed = 0;
    memcpy(&packed, flags, sizeof packed);
    return ffma_seal(pool, (uintptr_t)pool->arena, (uint64_t)packed << 32 | plan->size_class,
                     plan->tier, sizes);
}

static void check_pool(const ffma_pool_t *pool) {
    if (pool->seal != seal_of(pool)) {
        ffma_report_corrupt_metadata(NULL, 0, "pool descriptor");
    }
}

void ffma_region_check_layout(const ffma_region_t *region) {
    if (region->layout_seal != ffma_region_layout_seal(region)) {
        ffma_report_corrupt_metadata(NULL, FFMA_LOAD(region->base), "region descriptor");
    }
    check_pool(region->pool);
}

static ffma_region_t *checked_region(ffma_link_t *link) {
    ffma_region_t *const region = FFMA_CONTAINER(link, ffma_region_t, link);
    const ffma_view_t view = ffma_region_read(region);
    ffma_region_check_layout(region);
    if (!ffma_view_is_sealed(&view) || region->units != view.length / region->stride) {
        ffma_report_corrupt_metadata(NULL, view.base, "region descriptor");
    }
    return region;
}

static ffma_bits_t *taken_bits(const ffma_region_t *region) {
    return (ffma_bits_t *)(region->metadata +
                           region->capacity * region->pool->plan.descriptor_size);
}

static size_t records_offset(const ffma_region_t *region) {
    return region->capacity * region->pool->plan.descriptor_size +
           ffma_align_up(ffma_bits_words(region->capacity) * sizeof(ffma_bits_t), 64);
}

static size_t metadata_size(const ffma_region_t *region) {
    return records_offset(region) + ffma_region_slots(region) * region->pool->plan.slot_metadata;
}

uint64_t ffma_pools_huge_regions(void) {
    return FFMA_LOAD(huge_regions);
}

ffma_pool_t *ffma_pool_at(ffma_pool_t **place, ffma_arena_t *arena, const ffma_plan_t *plan) {
    if (*place == NULL) {
        ffma_pool_t *const pool = ffma_meta_alloc(sizeof *pool);
        if (pool == NULL) {
            return NULL;
        }
        pool->arena = arena;
        pool->plan = *plan;
        pool->seal = seal_of(pool);
        ffma_list_init(&pool->regions);
        ffma_list_append(&arena->pools, &pool->link);
        *place = pool;
    }
    check_pool(*place);
    return *place;
}

/* One address must not mean two things. A page supplier may hand out FFMA's own memory, and a
 * region has a hole for a moment when pages move out of it. */
static bool overlaps_a_region(const ffma_pages_t *pages) {
    ffma_view_t view;
    return ffma_lookup(pages->base, &view) || ffma_lookup(pages->base + pages->length - 1, &view);
}

static bool publish(ffma_region_t *region) {
    const ffma_pool_t *const pool = region->pool;
    const ffma_view_t view = {
        .region = region,
        .base = region->pages.base,
        .length = region->pages.length,
        .records = region->metadata + records_offset(region),
        .shape = pool->arena->shape | pool->plan.tier << FFMA_SHAPE_TIER_SHIFT |
                 pool->plan.size_class |
                 (region->pages.source->supply != NULL ? FFMA_SHAPE_UNGUARDED : 0U),
    };
    region->layout_seal = ffma_region_layout_seal(region);
    return overlaps_a_region(&region->pages) ? ffma_fail(FFMA_CAUSE_SOURCE)
                                             : ffma_lookup_add(&view);
}

static void dispose(ffma_region_t *region) {
    ffma_zone_close(region);
    if (region->pages.base != 0) {
        ffma_pages_release(&region->pages);
    }
    ffma_meta_free((void *)region->metadata, metadata_size(region));
    ffma_lookup_free_region(region);
}

/* Each named heap needs regions of its own, so nothing but a refusal bounds what thousands of them
 * take. The default heap is never refused: its regions are few, or can be shared. */
static ffma_region_t *make_region(ffma_pool_t *pool, size_t units, size_t stride, bool huge) {
    if (pool->arena->name != NULL && pool->arena->source.supply == NULL &&
        ffma_ledger_is_crowded()) {
        ffma_fail(FFMA_CAUSE_MAPPINGS);
        return NULL;
    }
    ffma_scarcity_review();
    ffma_region_t *const region = ffma_lookup_new_region();
    if (region == NULL) {
        return NULL;
    }
    region->pool = pool;
    region->stride = stride;
    region->capacity = region->units = units;
    region->taken = 0;
    region->metadata = 0;
    /* A slice aligns itself, which leaves the grid of slots random. */
    const bool aligned = (pool->plan.spaced || huge) && pool->plan.tier != FFMA_TIER_SLAB;
    if (ffma_pages_reserve(&region->pages, units * stride,
                           aligned ? FFMA_HUGE_PAGE : ffma_host.page_size,
                           pool->plan.never_opened ? &ffma_plain_source : &pool->arena->source)) {
        region->metadata = (uintptr_t)ffma_meta_alloc(metadata_size(region));
    }
    if (region->metadata == 0 || !ffma_zone_open(region) || !publish(region)) {
        dispose(region);
        return NULL;
    }
    region->pages.huge = huge;
    region->pages.reach = pool->plan.spaced ? 0 : (SHUFFLE_WIDTH + 1) * pool->plan.stride;
    region->pages.flanked = region->pages.reach != 0;
    region->pages.fenced = pool->plan.tier != FFMA_TIER_SLAB;
    FFMA_ADD(huge_regions, huge);
    pool->reserved += units * stride;
    ffma_list_append(&pool->regions, &region->link);
    return region;
}

static void destroy_region(ffma_region_t *region) {
    region->pool->reserved -= region->units * region->stride;
    ffma_list_remove(&region->link);
    ffma_lookup_shorten(region, 0);
    dispose(region);
}

static ffma_region_t *grow(ffma_pool_t *pool) {
    const ffma_plan_t *const plan = &pool->plan;
    const bool frugal = ffma_is_scarce() || pool->arena->source.supply != NULL;
    /* Each region costs a chain of page tables, so a small pool grows fast. */
    const size_t ample = ffma_max(ffma_min(4 * pool->reserved, SMALL_POOL), pool->reserved / 2);
    const size_t bytes = frugal ? pool->reserved / 8 : ample;
    const bool roomy = (plan->shuffled || plan->huge) && !frugal;
    const size_t fewest = (roomy ? SHUFFLE_WIDTH : 1U) << plan->spaced;
    const size_t wanted = ffma_min(bytes, REGION_MAX) / plan->stride;
    for (size_t units = ffma_clamp(wanted, fewest, UNITS_MAX); units > plan->spaced; units /= 2) {
        ffma_region_t *const region = make_region(pool, units, plan->stride, plan->huge);
        if (region != NULL) {
            return region;
        }
    }
    return NULL;
}

/* Takes a free unit among those that `allowed` picks out of each 64: the lowest, or if the pool is
 * shuffled one of the lowest few. */
static ffma_unit_t take_from(ffma_region_t *region, uint64_t allowed) {
    ffma_bits_t *const taken = taken_bits(region);
    const bool shuffled = region->pool->plan.shuffled;
    size_t found[SHUFFLE_WIDTH];
    size_t count = 0;
    const size_t end = region->units - region->pool->plan.spaced;
    size_t index = ffma_bits_find(taken, 0, end, false);
    for (; index < end && count < (shuffled ? SHUFFLE_WIDTH : 1);
         index = ffma_bits_find(taken, index + 1, end, false)) {
        if ((allowed >> index % 64 & 1) != 0) {
            found[count++] = index;
        }
    }
    if (count == 0) {
        return (ffma_unit_t){0};
    }
    index = found[count == 1 ? 0 : ffma_random_shared_below(count)];
    ffma_bits_put(taken, index, index + 1, true);
    region->taken++;
    return (ffma_unit_t){region, index};
}

static ffma_unit_t take_existing(ffma_pool_t *pool, uint64_t allowed) {
    FFMA_LIST_EACH(link, &pool->regions) {
        const ffma_region_t *const region = FFMA_CONTAINER(link, ffma_region_t, link);
        if (region->taken < region->units) {
            const ffma_unit_t unit = take_from(checked_region(link), allowed);
            if (unit.region != NULL) {
                return unit;
            }
        }
    }
    return (ffma_unit_t){0};
}

ffma_unit_t ffma_pool_take(ffma_pool_t *pool) {
    const uint64_t allowed = pool->plan.spaced ? EVEN_UNITS : UINT64_MAX;
    const ffma_unit_t unit = take_existing(pool, allowed);
    ffma_region_t *const region = unit.region == NULL ? grow(pool) : NULL;
    return region != NULL ? take_from(region, allowed) : unit;
}

ffma_unit_t ffma_pool_take_leftover(ffma_pool_t *pool) {
    check_pool(pool);
    return take_existing(pool, UINT64_MAX);
}

ffma_unit_t ffma_pool_take_alone(ffma_pool_t *pool, size_t length, bool huge) {
    ffma_region_t *const region = make_region(pool, 1, length, huge);
    return region != NULL ? take_from(region, UINT64_MAX) : (ffma_unit_t){0};
}

bool ffma_pool_refit(ffma_unit_t unit, size_t length) {
    ffma_region_t *const region = checked_region(&unit.region->link);
    if (length == region->stride) {
        return true;
    }
    if (length < region->stride) {
        /* First, since the kernel may hand the tail to another region at once. */
        ffma_lookup_shorten(region, length);
        ffma_pages_shorten(&region->pages, length);
    } else if (!ffma_pages_lengthen(&region->pages, length) ||
               !ffma_lookup_lengthen(region, length)) {
        return false;
    }
    region->pool->reserved += length - region->stride;
    region->stride = length;
    region->layout_seal = ffma_region_layout_seal(region);
    return true;
}

/* The region cache: a pool keeps one empty region, if it is of modest size. */
static bool is_worth_keeping(const ffma_region_t *region) {
    const ffma_pool_t *const pool = region->pool;
    if (pool->plan.stride == 0 || pool->arena->cache_size == 0 || ffma_is_scarce() ||
        region->units * region->stride > KEPT_EMPTY_MAX) {
        return false;
    }
    FFMA_LIST_EACH(link, &pool->regions) {
        if (link != &region->link && FFMA_CONTAINER(link, ffma_region_t, link)->taken == 0) {
            return false;
        }
    }
    return true;
}

static bool is_empty(const ffma_region_t *region) {
    const bool empty = !ffma_bits_any(taken_bits(region), 0, region->units, true);
    if (empty != (region->taken == 0)) {
        ffma_report_corrupt_metadata(NULL, FFMA_LOAD(region->base), "region descriptor");
    }
    return empty;
}

void ffma_pool_give(ffma_unit_t unit) {
    ffma_region_t *const region = checked_region(&unit.region->link);
    ffma_bits_put(taken_bits(region), unit.index, unit.index + 1, false);
    region->taken--;
    if (is_empty(region) && !is_worth_keeping(region)) {
        destroy_region(region);
    }
}

void ffma_arena_each_region(ffma_arena_t *arena, ffma_region_visitor_t visit, void *context) {
    FFMA_LIST_EACH(pool_link, &arena->pools) {
        const ffma_pool_t *const pool = FFMA_CONTAINER(pool_link, ffma_pool_t, link);
        check_pool(pool);
        FFMA_LIST_EACH(link, &pool->regions) {
            ffma_region_t *const region = checked_region(link);
            ffma_pages_verify(&region->pages);
            visit(context, region);
        }
    }
}

static void trim_region(void *pressed, ffma_region_t *region) {
    if (is_empty(region)) {
        destroy_region(region);
        return;
    }
    const size_t units =
        ffma_bits_find_last(taken_bits(region), 0, region->units, true) + region->pool->plan.spaced;
    if (*(const bool *)pressed && units < region->units && region->pages.source->supply == NULL) {
        /* First, since the kernel may hand the tail to another region at once. If it then cannot be
         * unmapped, it stays reserved and unused. */
        ffma_lookup_shorten(region, units * region->stride);
        ffma_pages_shorten(&region->pages, units * region->stride);
        region->pool->reserved -= (region->units - units) * region->stride;
        region->units = units;
    }
}

void ffma_arena_trim(ffma_arena_t *arena, bool pressed) {
    ffma_arena_each_region(arena, trim_region, &pressed);
}

static void destroy_visited(void *context, ffma_region_t *region) {
    (void)context;
    ffma_zone_haunt(region);
    destroy_region(region);
}

void ffma_arena_destroy(ffma_arena_t *arena) {
    ffma_arena_each_region(arena, destroy_visited, NULL);
    FFMA_LIST_EACH(link, &arena->pools) {
        ffma_list_remove(link);
        ffma_meta_free(FFMA_CONTAINER(link, ffma_pool_t, link), sizeof(ffma_pool_t));
    }
}
