/* Resizing: in place where the tier can, and otherwise by a copy within the same heap. The old
 * block is freed only once the new one exists. */
#include <string.h>

#include "guarded/guarded.h"
#include "heap/allocate.h"
#include "heap/blocks.h"
#include "heap/release.h"
#include "heap/thread.h"
#include "slab/slot.h"
#include "sweep/sweep.h"

static ffma_cache_t *enter_heap_of(const ffma_view_t *view, const char *operation) {
    ffma_heap_t *const handle = (ffma_heap_t *)ffma_home_of_region(view->region)->heap->handle;
    return ffma_thread_enter((uintptr_t)handle != FFMA_DEFAULT_HANDLE ? &handle : NULL, operation);
}

/* Returns NULL if the block must be copied. */
static void *resize_large(ffma_cache_t *cache, const ffma_view_t *view, const ffma_claim_t *claim,
                          const ffma_request_t *request, ffma_checked_t old) {
    if (ffma_shape_tier(view->shape) != FFMA_TIER_LARGE || ffma_slot_suits(cache, request)) {
        return NULL;
    }
    const uint64_t tag = old.tag != NULL ? FFMA_LOAD(*old.tag) : 0;
    ffma_sweep_keep_out();
    void *const block =
        ffma_large_resize(&ffma_home_of_region(view->region)->large, view, claim, request);
    if (block != NULL && (uintptr_t)block != claim->address) {
        ffma_sweep_remapped((uintptr_t)block, old.size, tag);
    }
    ffma_sweep_let_in();
    ffma_sweep_settle();
    if (block != NULL) {
        ffma_hook_allocated(cache, request, FFMA_TIER_LARGE, (uintptr_t)block,
                            ffma_min(old.size, request->size));
    }
    return block;
}

static void *copy(ffma_cache_t *cache, const ffma_view_t *view, const ffma_claim_t *claim,
                  ffma_request_t *request, ffma_checked_t old, ffma_service_t service) {
    void *const block = ffma_allocate_from(cache, request, service);
    if (block == NULL) {
        return NULL;
    }
    if (request->copied != 0) {
        memcpy(block, (const void *)claim->address, request->copied);
        ffma_sweep_copied(block, request->copied);
    }
    if (old.tag != NULL) {
        FFMA_STORE(*ffma_checked_tag(block, claim->call), FFMA_LOAD(*old.tag));
        ffma_sweep_copied(old.tag, sizeof *old.tag);
    }
    if (!FFMA_HAS_FAST_PATHS) {
        ffma_release_claim(view, claim); /* with the stack that is already recorded */
    } else {
        ffma_release((void *)claim->address, claim->call);
    }
    return block;
}

/* The last resort of a block that shrinks, which therefore never fails. */
static void *shrink_in_place(const ffma_view_t *view, const ffma_claim_t *claim,
                             const ffma_request_t *request, size_t old_size) {
    ffma_home_t *const home = ffma_home_of_region(view->region);
    const ffma_tier_t tier = ffma_shape_tier(view->shape);
    const bool shrunk =
        tier == FFMA_TIER_SLAB
            ? ffma_slot_resize(ffma_slot_claim(view, claim), request->size, claim->call, true)
            : ffma_cell_shrink(tier == FFMA_TIER_LARGE ? &home->large.cells : &home->guarded, view,
                               claim, request);
    if (!shrunk) {
        return NULL; /* another thread has freed or resized it meanwhile */
    }
    if (tier == FFMA_TIER_GUARDED) {
        ffma_guarded_forget(
            &(ffma_block_t){.size = ffma_page_up(old_size) - ffma_page_up(request->size)});
    }
    ffma_scrub_fill(claim->address + request->copied, request->size - request->copied, 0);
    return (void *)claim->address;
}

/* A block that grows by small steps will grow again; one that doubles makes its own room. */
static bool creeps(size_t old_size, size_t size) {
    return size > old_size && size - old_size < old_size / 4;
}

FFMA_NOINLINE static void *resize_slowly(void *block, size_t size, size_t keep,
                                         const ffma_call_t *call) {
    ffma_claim_t claim = {.call = call, .address = (uintptr_t)block, .frees = true};
    ffma_view_t view;
    if (!ffma_claim_region(&claim, &view)) {
        return ffma_allocate(size, call);
    }
    const ffma_checked_t old = ffma_check_claim(&view, &claim);
    const size_t common = ffma_min(old.size, size);
    if (ffma_shape_tier(view.shape) == FFMA_TIER_SLAB && keep >= common &&
        ffma_slot_resize(old.slot, size, call, false)) {
        return block;
    }
    ffma_request_t request = {.call = call,
                              .size = size,
                              .growing = creeps(old.size, size),
                              .optional = size <= old.size,
                              .copied = ffma_min(keep, common),
                              .event = claim.event};
    ffma_cache_t *const cache = enter_heap_of(&view, call->name);
    void *moved = NULL;
    if (cache != NULL) {
        const ffma_service_t service = ffma_hook_allocating(cache, &request);
        request.alignment = cache->alignment;
        if (keep >= common && service != FFMA_SERVE_NONE) {
            moved = resize_large(cache, &view, &claim, &request, old);
        }
        moved = moved != NULL ? moved : copy(cache, &view, &claim, &request, old, service);
        ffma_thread_leave(cache);
    }
    if (moved == NULL && request.optional) {
        moved = shrink_in_place(&view, &claim, &request, old.size);
    }
    return ffma_deliver(moved);
}

/* The fast path takes a slot of the default heap that stays, or that grows into a plain slot. */
void *ffma_resize(void *block, size_t size, size_t keep, const ffma_call_t *call) {
    ffma_view_t view;
    if (block == NULL) {
        return ffma_allocate(size, call);
    }
    if (keep >= size && size <= FFMA_SLAB_MAX && ffma_find_slot_quickly((uintptr_t)block, &view) &&
        ffma_shape_arena(view.shape) == ffma_thread.node) {
        const ffma_claim_t claim = {.call = call, .address = (uintptr_t)block, .frees = true};
        const ffma_slot_t slot = ffma_slot_fetch(&view, claim.address);
        if (FFMA_UNLIKELY(!ffma_slot_is_whole(&slot, &claim))) {
            return resize_slowly(block, size, keep, call);
        }
        const size_t old_size = ffma_slot_size(&slot);
        if (ffma_slot_resize(slot, size, call, false)) {
            return block;
        }
        if (size > old_size && (size < FFMA_ROOM_TO_GROW_FROM || !creeps(old_size, size))) {
            void *const moved = ffma_allocate(size, call);
            if (moved != NULL) {
                memcpy(moved, block, old_size);
                ffma_sweep_copied(moved, old_size);
                ffma_release(block, call);
            }
            return moved;
        }
    }
    return resize_slowly(block, size, keep, call);
}
