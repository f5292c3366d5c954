/* A process that runs many inputs of a fuzzer. Between them, all that is allocated is the engine's,
 * and gets no stack, guard or failure. Within one, guards stay open and are reused, unless the
 * input has earned the cost of closing them. */
#ifndef FFMA_CHECK_INPUT_H
#define FFMA_CHECK_INPUT_H

#include "heap/hooks.h"

/* Which blocks give up their alignment, so that their last byte touches the guard. */
typedef enum ffma_exactness {
    FFMA_EXACT_NONE,
    FFMA_EXACT_BYTES, /* of the next kind, those whose call sites are known to bear it */
    FFMA_EXACT_ODD,   /* those that are no whole number of words */
    FFMA_EXACT_ALL,
} ffma_exactness_t;

/* How one run of an input is checked. */
typedef struct ffma_pass {
    bool repeats;    /* the input has run before, and what it does is no news */
    bool closes;     /* freed blocks fault */
    bool may_repeat; /* so closing need not start as soon as something is new */
    bool before;     /* guards go before blocks */
    bool fills;      /* fresh blocks hold a pattern, whatever the option says */
    ffma_exactness_t exact;
    uint64_t seed; /* for fail_rate */
} ffma_pass_t;

/* The start-up of the allocator, and of an engine that is about to run inputs. */
void ffma_input_start(void);
void ffma_input_engine_starts(void);

/* In the child of a fork. */
void ffma_input_forked(void);

/* Around each run of the target, on one thread. The end checks the blocks that the run touched. */
void ffma_input_begin(const ffma_pass_t *pass);
void ffma_input_end(void);

/* The inputs to come are a campaign's, and so no replays. */
void ffma_input_note_campaign(void);

/* After the last run of an input that may repeat. Any other counts itself. */
void ffma_input_count(void);

/* Whether the program is linked to ffma::fuzz. */
bool ffma_input_is_wrapped(void);

/* Whether this input, or between two the next, is one of the first in a process. Those get every
 * check in full, so that a saved input crashes again. */
bool ffma_input_may_be_replay(void);

/* Whether the last run had a block with padding between its end and its guard. */
bool ffma_input_had_padding(void);

/* From a call with true to one with false, this thread works for the engine. Pairs may nest. */
void ffma_input_lend_thread(bool lends);

/* The same, for blocks that are never leaks. */
void ffma_input_excuse_leaks(bool excuses);

/* A guarded block for the input's own bytes, with the alignment that bytes need; or NULL. It has
 * no stack, and never fails on purpose. */
uint8_t *ffma_input_allocate_copy(size_t size);
void ffma_input_release_copy(uint8_t *copy);

/* Where that block is. The thread that runs inputs writes it, with relaxed order: a call that races
 * with the change of input may go unchecked. */
typedef struct ffma_input_copy {
    _Atomic uintptr_t start;
    _Atomic size_t size;
} ffma_input_copy_t;
FFMA_HIDDEN extern ffma_input_copy_t ffma_input_copy;

/* The bytes from `address` to the end of that block; 0 if it is not in it. Most of a parser's
 * library calls are on its input, and this spares them the search. */
FFMA_INLINE size_t ffma_input_room(const void *address) {
    const size_t offset = (uintptr_t)address - FFMA_LOAD(ffma_input_copy.start);
    const size_t size = FFMA_LOAD(ffma_input_copy.size);
    return offset < size ? size - offset : 0;
}

/* libFuzzer's hooks, which are told of the target's blocks from now on. */
typedef void (*ffma_malloc_watcher_t)(const volatile void *block, size_t size);
typedef void (*ffma_free_watcher_t)(const volatile void *block);
void ffma_input_watch(ffma_malloc_watcher_t on_malloc, ffma_free_watcher_t on_free);

/* The work of heap/hooks.h. All but the last are only for when ffma_input_is_fuzzing. */
FFMA_HIDDEN extern _Atomic bool ffma_input_fuzzing;
FFMA_INLINE bool ffma_input_is_fuzzing(void) {
    return FFMA_UNLIKELY(FFMA_LOAD(ffma_input_fuzzing));
}
bool ffma_input_is_engines(void);
ffma_service_t ffma_input_serve_engine(ffma_request_t *request);
bool ffma_input_engine_frees_openly(const ffma_claim_t *claim);
ffma_service_t ffma_input_serve(ffma_request_t *request, ffma_service_t usual);
void ffma_input_allocated(const ffma_request_t *request, ffma_tier_t tier, uintptr_t start,
                          size_t kept);
void ffma_input_engine_allocated(uintptr_t start, size_t size); /* of a huge page or more */
void ffma_input_freeing(ffma_claim_t *claim, ffma_tier_t tier);
uint64_t ffma_input_checkpoint(const char *operation);

#endif
