/* A named heap is made like the default one, with arenas of its own. */
#include "heap/named.h"

#include <errno.h>

#include "guarded/guarded.h"
#include "heap/hooks.h"
#include "heap/life.h"
#include "heap/thread.h"
#include "heap/walk.h"
#include "os/numa.h"
#include "slab/cache.h"
#include "sweep/sweep.h"

static const char DESTROY[] = "ffma_heap_destroy";

static ffma_heap_t *refuse(int error, const char *text, const char **why) {
    errno = error;
    *why = text;
    return NULL;
}

/* Tries the real thing on one page, so that the caller hears now, and not at some later allocation.
 */
static bool can_keep_secrets(void) {
    static const ffma_source_t secret = {.node = FFMA_ANY_NODE, .secret = true};
    ffma_pages_t pages;
    if (!ffma_pages_reserve(&pages, ffma_host.page_size, ffma_host.page_size, &secret)) {
        return false;
    }
    const bool opened = ffma_pages_open(&pages, pages.base, ffma_host.page_size);
    ffma_pages_release(&pages);
    return opened;
}

ffma_heap_t *ffma_named_create(const char *name, const ffma_heap_config_t *config,
                               const char **why) {
    ffma_start();
    if ((config->flags & FFMA_HEAP_BIND_NODE) != 0 && config->numa_node >= ffma_numa_nodes()) {
        return refuse(EINVAL, "numa_node: no such node is in use", why);
    }
    if ((config->flags & FFMA_HEAP_SECRET) != 0 && !can_keep_secrets()) {
        return refuse(EPERM,
                      "flags: FFMA_HEAP_SECRET cannot lock memory; check RLIMIT_MEMLOCK, and that "
                      "mlock and madvise are allowed",
                      why);
    }
    ffma_lock(&ffma_registry_lock);
    const ffma_heap_state_t *const heap = ffma_registry_add(name, config);
    ffma_unlock(&ffma_registry_lock);
    if (heap == NULL) {
        return refuse(ENOMEM, "out of memory", why);
    }
    ffma_heap_t *const handle = (ffma_heap_t *)heap->handle;
    ffma_cache_t *const cache = config->warmup != 0 ? ffma_thread_enter(&handle, NULL) : NULL;
    if (cache != NULL) {
        ffma_cache_warm(cache, config->warmup);
        ffma_thread_leave(cache);
    }
    return handle;
}

static void forget_if_guarded(void *context, const ffma_block_t *block) {
    (void)context;
    if (block->tier == FFMA_TIER_GUARDED) {
        ffma_guarded_forget(block);
        ffma_hook_unguarded(block);
    }
}

static void destroy_home(void *context, ffma_home_t *home) {
    (void)context;
    FFMA_LIST_EACH(link, &home->caches) {
        ffma_cache_t *const cache = FFMA_CONTAINER(link, ffma_cache_t, in_home);
        ffma_place_t *const holder = FFMA_LOAD(cache->holder);
        if (holder != NULL) {
            FFMA_STORE(*holder, NULL);
        }
        ffma_list_remove(link);
        ffma_cache_destroy(cache);
    }
    ffma_lock(&home->arena.lock);
    ffma_warm_shrink(&home->large.warm, &home->large.cells, 0); /* which checks what it drops */
    ffma_arena_destroy(&home->arena);
    ffma_unlock(&home->arena.lock);
}

/* It frees every block, so it checks every block first. */
void ffma_named_destroy(ffma_heap_t *handle) {
    ffma_start();
    ffma_walk_t walk = {.verifying = DESTROY, .block = forget_if_guarded};
    ffma_sweep_keep_out();
    ffma_lock(&ffma_registry_lock);
    ffma_heap_state_t *const heap = ffma_registry_find(handle, DESTROY);
    ffma_registry_each_home(heap, ffma_walk_home, &walk);
    ffma_registry_each_home(heap, destroy_home, NULL);
    ffma_budget_give(&heap->budget, FFMA_LOAD(heap->budget.used));
    ffma_registry_remove(heap);
    ffma_unlock(&ffma_registry_lock);
    ffma_sweep_let_in();
    ffma_sweep_settle();
}
