/* Walks the calling thread's stack, with or without frame pointers. It reads only memory that it
 * knows to be readable, so wrong tables or a damaged stack shorten a trace and never fault. */
#ifndef FFMA_TRACE_UNWIND_H
#define FFMA_TRACE_UNWIND_H

#include "os/base.h"

/* Maps the cache of rules. Nothing is walked until this has worked. */
bool ffma_unwind_start(void);

/* Other frames' words are not ours to the sanitizers, which may have poisoned stale ones. */
#define FFMA_READS_STACK __attribute__((no_sanitize("address", "thread", "alignment")))

/* Stores up to `most` return addresses, innermost first and FFMA's own left out, and returns how
 * many. It starts at a signal's `context`, or given NULL at its caller. An interrupted instruction
 * is stored as its address plus 1, so every frame's instruction holds the byte before it. */
size_t ffma_unwind(const void *context, uintptr_t *frames, size_t most);

/* From now on, such a walk leaves out the frame with this return address, and all its callers. */
void ffma_unwind_end_at(const void *return_address);

enum { FFMA_TRAIL_PLACES = 63 };

/* The words of the stack, from `base` up, on which the result of a walk rests. */
typedef struct ffma_trail {
    uintptr_t base;
    size_t count; /* more than there are places, if it rests on more than they can say */
    uint16_t places[FFMA_TRAIL_PLACES]; /* in words */
} ffma_trail_t;

/* ffma_unwind from its caller. `trail` has its `base` set, and `most` is not 0. */
size_t ffma_unwind_with_trail(ffma_trail_t *trail, uintptr_t *frames, size_t most);

/* The bytes from `sp` up to the top of the stack that this thread started on, all of them readable;
 * 0 if it is not on that stack. */
size_t ffma_unwind_depth(uintptr_t sp);

/* Visits every frame, FFMA's own too, until `visit` returns false. */
void ffma_unwind_each(const void *context, bool (*visit)(void *state, uintptr_t pc, uintptr_t sp),
                      void *state);

#endif
