/* An input first runs with guards that cost nothing to reuse. Two costlier runs may follow:
 *
 * - with freed blocks closed, and guards on the other side;
 * - with no padding between a block and its guard. Not every correct program can take such blocks,
 *   so that is tried in a copy of the process, where only a fault just past a block counts. A call
 *   site whose blocks prove to be plain bytes needs no more trials. */
#include "check/engine.h"

#include <string.h>

#include "check/coverage.h"
#include "check/input.h"
#include "check/novelty.h"
#include "hardening/keys.h"
#include "hardening/scrub.h"
#include "heap/inspect.h"
#include "options/options.h"
#include "os/clock.h"
#include "os/paranoid/trial.h"
#include "region/request.h"
#include "trace/unwind.h"

enum {
    INPUTS_TO_A_GUARD_BEFORE = 8,
    /* A copy falls behind the target's state, so it serves for this many times what it cost. */
    LIFE_OF_A_COPY = 256,
};

typedef struct run {
    ffma_target_t target;
    const uint8_t *data;
    size_t size;
    ffma_pass_t pass;
} run_t;

/* Only the thread that runs inputs uses these. */
static uint64_t runs;
static bool trials_fail;
static uint64_t copy_expires;
static ffma_exactness_t boldest = FFMA_EXACT_ALL; /* that no trial has broken on */

static FFMA_TLS struct {
    bool is_libfuzzers; /* it is the one that runs inputs */
    uint32_t own_code;  /* how often that has started and not stopped */
} this_thread;

static _Atomic bool has_libfuzzer; /* any thread writes it, and it orders nothing */

static uint64_t hash_of(const uint8_t *data, size_t size) {
    uint64_t hash = size;
    for (size_t i = 0; i < size; i++) {
        hash = ffma_fold(hash ^ data[i] ^ 0xd1b54a32d192ed03, 0x9e3779b97f4a7c15);
    }
    return hash;
}

/* Not memcmp, whose masked loads are slow beside a guard page. */
static bool differ(const uint8_t *a, const uint8_t *b, size_t size) {
    uint64_t seen = 0;
    size_t at = 0;
    for (; at + sizeof seen <= size; at += sizeof seen) {
        seen |= *(const ffma_word_t *)(a + at) ^ *(const ffma_word_t *)(b + at);
    }
    for (; at < size; at++) {
        seen |= a[at] ^ b[at];
    }
    return seen != 0;
}

/* Stacks end here, so they are short, and the same in each run of an input. */
FFMA_NOINLINE static int run_on_a_copy(const run_t *run) {
    ffma_unwind_end_at(__builtin_return_address(0));
    uint8_t *const copy = ffma_input_allocate_copy(run->size);
    if (copy != NULL) {
        memcpy(copy, run->data, run->size);
    }
    const int result = run->target(copy != NULL ? copy : run->data, run->size);
    /* libFuzzer looks for writes to an input in the bytes that it passed. */
    if (copy != NULL && !run->pass.repeats && differ(copy, run->data, run->size)) {
        memcpy((uint8_t *)(uintptr_t)run->data, copy, run->size);
    }
    ffma_input_release_copy(copy);
    return result;
}

/* Not inlined, so that the call above has one return address. */
FFMA_NOINLINE static int run_once(const run_t *run) {
    ffma_input_begin(&run->pass);
    const int result = run_on_a_copy(run);
    ffma_input_end();
    return result;
}

static void repeat_with_closing(run_t run) {
    const int64_t start = ffma_os_time_used();
    run.pass.repeats = run.pass.closes = true;
    run.pass.before = !run.pass.before && ffma_options.guard_side == FFMA_SIDE_AFTER;
    run_once(&run);
    ffma_novelty_charge(FFMA_EFFORT_CLOSING, ffma_os_time_used() - start);
}

static bool is_just_past_a_block(uintptr_t address) {
    ffma_block_t block;
    return ffma_inspect_address(address, &block) && ffma_is_live(block.status) &&
           address - (block.start + block.size) < FFMA_MIN_ALIGNMENT;
}

static void run_in_trial(const void *head, const uint8_t *data, size_t size) {
    _Static_assert(sizeof(run_t) <= FFMA_TRIAL_HEAD_MAX, "a run must fit a trial's head");
    const run_t *const sent = head;
    ffma_novelty_begin();
    run_once(&(run_t){sent->target, data, size, sent->pass});
    ffma_novelty_trust_sites();
}

static ffma_verdict_t try_in_copy(const run_t *run) {
    const bool is_fresh = !ffma_os_has_copy();
    const uint64_t start = ffma_os_nanoseconds();
    const ffma_verdict_t verdict = ffma_os_try(&(ffma_trial_t){
        run_in_trial, is_just_past_a_block, run, sizeof *run, run->data, run->size});
    const uint64_t spent = ffma_os_nanoseconds() - start;
    if (is_fresh && verdict == FFMA_TRIAL_RETURNED) {
        copy_expires = start + spent * LIFE_OF_A_COPY;
    } else {
        ffma_novelty_charge(FFMA_EFFORT_EXACT, (int64_t)spent);
    }
    return verdict;
}

/* A copy that has stayed may take another path than this process would. So only a fresh one can
 * find fault, or show that a site which awaits a trial is not reached. */
static ffma_verdict_t try_exactly(const run_t *run) {
    if (ffma_os_has_copy() && ffma_os_nanoseconds() < copy_expires && !ffma_input_may_be_replay()) {
        const ffma_verdict_t verdict = try_in_copy(run);
        if (verdict == FFMA_TRIAL_UNFINISHED ||
            (verdict == FFMA_TRIAL_RETURNED && !ffma_novelty_awaits_trial())) {
            return verdict;
        }
    }
    ffma_os_end_copy();
    return try_in_copy(run);
}

static void repeat_exactly(run_t run) {
    run.pass.repeats = true;
    run.pass.before = false;
    run.pass.exact = ffma_input_may_be_replay() ? FFMA_EXACT_ALL : boldest;
    ffma_verdict_t verdict = try_exactly(&run);
    if (verdict == FFMA_TRIAL_BROKE && run.pass.exact == FFMA_EXACT_ALL) {
        run.pass.exact = boldest = FFMA_EXACT_ODD;
        verdict = try_exactly(&run);
    }
    if (verdict == FFMA_TRIAL_FAULTED) {
        run_once(&run); /* where the engine can see it */
    }
    trials_fail = verdict == FFMA_TRIAL_UNFINISHED;
    ffma_novelty_note_trial(verdict == FFMA_TRIAL_RETURNED);
}

static void repeat_if_earned(const run_t *run) {
    const bool replays = ffma_input_may_be_replay();
    ffma_novelty_note_coverage();
    const bool closing = ffma_novelty_earns(FFMA_EFFORT_CLOSING) || replays;
    const bool exact = ffma_options.fuzz_exact && ffma_options.guard_side != FFMA_SIDE_BEFORE &&
                       ffma_input_had_padding() && !trials_fail &&
                       (ffma_novelty_earns(FFMA_EFFORT_EXACT) || replays);
    if (!closing && !exact) {
        return;
    }
    ffma_coverage_save();
    if (closing) {
        repeat_with_closing(*run);
    }
    if (exact) {
        repeat_exactly(*run);
    }
    ffma_coverage_restore();
}

int ffma_engine_run_input(ffma_target_t target, const uint8_t *data, size_t size) {
    ffma_input_engine_starts();
    const bool may_repeat = ffma_options.fuzz_rerun;
    const bool before = may_repeat && ffma_options.guard_side == FFMA_SIDE_AFTER &&
                        runs % INPUTS_TO_A_GUARD_BEFORE == INPUTS_TO_A_GUARD_BEFORE - 1;
    const run_t run = {
        target, data, size,
        .pass = {.may_repeat = may_repeat,
                 .before = before,
                 .fills = true,
                 .exact = ffma_options.fuzz_exact ? FFMA_EXACT_BYTES : FFMA_EXACT_NONE,
                 .seed = ffma_options.fail_rate != 0 ? hash_of(data, size) : 0}};
    const int result = run_once(&run);
    if (may_repeat) {
        repeat_if_earned(&run);
        ffma_input_count();
    }
    /* libFuzzer opens a campaign with an empty input. */
    if (runs++ == 0 && size == 0) {
        ffma_input_note_campaign();
    }
    return result;
}

void ffma_engine_note_own_code(bool starts) {
    if (starts && !FFMA_LOAD(has_libfuzzer)) {
        FFMA_STORE(has_libfuzzer, true);
        this_thread.is_libfuzzers = true;
        this_thread.own_code = 1;
        ffma_input_engine_starts();
        ffma_input_lend_thread(true);
        return;
    }
    if (!starts && this_thread.own_code == 0) {
        return;
    }
    const bool at_bound = this_thread.own_code == (starts ? 0 : 1);
    this_thread.own_code += starts ? 1 : UINT32_MAX;
    ffma_input_lend_thread(starts);
    if (at_bound && this_thread.is_libfuzzers && !ffma_input_is_wrapped()) {
        if (starts) {
            ffma_input_end();
        } else {
            ffma_input_begin(&(ffma_pass_t){0});
        }
    }
}
