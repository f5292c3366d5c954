/* Picking the tier for a new block. */
#include "heap/allocate.h"

#include "guarded/guarded.h"
#include "heap/blocks.h"
#include "heap/life.h"
#include "heap/reclaim.h"
#include "heap/thread.h"
#include "slab/slot.h"

static void *place(ffma_cache_t *cache, const ffma_request_t *request, ffma_tier_t tier) {
    return tier == FFMA_TIER_SLAB ? ffma_slot_alloc(cache, request)
                                  : ffma_large_alloc(&ffma_home_of_cache(cache)->large, request);
}

void *ffma_allocate_from(ffma_cache_t *cache, ffma_request_t *request, ffma_service_t service) {
    ffma_home_t *const home = ffma_home_of_cache(cache);
    if (home->heap->refuses || service == FFMA_SERVE_NONE) {
        return NULL;
    }
    request->alignment = ffma_max(request->alignment, cache->alignment);
    ffma_tier_t tier = FFMA_TIER_GUARDED;
    void *block = service == FFMA_SERVE_GUARDED
                      ? ffma_guarded_alloc(&home->guarded, request, &cache->random)
                      : NULL;
    if (block == NULL) {
        tier = ffma_slot_suits(cache, request) ? FFMA_TIER_SLAB : FFMA_TIER_LARGE;
        block = place(cache, request, tier);
    }
    for (uint32_t step = 0;
         block == NULL && !request->optional && ffma_reclaim(cache, request, step); step++) {
        request->growing = false;
        block = place(cache, request, tier);
    }
    if (FFMA_UNLIKELY(cache->intake >= FFMA_INTAKE_PER_LOOK)) {
        ffma_reclaim_idle(cache);
    }
    if (block != NULL) {
        ffma_hook_allocated(cache, request, tier, (uintptr_t)block, 0);
    }
    return block;
}

FFMA_INLINE void *allocate(ffma_heap_t *const *named, ffma_request_t request) {
    if (!ffma_is_started() && !ffma_try_start()) {
        return ffma_deliver(NULL);
    }
    ffma_cache_t *const cache = ffma_thread_enter(named, request.call->name);
    void *const block =
        cache != NULL ? ffma_allocate_from(cache, &request, ffma_hook_allocating(cache, &request))
                      : NULL;
    ffma_thread_leave(cache);
    return ffma_deliver(block);
}

FFMA_NOINLINE static void *allocate_slowly(size_t size, const ffma_call_t *call, size_t alignment) {
    return allocate(NULL, (ffma_request_t){.call = call, .size = size, .alignment = alignment});
}

FFMA_NOINLINE static void *allocate_slowly_in(ffma_heap_t *heap, size_t size, size_t alignment,
                                              const ffma_call_t *call) {
    return allocate(&heap, (ffma_request_t){.call = call, .size = size, .alignment = alignment});
}

/* A slot that is too big to check inline needs a call. Keeping that apart lets the small ones run
 * without saving registers. */
FFMA_INLINE bool is_small(size_t size) {
    return size - 1 < FFMA_SCRUB_SHORT_MAX - FFMA_CANARY_SIZE;
}

FFMA_NOINLINE static void *allocate_bigger(size_t size, const ffma_call_t *call) {
    ffma_cache_t *const cache = ffma_thread_fast_cache();
    void *block = NULL;
    if (cache != NULL && size - 1 < FFMA_SLAB_MAX) {
        const uint32_t size_class = ffma_class_for(size + FFMA_CANARY_SIZE);
        FFMA_ASSUME(size_class > FFMA_LAST_NARROW_CLASS);
        block = ffma_slot_try_alloc(cache, size_class, size, call);
    }
    return FFMA_LIKELY(block != NULL) ? block : allocate_slowly(size, call, 0);
}

void *ffma_allocate(size_t size, const ffma_call_t *call) {
    ffma_cache_t *const cache = ffma_thread_fast_cache();
    if (FFMA_UNLIKELY(cache == NULL || !is_small(size))) {
        return allocate_bigger(size, call);
    }
    const uint32_t size_class = ffma_class_for(size + FFMA_CANARY_SIZE);
    FFMA_ASSUME(ffma_class_is_small(size_class));
    void *const block = ffma_slot_try_alloc(cache, size_class, size, call);
    return FFMA_LIKELY(block != NULL) ? block : allocate_slowly(size, call, 0);
}

/* The fast path for any heap and any alignment. Returns NULL to give up. */
FFMA_INLINE void *try_aligned(ffma_cache_t *cache, size_t size, size_t alignment,
                              const ffma_call_t *call) {
    alignment = ffma_max(alignment, cache->alignment);
    if (size - 1 >= cache->size_max || !ffma_slot_can_align(size, alignment)) {
        return NULL;
    }
    const size_t bytes = ffma_align_up(size + FFMA_CANARY_SIZE, alignment);
    return ffma_slot_try_alloc(cache, ffma_class_for(bytes), size, call);
}

void *ffma_allocate_aligned(size_t size, size_t alignment, const ffma_call_t *call) {
    ffma_cache_t *const cache = ffma_thread_fast_cache();
    void *const block = cache != NULL ? try_aligned(cache, size, alignment, call) : NULL;
    return FFMA_LIKELY(block != NULL) ? block : allocate_slowly(size, call, alignment);
}

void *ffma_allocate_in(ffma_heap_t *heap, size_t size, size_t alignment, const ffma_call_t *call) {
    ffma_cache_t *const cache = ffma_thread_named_cache(heap);
    void *const block = cache != NULL ? try_aligned(cache, size, alignment, call) : NULL;
    return FFMA_LIKELY(block != NULL) ? block : allocate_slowly_in(heap, size, alignment, call);
}

void *ffma_allocate_alone(size_t size, const ffma_call_t *call) {
    return allocate(NULL, (ffma_request_t){.call = call, .size = size, .alone = true});
}
