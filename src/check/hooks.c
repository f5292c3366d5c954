/* The paranoid build's hooks: every call gets a stack, and may get guards, a pattern or a failure.
 */
#include "heap/hooks.h"

#include <stdlib.h>

#include "check/afl.h"
#include "check/fork_server.h"
#include "check/inject.h"
#include "check/input.h"
#include "check/leaks.h"
#include "check/outcome.h"
#include "check/recover.h"
#include "check/sites.h"
#include "fault/fault.h"
#include "guarded/guarded.h"
#include "guarded/paranoid/spare.h"
#include "heap/inspect.h"
#include "options/options.h"
#include "slab/record.h"
#include "trace/trace.h"

void ffma_hook_start(void) {
    ffma_trace_start();
    ffma_fault_start();
    ffma_sites_start();
    ffma_input_start();
    ffma_outcome_start();
    ffma_fork_server_start();
}

static void check_at_exit(int status, void *unused) {
    (void)status;
    (void)unused;
    /* exit() from a signal handler may have interrupted the allocator itself. */
    if (!ffma_lock_is_holding()) {
        ffma_spares_check("exit");
        ffma_inspect_verify("exit");
        ffma_leaks_check();
    }
}

void ffma_hook_loaded(void) {
    ffma_outcome_loaded();
    /* Unlike atexit, this is tied to no library, so it runs after all their destructors. */
    on_exit(check_at_exit, NULL);
    ffma_fork_server_prepare();
}

void ffma_hook_own_work(bool begins) {
    ffma_inject_exempt(begins);
}

bool ffma_hook_forks_alike(void) {
    return ffma_afl_is_target();
}

void ffma_hook_forked(void) {
    ffma_trace_forked();
    ffma_outcome_forked();
    ffma_fork_server_forked();
    ffma_input_forked();
}

FFMA_INLINE ffma_service_t usual_service(ffma_cache_t *cache, ffma_request_t *request) {
    if (request->event.thread == 0) {
        request->event = ffma_trace_capture();
    }
    if (ffma_inject_failure()) {
        return FFMA_SERVE_NONE;
    }
    return ffma_sites_choose(request->event.stack, &cache->random, ffma_guarded_is_scarce())
               ? FFMA_SERVE_GUARDED
               : FFMA_SERVE_PLAIN;
}

static ffma_service_t serve_first_block(ffma_cache_t *cache, ffma_request_t *request) {
    ffma_fork_server_count_block();
    if (ffma_fork_server_is_hurried()) {
        return ffma_inject_failure() ? FFMA_SERVE_NONE : FFMA_SERVE_GUARDED;
    }
    const ffma_service_t service = usual_service(cache, request);
    return service == FFMA_SERVE_PLAIN && !ffma_guarded_is_scarce() ? FFMA_SERVE_GUARDED : service;
}

ffma_service_t ffma_hook_allocating(ffma_cache_t *cache, ffma_request_t *request) {
    /* A named heap has asked for its alignment, if only by default. */
    if (request->alignment == 0 && cache->slab->arena->name == NULL) {
        request->guarding.alignment = (uint8_t)ffma_options.guard_align;
    }
    if (ffma_input_is_fuzzing()) {
        return ffma_input_is_engines() ? ffma_input_serve_engine(request)
                                       : ffma_input_serve(request, usual_service(cache, request));
    }
    return ffma_fork_server_has_first_blocks() ? serve_first_block(cache, request)
                                               : usual_service(cache, request);
}

void ffma_hook_allocated(const ffma_cache_t *cache, const ffma_request_t *request, ffma_tier_t tier,
                         uintptr_t start, size_t kept) {
    static const uint64_t patterns[] = {[FFMA_TIER_SLAB] = FFMA_PATTERN_SLAB_FRESH,
                                        [FFMA_TIER_LARGE] = FFMA_PATTERN_LARGE_FRESH,
                                        [FFMA_TIER_GUARDED] = FFMA_PATTERN_GUARDED_FRESH};
    ffma_recover_allocated(request, start, kept);
    if (request->call->may_fill && (cache->slab->arena->shape & FFMA_SHAPE_PATTERN) != 0) {
        ffma_scrub_fill(start + kept, request->size - kept, patterns[tier]);
    }
    if (request->event.thread != 0) {
        ffma_sites_count(request->event.stack, tier);
    }
    if (!ffma_input_is_fuzzing()) {
        return;
    }
    if (!ffma_input_is_engines()) {
        ffma_input_allocated(request, tier, start, kept);
    } else if (request->size >= FFMA_HUGE_PAGE) {
        ffma_input_engine_allocated(start, request->size);
    }
}

/* The engine's slots have no record of who allocated them. */
static bool is_traced_slot(const ffma_view_t *view, uintptr_t address) {
    if (ffma_shape_tier(view->shape) != FFMA_TIER_SLAB) {
        return false;
    }
    const ffma_slot_t slot = ffma_slot_at(view, address);
    return ffma_slot_event(&slot, FFMA_WHEN_ALLOCATED).thread != 0;
}

bool ffma_hook_claiming(ffma_claim_t *claim, const ffma_view_t *view) {
    if (!claim->frees) {
        return true;
    }
    const bool fuzzing = ffma_input_is_fuzzing();
    if (fuzzing && ffma_input_is_engines()) {
        claim->open = view != NULL && !is_traced_slot(view, claim->address) &&
                      ffma_input_engine_frees_openly(claim);
        return true;
    }
    if (!fuzzing && ffma_fork_server_has_first_blocks() && ffma_fork_server_is_hurried()) {
        claim->open = view != NULL && ffma_shape_tier(view->shape) == FFMA_TIER_GUARDED &&
                      !ffma_fork_server_closes();
        return true;
    }
    claim->event = ffma_trace_capture();
    if (fuzzing && view != NULL) {
        ffma_input_freeing(claim, ffma_shape_tier(view->shape));
    }
    return ffma_recover_claim(claim, view);
}

void ffma_hook_unguarded(const ffma_block_t *block) {
    if (block->allocated.thread != 0) {
        ffma_sites_drop(block->allocated.stack);
    }
}

bool ffma_hook_plan_failures(uint64_t nth, uint64_t chance, uint64_t seed) {
    ffma_inject_plan(nth, chance, seed);
    return true;
}

uint64_t ffma_hook_checkpoint(const char *operation) {
    return ffma_input_checkpoint(operation);
}
