/* What fuzzing needs of the kernel: a clock, memory that outlives a fork server's children, and a
 * copy of the process to try something in. */
#ifndef FFMA_OS_PARANOID_TRIAL_H
#define FFMA_OS_PARANOID_TRIAL_H

#include "os/base.h"

/* The nanoseconds for which this process has run. */
int64_t ffma_os_time_used(void);

/* Zeroed pages that later children share with this process; NULL if there are none. */
void *ffma_os_map_shared(size_t size);

/* The copy is sent `head` and `data`. All else it has as it was when the copy was made, or as its
 * own earlier trials left it. */
enum { FFMA_TRIAL_HEAD_MAX = 64 };
typedef struct ffma_trial {
    void (*run)(const void *head, const uint8_t *data, size_t size);
    bool (*is_sought)(uintptr_t address); /* of a fault */
    const void *head;
    size_t head_size;
    const uint8_t *data;
    size_t size;
} ffma_trial_t;

typedef enum ffma_verdict {
    FFMA_TRIAL_RETURNED,
    FFMA_TRIAL_FAULTED,    /* as was sought */
    FFMA_TRIAL_BROKE,      /* it crashed in any other way, or exited */
    FFMA_TRIAL_UNFINISHED, /* it ran out of time, or could not be started */
} ffma_verdict_t;

/* Runs a function in a copy of the calling thread, and waits. The copy prints nothing, dumps no
 * core, and runs none of the program's handlers for fork, exit or crashes. No SIGCHLD is sent.
 *
 * A copy in which the function returned stays for the next trial. It goes with the calling thread,
 * or after some seconds with no trial. One thread at a time may call these three. */
ffma_verdict_t ffma_os_try(const ffma_trial_t *trial);

/* Whether the next trial would go to a copy that has stayed. */
bool ffma_os_has_copy(void);
void ffma_os_end_copy(void);

#endif
