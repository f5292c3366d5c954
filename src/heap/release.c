/* Freeing, and the queries that make the same checks. */
#include "heap/release.h"

#include "guarded/guarded.h"
#include "heap/blocks.h"
#include "heap/hooks.h"
#include "heap/inspect.h"
#include "heap/life.h"
#include "heap/thread.h"
#include "region/lookup.h"
#include "slab/cache.h"
#include "slab/credit.h"
#include "slab/slot.h"
#include "slab/transfer.h"
#include "sweep/sweep.h"

bool ffma_claim_region(ffma_claim_t *claim, ffma_view_t *view) {
    const bool found = ffma_lookup_surely(claim->address, view, claim->call->name);
    if (!found) {
        ffma_start(); /* for the options that say where reports go */
    }
    const bool proceeds = ffma_hook_claiming(claim, found ? view : NULL);
    if (proceeds && !found) {
        ffma_report_foreign_free(claim->call->name, claim->address);
    }
    return proceeds;
}

/* Where every freed slot goes that the fast path does not put in quarantine itself. `cache` is NULL
 * if there was no memory for one. */
FFMA_NOINLINE static void keep_slot(ffma_cache_t *cache, ffma_region_t *region, uint32_t size_class,
                                    ffma_item_t item) {
    if (cache != NULL) {
        ffma_credit_refund(cache, size_class);
    } else {
        ffma_budget_give(ffma_home_of_region(region)->arena.budget, ffma_class_size(size_class));
    }
    if (ffma_options.sweep) {
        ffma_sweep_hold_slot(cache, region, item.address);
    } else if (cache != NULL) {
        ffma_cache_put(cache, size_class, item);
    } else {
        ffma_send_home(NULL, &item, 1);
    }
}

void ffma_release_claim(const ffma_view_t *view, const ffma_claim_t *claim) {
    const ffma_tier_t tier = ffma_shape_tier(view->shape);
    if (tier == FFMA_TIER_SLAB) {
        ffma_cache_t *const cache = ffma_thread_enter_to_free(view);
        const ffma_item_t item = ffma_slot_free(view, claim);
        if ((view->shape & FFMA_SHAPE_TAGS) != 0) {
            const ffma_slot_t slot = ffma_slot_at(view, item.address);
            FFMA_STORE(*ffma_slot_tag(view, &slot), 0);
        }
        const uint32_t size_class = ffma_shape_class(view->shape);
        if (!(FFMA_PARANOID && claim->open && cache != NULL &&
              ffma_bin_try_return(cache, size_class, item))) {
            keep_slot(cache, view->region, size_class, item);
        }
        ffma_thread_leave(cache);
        return;
    }
    if (tier == FFMA_TIER_LARGE) {
        ffma_large_free(&ffma_home_of_region(view->region)->large, view, claim);
    } else {
        const ffma_block_t block =
            ffma_guarded_free(&ffma_home_of_region(view->region)->guarded, view, claim);
        ffma_hook_unguarded(&block);
    }
    ffma_sweep_settle();
}

/* What a free says of its block's size. */
typedef enum sizing { UNSIZED, EXACT, AT_MOST } sizing_t;

FFMA_INLINE ffma_claim_t claim_of(const void *block, const ffma_call_t *call, sizing_t sizing,
                                  size_t size) {
    return (ffma_claim_t){.call = call,
                          .address = (uintptr_t)block,
                          .frees = true,
                          .sized = sizing != UNSIZED,
                          .loose = sizing == AT_MOST,
                          .size = size};
}

/* A sweep could take what a free's frame leaves for a pointer. So the slow paths keep the address
 * nowhere else, and end with this. */
FFMA_INLINE void forget_address(volatile ffma_claim_t *claim, volatile ffma_view_t *view) {
    claim->address = 0;
    view->base = 0;
}

FFMA_NOINLINE static void release_slowly(void *block, const ffma_call_t *call, sizing_t sizing,
                                         size_t size) {
    ffma_claim_t claim = claim_of(block, call, sizing, size);
    ffma_view_t view;
    /* So that these misses overlap the hook's work. */
    __builtin_prefetch((const void *)(claim.address - FFMA_RED_ZONE));
    if (ffma_claim_region(&claim, &view)) {
        ffma_release_claim(&view, &claim);
    }
    forget_address(&claim, &view);
}

static void check_heap(ffma_heap_t *heap, const ffma_view_t *view, const ffma_claim_t *claim) {
    if (ffma_home_of_region(view->region)->heap->handle == (uintptr_t)heap) {
        return;
    }
    ffma_lock(&ffma_registry_lock);
    const char *const given = ffma_registry_find(heap, claim->call->name)->name;
    ffma_unlock(&ffma_registry_lock);
    ffma_block_t block;
    ffma_check_claim(view, claim);
    ffma_inspect_address(claim->address, &block);
    ffma_report_wrong_heap(claim->call->name, &block, given);
}

FFMA_NOINLINE static void release_slowly_in(ffma_heap_t *heap, void *block,
                                            const ffma_call_t *call) {
    ffma_claim_t claim = claim_of(block, call, UNSIZED, 0);
    ffma_view_t view;
    if (!ffma_lookup(claim.address, &view)) {
        /* A heap that is gone explains why its block is. */
        ffma_start();
        ffma_lock(&ffma_registry_lock);
        ffma_registry_find(heap, call->name);
        ffma_unlock(&ffma_registry_lock);
    }
    if (claim.address != 0 && ffma_claim_region(&claim, &view)) {
        check_heap(heap, &view, &claim);
        ffma_release_claim(&view, &claim);
    }
    forget_address(&claim, &view);
}

FFMA_COLD static void report_lost_race(void *block, const ffma_call_t *call) {
    ffma_slot_report_claim(claim_of(block, call, UNSIZED, 0), true);
}

/* The fast path. */
FFMA_INLINE void free_slot(void *block, const ffma_call_t *call, sizing_t sizing, size_t size,
                           ffma_cache_t *cache, const ffma_view_t *view) {
    const ffma_claim_t claim = claim_of(block, call, sizing, size);
    const ffma_slot_t slot = ffma_slot_fetch(view, claim.address);
    if (FFMA_UNLIKELY(!ffma_slot_is_whole(&slot, &claim))) {
        release_slowly(block, call, sizing, size);
    } else if (FFMA_UNLIKELY(!ffma_slot_seize(&slot))) {
        report_lost_race(block, call);
    } else {
        const ffma_item_t item = ffma_slot_retire(&slot, 0);
        if (FFMA_UNLIKELY(!ffma_bin_try_put(cache, slot.size_class, item))) {
            keep_slot(cache, view->region, slot.size_class, item);
        }
    }
}

/* The thread's cache in the arena of a region, if its blocks may take the fast path; else NULL. */
FFMA_INLINE ffma_cache_t *find_quickly(uintptr_t address, ffma_view_t *view) {
    return ffma_find_slot_quickly(address, view) ? ffma_thread_cache(ffma_shape_arena(view->shape))
                                                 : NULL;
}

FFMA_INLINE void release(void *block, const ffma_call_t *call, sizing_t sizing, size_t size) {
    if (block == NULL) {
        return;
    }
    ffma_view_t view;
    ffma_cache_t *const cache = find_quickly((uintptr_t)block, &view);
    if (FFMA_UNLIKELY(cache == NULL)) {
        release_slowly(block, call, sizing, size);
    } else if (FFMA_LIKELY(ffma_class_is_small(ffma_shape_class(view.shape)))) {
        free_slot(block, call, sizing, size, cache, &view); /* compiled apart: it needs no call */
    } else {
        FFMA_ASSUME(ffma_shape_class(view.shape) > FFMA_LAST_NARROW_CLASS);
        free_slot(block, call, sizing, size, cache, &view);
    }
}

void ffma_release(void *block, const ffma_call_t *call) {
    release(block, call, UNSIZED, 0);
}

FFMA_NOINLINE static void release_sized(void *block, const ffma_call_t *call, bool loose,
                                        size_t size) {
    release(block, call, loose ? AT_MOST : EXACT, size);
}

void ffma_release_sized(void *block, size_t size, const ffma_call_t *call) {
    release_sized(block, call, false, size);
}

void ffma_release_bounded(void *block, size_t most, const ffma_call_t *call) {
    release_sized(block, call, true, most);
}

void ffma_release_in(ffma_heap_t *heap, void *block, const ffma_call_t *call) {
    ffma_view_t view;
    ffma_cache_t *const cache = find_quickly((uintptr_t)block, &view);
    if (FFMA_LIKELY(cache != NULL && ffma_home_of_cache(cache)->heap->handle == (uintptr_t)heap)) {
        free_slot(block, call, UNSIZED, 0, cache, &view);
    } else {
        release_slowly_in(heap, block, call);
    }
}

ffma_checked_t ffma_check_claim(const ffma_view_t *view, const ffma_claim_t *claim) {
    const ffma_tier_t tier = ffma_shape_tier(view->shape);
    if (tier == FFMA_TIER_SLAB) {
        const ffma_slot_t slot = ffma_slot_claim(view, claim);
        return (ffma_checked_t){ffma_slot_size(&slot), ffma_slot_tag(view, &slot), slot};
    }
    ffma_home_t *const home = ffma_home_of_region(view->region);
    ffma_cell_t *const cell =
        ffma_cell_claim(tier == FFMA_TIER_LARGE ? &home->large.cells : &home->guarded, view, claim);
    const ffma_checked_t checked = {
        .size = cell->size, .tag = (view->shape & FFMA_SHAPE_TAGS) != 0 ? &cell->tag : NULL};
    ffma_unlock(&home->arena.lock);
    return checked;
}

FFMA_NOINLINE static ffma_checked_t query(const void *block, const ffma_call_t *call) {
    if (block == NULL) {
        ffma_start(); /* the constructor counts on this */
        return (ffma_checked_t){0};
    }
    ffma_claim_t claim = {.call = call, .address = (uintptr_t)block};
    ffma_view_t view;
    return ffma_claim_region(&claim, &view) ? ffma_check_claim(&view, &claim) : (ffma_checked_t){0};
}

FFMA_NOINLINE static size_t size_slowly(const void *block, const ffma_call_t *call) {
    return query(block, call).size;
}

size_t ffma_checked_size(const void *block, const ffma_call_t *call) {
    const ffma_claim_t claim = {.call = call, .address = (uintptr_t)block};
    ffma_view_t view;
    if (FFMA_LIKELY(ffma_find_slot_quickly(claim.address, &view))) {
        const ffma_slot_t slot = ffma_slot_fetch(&view, claim.address);
        if (FFMA_LIKELY(ffma_slot_is_whole(&slot, &claim))) {
            return ffma_slot_size(&slot);
        }
    }
    return size_slowly(block, call);
}

_Atomic uint64_t *ffma_checked_tag(const void *block, const ffma_call_t *call) {
    return query(block, call).tag;
}
