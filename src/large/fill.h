/* Whether a program has filled a block. Its pages are worth keeping, or making huge, only then.
 * The answer comes from which pages are resident, never from what they hold. It can be wrong, so
 * only speed and memory may depend on it. */
#ifndef FFMA_LARGE_FILL_H
#define FFMA_LARGE_FILL_H

#include "os/base.h"

enum { FFMA_FILL_SAMPLE = 32 }; /* so many pages are enough to judge by */

/* What an arena's big blocks have shown. Under the arena's lock. */
typedef struct ffma_habit {
    size_t filled_length; /* of the last one, or 0 if the program does not seem to fill them */
    uint32_t doubt;
} ffma_habit_t;

typedef enum ffma_fill { FFMA_SPARSE, FFMA_UNTOLD, FFMA_FILLED } ffma_fill_t;

/* Judges writable pages, and may make a few samples of them resident. Needs no lock. */
ffma_fill_t ffma_fill_of(uintptr_t start, size_t length, bool huge);

void ffma_habit_note(ffma_habit_t *habit, size_t length, ffma_fill_t fill);

/* Whether a new block of this length is likely to be filled. */
bool ffma_habit_fills(const ffma_habit_t *habit, size_t length);

#endif
