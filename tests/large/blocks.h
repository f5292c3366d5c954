/* What the tests of large blocks share. */
#ifndef FFMA_TESTS_LARGE_BLOCKS_H
#define FFMA_TESTS_LARGE_BLOCKS_H

#include <signal.h>
#include <string.h>

#include "ffma.h"
#include "ffma/heap.h"
#include "support/support.h"

/* Keeps the paranoid build's blocks out of its guarded tier, and its reports quick. */
#define UNGUARDED "guard_memory=0:symbolize=off"

static inline ffma_stats_t large_stats(void) {
    ffma_stats_t stats = {.struct_size = sizeof stats};
    CHECK(ffma_stats(&stats) == 0);
    return stats;
}

static inline char *large_filled(void *block, size_t size, int byte) {
    CHECK_THAT(block != NULL, "no block of %zu bytes", size);
    return test_opaque(memset(block, byte, size));
}

static inline char *large_new(size_t size, int byte) {
    return large_filled(ffma_mem_alloc(size), size, byte);
}

/* Runs `function` in a child, which must be stopped with a report that starts with `report`, or,
 * given NULL, must end well. */
static inline void large_expect(void (*function)(const void *), const void *context,
                                const char *report) {
    static test_outcome_t outcome;
    test_run_function(function, context, &outcome);
    outcome.err[strcspn(outcome.err, "\n")] = '\0'; /* a hint may name other errors */
    CHECK_THAT(report != NULL ? outcome.signal == SIGABRT && strstr(outcome.err, report) != NULL
                              : outcome.exit_code == 0,
               "signal %d: %s", outcome.signal, outcome.err);
}

#endif
