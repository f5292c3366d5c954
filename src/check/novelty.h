/* Which inputs are worth the costly checks: those that do something new, and others as far as a
 * share of the time allows. Any thread may note a call; the rest is for the one that runs inputs.
 */
#ifndef FFMA_CHECK_NOVELTY_H
#define FFMA_CHECK_NOVELTY_H

#include "os/base.h"

/* Maps the record of what has been seen, once. Later children share it, so under a fork server,
 * call this before the fork. Nothing is new if this fails. */
void ffma_novelty_start(void);

/* The checks that cost too much for every input. */
typedef enum ffma_effort {
    FFMA_EFFORT_CLOSING, /* freed blocks fault */
    FFMA_EFFORT_EXACT,   /* no block has padding before its guard */
    FFMA_EFFORTS,
} ffma_effort_t;

/* A new input begins. */
void ffma_novelty_begin(void);

/* The input allocates `size` bytes at a site or, given FFMA_NOVELTY_FREE, frees a block there.
 * Returns whether the site, or that size at it, or that step from the last site, is new. */
#define FFMA_NOVELTY_FREE SIZE_MAX
bool ffma_novelty_note_call(uint64_t site, size_t size);

/* Whether a block of `size` bytes from this site can go unaligned with no trial. That is so once
 * the site has made a block too small and odd to be more than bytes, and a trial with such a block
 * unaligned has gone well. */
bool ffma_novelty_takes_unaligned(uint64_t site, size_t size);

/* Whether the input has made such a block at a site that has had no trial. */
bool ffma_novelty_awaits_trial(void);

/* In a trial that has gone well: the sites at which it made such blocks can go unaligned. */
void ffma_novelty_trust_sites(void);

/* Says how the input fared in a trial with its odd blocks unaligned. One failure ends all trust. */
void ffma_novelty_note_trial(bool went_well);

/* The input has returned, and the engine's counters show where it went. */
void ffma_novelty_note_coverage(void);

/* Whether what has been noted of this input earns it the effort. If so, that is new no longer. */
bool ffma_novelty_earns(ffma_effort_t effort);

/* Charges the time that an effort took. */
void ffma_novelty_charge(ffma_effort_t effort, int64_t nanoseconds);

#endif
