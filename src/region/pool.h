/* Arenas and pools. An arena is the memory of one heap on one NUMA node. A pool is the regions of
 * one size class in an arena, cut into equal units: the slab tier's slices, and the cells of the
 * large and guarded tiers. A region never leaves its pool, so an address never changes class.
 *
 * Every function here needs the arena's lock. */
#ifndef FFMA_REGION_POOL_H
#define FFMA_REGION_POOL_H

#include "os/lock.h"
#include "region/budget.h"
#include "region/region.h"

typedef struct ffma_arena {
    ffma_lock_t lock;
    ffma_link_t pools; /* under the lock */

    /* Constant. */
    ffma_source_t source;
    ffma_shape_t shape;    /* its number and flags, for the shapes of its regions */
    const char *name;      /* of its heap; NULL for the default one */
    ffma_budget_t *budget; /* its heap's */
    size_t cache_size;

    _Atomic size_t cached; /* freed bytes kept for reuse; any thread writes it, it orders nothing */
} ffma_arena_t;

/* How a pool's regions are laid out. */
typedef struct ffma_plan {
    ffma_tier_t tier;
    uint32_t size_class;
    size_t stride;          /* of a unit; 0 if each has a region to itself */
    size_t descriptor_size; /* of a unit; a multiple of 64 */
    size_t slot_size;       /* if not 0, each slot of this size gets... */
    size_t slot_metadata;   /* ...this many bytes of records */
    bool spaced;            /* odd units stay closed, as guards, and so does the last */
    bool huge;              /* units are huge pages */
    bool shuffled;          /* units are handed out in a random order */
    bool never_opened;      /* so the arena's source is not needed */
} ffma_plan_t;

typedef struct ffma_pool {
    ffma_arena_t *arena;
    ffma_plan_t plan;
    uint64_t seal; /* of the two above */
    ffma_link_t link;
    ffma_link_t regions;
    size_t reserved; /* bytes */
} ffma_pool_t;

/* One unit of a region. `region` is NULL for none. */
typedef struct ffma_unit {
    ffma_region_t *region;
    size_t index;
} ffma_unit_t;

/* The pool at `place`, which is made on first use. NULL if there is no memory. */
ffma_pool_t *ffma_pool_at(ffma_pool_t **place, ffma_arena_t *arena, const ffma_plan_t *plan);

/* A closed unit. Its descriptor is zero, or as its last holder left it. */
ffma_unit_t ffma_pool_take(ffma_pool_t *pool);

/* Any unit that a huge pool has, odd ones too, for when address space is scarce. */
ffma_unit_t ffma_pool_take_leftover(ffma_pool_t *pool);

/* A new region of `length` bytes, as one unit. */
ffma_unit_t ffma_pool_take_alone(ffma_pool_t *pool, size_t length, bool huge);

/* Gives such a region another length, where it is. What it loses must be closed. Only growth can
 * fail. */
bool ffma_pool_refit(ffma_unit_t unit, size_t length);

/* Takes back a closed unit. Its region may be unmapped, with every descriptor in it. */
void ffma_pool_give(ffma_unit_t unit);

/* Unmaps empty regions. When `pressed` it gives up unused tails too. */
void ffma_arena_trim(ffma_arena_t *arena, bool pressed);

/* Checks each region's descriptor, then visits it. */
typedef void (*ffma_region_visitor_t)(void *context, ffma_region_t *region);
void ffma_arena_each_region(ffma_arena_t *arena, ffma_region_visitor_t visit, void *context);

/* Unmaps every region, and frees the pools. */
void ffma_arena_destroy(ffma_arena_t *arena);

uint64_t ffma_pools_huge_regions(void);

/* Stops the program unless the second part of a region's descriptor, and its pool, are whole. Call
 * it before using either. It needs no lock. */
void ffma_region_check_layout(const ffma_region_t *region);

/* The rest need no lock, but a region whose layout has been checked. */

FFMA_INLINE uintptr_t ffma_unit_start(ffma_unit_t unit) {
    return FFMA_LOAD(unit.region->base) + unit.index * unit.region->stride;
}

FFMA_INLINE void *ffma_unit_descriptor(ffma_unit_t unit) {
    return (void *)(unit.region->metadata + unit.index * unit.region->pool->plan.descriptor_size);
}

FFMA_INLINE ffma_unit_t ffma_unit_at(const ffma_view_t *view, uintptr_t address) {
    ffma_region_check_layout(view->region);
    return (ffma_unit_t){view->region, (address - view->base) / view->region->stride};
}

/* How many slots the region's records have room for. */
FFMA_INLINE size_t ffma_region_slots(const ffma_region_t *region) {
    const size_t slot_size = region->pool->plan.slot_size;
    return slot_size == 0 ? 0 : ffma_align_up(region->capacity * region->stride / slot_size + 1, 2);
}

#endif
