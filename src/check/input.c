/* An input's bounds come from ffma::fuzz or from libFuzzer itself (see check/engine.h). Failing
 * that, they are the harness's checkpoints, and the engine's blocks cannot be told from the
 * target's. With no engine in sight, a checkpoint only renews the usual guards.
 *
 * What a campaign checks of an input, its replay checks too: each choice here is either made in
 * the same way there, or replaced by the stricter one. */
#include "check/input.h"

#include "check/afl.h"
#include "check/inject.h"
#include "check/journal.h"
#include "check/novelty.h"
#include "check/sites.h"
#include "guarded/paranoid/spare.h"
#include "heap/blocks.h"
#include "options/options.h"
#include "os/host.h"
#include "os/memory.h"
#include "os/paranoid/trial.h"

enum {
    REPLAYED_INPUTS = 64,
    RESTING_PAGES = 256,
    MOST_CLOSED_IN_A_REPLAY = 1 << 16, /* past the usual share; about a second's worth */
};

#define MOST_FILLED (16 * FFMA_KIB) /* so that a vast block stays untouched */
#define MOST_ENGINE_TABLE (32 * FFMA_MIB)
#define LEAST_WATCHED_EARLY FFMA_GIB

typedef enum phase {
    UNBOUNDED, /* no engine has marked an input */
    BETWEEN,
    WITHIN,
} phase_t;

_Atomic bool ffma_input_fuzzing;
ffma_input_copy_t ffma_input_copy;

/* The thread that runs inputs writes these, and the target's other threads read them, with relaxed
 * order: a call that races with the change of input may follow either. */
static struct {
    _Atomic phase_t phase;
    _Atomic bool reuses; /* an engine is there, so guards may stay open */
    _Atomic bool repeats, closes, may_repeat, before, fills, replays;
    _Atomic ffma_exactness_t exact;
    _Atomic bool had_padding; /* these three are written by any thread */
    _Atomic uint32_t closed;
    _Atomic int64_t closing_since; /* 0 unless the time is to be charged at the end */
    _Atomic ffma_malloc_watcher_t on_malloc;
    _Atomic ffma_free_watcher_t on_free;
    uint64_t inputs;
    bool is_campaign; /* so no input is a replay */
} state;

static FFMA_TLS struct {
    uint8_t lent; /* both count calls that nest, by a few at most */
    uint8_t excused;
} this_thread;

static ffma_lock_t checkpoint_lock; /* any thread may make one */

static const ffma_call_t copy_call = {"the copy of an input", FFMA_LIVE_MALLOC, false};
static const ffma_call_t end_call = {"the end of an input", FFMA_LIVE_MALLOC, false};

/* libFuzzer and AFL++'s driver both define it. Linking FFMA makes a program export it. */
extern void LLVMFuzzerMutate(void) __attribute__((weak, visibility("default")));
// NOLINTNEXTLINE(bugprone-reserved-identifier): defined by ffma::fuzz
extern const char __ffma_engine_is_wrapped __attribute__((weak, visibility("default")));

bool ffma_input_is_wrapped(void) {
    return &__ffma_engine_is_wrapped != NULL;
}

static void make_repeatable(void) {
    ffma_sites_ignore_seed();
    ffma_inject_note_engine();
}

void ffma_input_start(void) {
    const bool will_have_bounds =
        ffma_input_is_wrapped() || (LLVMFuzzerMutate != NULL && !ffma_afl_is_target());
    state.is_campaign = ffma_afl_is_running();
    if (will_have_bounds || ffma_afl_is_target()) {
        make_repeatable();
    }
    ffma_inject_start();
    if (will_have_bounds) {
        ffma_inject_plan(0, 0, 0); /* until the first input */
    }
    if (state.is_campaign) {
        ffma_novelty_start();
    }
}

void ffma_input_forked(void) {
    if (ffma_input_is_fuzzing()) {
        checkpoint_lock = (ffma_lock_t){0}; /* its holder may be a thread that is gone */
    }
}

static void start_fuzzing(bool has_engine) {
    if (has_engine) {
        make_repeatable();
        ffma_novelty_start();
        ffma_spares_rest(RESTING_PAGES);
        FFMA_STORE(state.reuses, true);
    }
    ffma_journal_start();
    FFMA_STORE(ffma_input_fuzzing, true);
}

void ffma_input_engine_starts(void) {
    if (FFMA_LOAD(state.phase) == UNBOUNDED) {
        FFMA_STORE(state.phase, BETWEEN);
        start_fuzzing(true);
    }
}

bool ffma_input_may_be_replay(void) {
    return state.inputs < REPLAYED_INPUTS && !state.is_campaign;
}

bool ffma_input_had_padding(void) {
    return FFMA_LOAD(state.had_padding);
}

/* For an input that runs only once. */
static void close_if_earned(void) {
    if (!FFMA_LOAD(state.closes) && ffma_novelty_earns(FFMA_EFFORT_CLOSING)) {
        FFMA_STORE(state.closing_since, ffma_os_time_used());
        FFMA_STORE(state.closes, true);
    }
}

static void begin(const ffma_pass_t *pass) {
    const bool replays = ffma_input_may_be_replay();
    FFMA_STORE(state.repeats, pass->repeats);
    FFMA_STORE(state.closes, pass->closes || replays || !FFMA_LOAD(state.reuses));
    FFMA_STORE(state.may_repeat, pass->may_repeat);
    FFMA_STORE(state.before, pass->before);
    FFMA_STORE(state.exact, pass->exact);
    FFMA_STORE(state.fills, pass->fills);
    FFMA_STORE(state.replays, replays);
    FFMA_STORE(state.closed, 0);
    ffma_sites_reset();
    if (!pass->repeats) {
        FFMA_STORE(state.had_padding, false);
        ffma_novelty_begin();
    }
    if (!pass->may_repeat) {
        close_if_earned();
    }
}

static void end(const char *operation, bool may_be_crashing) {
    const int64_t since = FFMA_LOAD(state.closing_since);
    if (since != 0) {
        FFMA_STORE(state.closing_since, 0);
        ffma_novelty_charge(FFMA_EFFORT_CLOSING, ffma_os_time_used() - since);
    }
    ffma_journal_check(operation, ffma_input_may_be_replay(), may_be_crashing);
    state.inputs += !FFMA_LOAD(state.may_repeat);
}

void ffma_input_note_campaign(void) {
    state.is_campaign = true;
}

void ffma_input_count(void) {
    state.inputs++;
}

void ffma_input_begin(const ffma_pass_t *pass) {
    begin(pass);
    ffma_inject_restart(pass->seed);
    FFMA_STORE(state.phase, WITHIN);
}

void ffma_input_end(void) {
    FFMA_STORE(state.phase, BETWEEN);
    /* An engine's signal handler may have interrupted the allocator. */
    if (!ffma_lock_is_holding()) {
        end("the end of an input", !ffma_input_is_wrapped());
    }
}

uint64_t ffma_input_checkpoint(const char *operation) {
    ffma_lock(&checkpoint_lock);
    const uint64_t failures = ffma_inject_failures();
    if (FFMA_LOAD(state.phase) != UNBOUNDED) {
        ffma_journal_check(operation, false, false);
    } else {
        if (!ffma_input_is_fuzzing()) {
            start_fuzzing(ffma_afl_is_target());
        }
        end(operation, false);
        begin(&(ffma_pass_t){0});
    }
    ffma_inject_restart(0);
    ffma_unlock(&checkpoint_lock);
    return failures;
}

void ffma_input_lend_thread(bool lends) {
    this_thread.lent = (uint8_t)(this_thread.lent + (lends ? 1 : -1));
}

void ffma_input_excuse_leaks(bool excuses) {
    this_thread.excused = (uint8_t)(this_thread.excused + (excuses ? 1 : -1));
}

bool ffma_input_is_engines(void) {
    return FFMA_LOAD(state.phase) == BETWEEN || this_thread.lent != 0;
}

uint8_t *ffma_input_allocate_copy(size_t size) {
    this_thread.lent++;
    uint8_t *const copy = ffma_allocate(size, &copy_call);
    this_thread.lent--;
    FFMA_STORE(ffma_input_copy.start, (uintptr_t)copy);
    FFMA_STORE(ffma_input_copy.size, copy != NULL ? size : 0);
    return copy;
}

void ffma_input_release_copy(uint8_t *copy) {
    FFMA_STORE(ffma_input_copy.size, 0);
    this_thread.lent++;
    ffma_release(copy, &end_call);
    this_thread.lent--;
}

/* The target may have kept a pointer to its input, for the next one. */
bool ffma_input_engine_frees_openly(const ffma_claim_t *claim) {
    return claim->call != &end_call || !FFMA_LOAD(state.closes);
}

void ffma_input_watch(ffma_malloc_watcher_t on_malloc, ffma_free_watcher_t on_free) {
    FFMA_STORE(state.on_free, on_free);
    FFMA_STORE(state.on_malloc, on_malloc);
}

/* A watcher may allocate, or end the process. */
static void tell_malloc(uintptr_t start, size_t size) {
    const ffma_malloc_watcher_t watcher = FFMA_LOAD(state.on_malloc);
    if (watcher != NULL) {
        this_thread.lent++;
        watcher((const void *)start, size);
        this_thread.lent--;
    }
}

static void tell_free(uintptr_t start) {
    const ffma_free_watcher_t watcher = FFMA_LOAD(state.on_free);
    if (watcher != NULL) {
        this_thread.lent++;
        watcher((const void *)start);
        this_thread.lent--;
    }
}

ffma_service_t ffma_input_serve_engine(ffma_request_t *request) {
    if (request->call == &copy_call) {
        const bool exact = FFMA_LOAD(state.exact) != FFMA_EXACT_NONE;
        request->guarding = (ffma_guarding_t){.alignment = exact ? 1 : request->guarding.alignment,
                                              .before = FFMA_LOAD(state.before),
                                              .unzeroed = true};
        return FFMA_SERVE_GUARDED;
    }
    /* libFuzzer hands the target a copy of each input, and makes that alone with new[]. */
    return request->call->family == FFMA_LIVE_NEW_ARRAY && !ffma_input_is_wrapped()
               ? FFMA_SERVE_GUARDED
               : FFMA_SERVE_PLAIN;
}

/* libFuzzer starts by filling 24 MiB of tables. In small pages that is most of its start-up, and
 * then most of what a fork copies. */
void ffma_input_engine_allocated(uintptr_t start, size_t size) {
    if (FFMA_LOAD(state.phase) == BETWEEN && this_thread.lent != 0 && state.inputs == 0 &&
        size <= MOST_ENGINE_TABLE && ffma_options.hugepages == FFMA_HUGEPAGES_AUTO) {
        const uintptr_t low = ffma_page_down(start);
        ffma_os_advise(low, ffma_page_up(start + size) - low, FFMA_ADVISE_HUGE);
        ffma_os_advise(low, ffma_page_up(start + size) - low, FFMA_ADVISE_POPULATE);
    }
}

static bool is_new(uint64_t site, size_t size) {
    if (FFMA_LOAD(state.repeats) || !ffma_novelty_note_call(site, size)) {
        return false;
    }
    if (!FFMA_LOAD(state.may_repeat)) {
        close_if_earned();
    }
    return true;
}

static bool is_exact(const ffma_request_t *request, uint64_t site) {
    const ffma_exactness_t exact = FFMA_LOAD(state.exact);
    if (exact == FFMA_EXACT_NONE) {
        return false;
    }
    if (request->size % sizeof(void *) == 0) {
        return exact == FFMA_EXACT_ALL;
    }
    return ffma_novelty_takes_unaligned(site, request->size) || exact != FFMA_EXACT_BYTES;
}

static bool fills(const ffma_request_t *request) {
    return request->call->may_fill && FFMA_LOAD(state.fills);
}

static void place(ffma_request_t *request, uint64_t site) {
    request->guarding.before = FFMA_LOAD(state.before);
    request->guarding.unzeroed = fills(request) && request->size <= MOST_FILLED;
    /* The alignment is 0 here if the caller has asked for one. */
    if (request->guarding.alignment == 0 ||
        (request->size & (request->guarding.alignment - 1U)) == 0) {
        return;
    }
    if (is_exact(request, site)) {
        request->guarding.alignment = 1;
    } else {
        FFMA_STORE(state.had_padding, true);
    }
}

ffma_service_t ffma_input_serve(ffma_request_t *request, ffma_service_t usual) {
    const uint32_t stack = request->event.stack;
    if (usual == FFMA_SERVE_NONE) {
        if (request->copied != 0) {
            tell_malloc(0, 0); /* a realloc has told of a free that will not happen */
        }
        return usual;
    }
    if (request->size >= LEAST_WATCHED_EARLY) {
        tell_malloc(0, request->size); /* for the engine's limit, as this may well fail */
        tell_free(0);
    }
    const uint64_t site = ffma_sites_key(stack);
    const bool is_news = is_new(site, request->size);
    if (this_thread.excused != 0) {
        request->event = (ffma_event_t){0};
    }
    place(request, site);
    /* With bounds, even the first input comes here, so its replay can guard more than usual. */
    const bool deserves = FFMA_LOAD(state.phase) == WITHIN && ffma_options.guard_rate == 0 &&
                          (is_news || FFMA_LOAD(state.replays) || ffma_sites_holds_few(stack));
    return deserves ? FFMA_SERVE_GUARDED : usual;
}

void ffma_input_allocated(const ffma_request_t *request, ffma_tier_t tier, uintptr_t start,
                          size_t kept) {
    tell_malloc(start, request->size);
    ffma_journal_allocated(start, tier);
    if (fills(request)) {
        ffma_scrub_fill(start + kept, ffma_min(request->size - kept, MOST_FILLED),
                        FFMA_PATTERN_GUARDED_FRESH);
    }
}

static bool closes(uint32_t stack) {
    if (!FFMA_LOAD(state.closes)) {
        return false;
    }
    return ffma_sites_choose_to_close(stack) || !FFMA_LOAD(state.reuses) ||
           (FFMA_LOAD(state.replays) && FFMA_ADD(state.closed, 1) < MOST_CLOSED_IN_A_REPLAY);
}

void ffma_input_freeing(ffma_claim_t *claim, ffma_tier_t tier) {
    tell_free(claim->address);
    ffma_journal_freed(claim->address, tier);
    is_new(ffma_sites_key(claim->event.stack), FFMA_NOVELTY_FREE);
    claim->open = tier == FFMA_TIER_GUARDED && !closes(claim->event.stack);
}
