/* A fork costs a hundred times what a short trial does: the page tables are copied, and each page
 * that either side then writes faults. So the copy stays, and takes trials from a shared tray.
 *
 * It gives the tray back when a trial has returned. Any other verdict it tells by how it ends: a
 * status of its own, or the signal of its timer. */
#include "os/paranoid/trial.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>

#include "os/host.h"
#include "os/process.h"
#include "os/signals.h"
#include "os/syscall.h"

enum {
    BILLION = 1000000000,
    STATUS_FAULTED = 86,
    TRIAL_SECONDS = 5, /* a copy that takes longer is waiting for a thread that it lacks */
    IDLE_SECONDS = 5,
    NANOSECONDS_TO_A_LOOK = 1000 * 1000, /* at whether the copy has ended */
    LEAST_TRAY = 1 << 20,
};

enum { MAKERS_TURN, COPYS_TURN };

/* The side whose turn it is has the rest, which its release of `turn` passes to the other. */
typedef struct tray {
    _Atomic uint32_t turn;
    ffma_trial_t trial;
    _Alignas(max_align_t) uint8_t head[FFMA_TRIAL_HEAD_MAX];
    uint8_t data[];
} tray_t;

static struct {
    tray_t *tray; /* NULL if there is no copy */
    size_t length;
    uint32_t maker; /* a child of the program's own inherits all this, but not the copy */
    long id;
} copy;

int64_t ffma_os_time_used(void) {
    struct timespec used = {0};
    FFMA_SYSCALL(SYS_clock_gettime, CLOCK_PROCESS_CPUTIME_ID, &used);
    return used.tv_sec * BILLION + used.tv_nsec;
}

void *ffma_os_map_shared(size_t size) {
    const long memory =
        FFMA_SYSCALL(SYS_mmap, 0, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    return memory < 0 ? NULL : (void *)memory;
}

static void end_at_fault(int number, siginfo_t *info, void *context) {
    (void)context;
    const bool sought = number == SIGSEGV && ffma_os_is_fault(info) &&
                        copy.tray->trial.is_sought((uintptr_t)info->si_addr);
    ffma_os_exit(sought ? STATUS_FAULTED : 0);
}

static void end_at_exit(void) {
    ffma_os_exit(0);
}

static void keep_quiet(void) {
    static const int crashes[] = {SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
    const struct sigaction ending = {.sa_sigaction = end_at_fault,
                                     .sa_flags = SA_SIGINFO | SA_ONSTACK};
    for (size_t i = 0; i < FFMA_COUNT(crashes); i++) {
        ffma_os_sigaction(crashes[i], &ending, NULL);
    }
    static const int endings[] = {SIGALRM, SIGINT, SIGTERM};
    for (size_t i = 0; i < FFMA_COUNT(endings); i++) {
        ffma_os_sigaction(endings[i], &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    }
    FFMA_SYSCALL(SYS_rt_sigprocmask, SIG_SETMASK, &(uint64_t){0}, NULL, sizeof(uint64_t));
    FFMA_SYSCALL(SYS_prlimit64, 0, RLIMIT_CORE, &(struct rlimit){0}, NULL);
    const long nothing = FFMA_SYSCALL(SYS_openat, AT_FDCWD, "/dev/null", O_WRONLY);
    FFMA_SYSCALL(SYS_dup3, nothing, 1, 0);
    FFMA_SYSCALL(SYS_dup3, nothing, FFMA_STDERR, 0);
    (void)atexit(end_at_exit); /* the last to be registered runs first */
}

static void give_turn(uint32_t turn) {
    atomic_store_explicit(&copy.tray->turn, turn, memory_order_release);
    FFMA_SYSCALL(SYS_futex, &copy.tray->turn, FUTEX_WAKE, 1);
}

static bool await_turn(uint32_t turn, struct timespec patience) {
    while (FFMA_SYSCALL(SYS_futex, &copy.tray->turn, FUTEX_WAIT, !turn, &patience) == 0) {
    }
    return atomic_load_explicit(&copy.tray->turn, memory_order_acquire) == turn;
}

static void set_timer(time_t seconds) {
    const struct itimerval limit = {.it_value.tv_sec = seconds};
    FFMA_SYSCALL(SYS_setitimer, ITIMER_REAL, &limit, NULL);
}

__attribute__((noreturn)) static void be_the_copy(void) {
    FFMA_SYSCALL(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
    keep_quiet();
    do {
        set_timer(TRIAL_SECONDS);
        copy.tray->trial.run(copy.tray->head, copy.tray->data, copy.tray->trial.size);
        set_timer(0);
        give_turn(MAKERS_TURN);
    } while (await_turn(COPYS_TURN, (struct timespec){IDLE_SECONDS, 0}));
    ffma_os_exit(0);
}

static void forget_copy(void) {
    if (copy.tray != NULL) {
        FFMA_SYSCALL(SYS_munmap, copy.tray, copy.length);
        copy.tray = NULL;
    }
}

bool ffma_os_has_copy(void) {
    return copy.tray != NULL && copy.maker == ffma_os_process_id();
}

void ffma_os_end_copy(void) {
    /* The program may have reaped it, and then its id may be another's. */
    if (ffma_os_has_copy() && FFMA_SYSCALL(SYS_wait4, copy.id, NULL, __WALL | WNOHANG) == 0) {
        FFMA_SYSCALL(SYS_kill, copy.id, SIGKILL);
        while (FFMA_SYSCALL(SYS_wait4, copy.id, NULL, __WALL) == -EINTR) {
        }
    }
    forget_copy();
}

static bool send(const ffma_trial_t *trial) {
    const size_t length = sizeof(tray_t) + trial->size;
    const bool is_first = !ffma_os_has_copy() || length > copy.length;
    if (is_first) {
        ffma_os_end_copy();
        copy.length = ffma_page_up(ffma_max(2 * length, LEAST_TRAY));
        copy.maker = ffma_os_process_id();
        copy.tray = ffma_os_map_shared(copy.length);
        if (copy.tray == NULL) {
            return false;
        }
    }
    copy.tray->trial = *trial;
    memcpy(copy.tray->head, trial->head, trial->head_size);
    memcpy(copy.tray->data, trial->data, trial->size);
    give_turn(COPYS_TURN);
    if (is_first && (copy.id = FFMA_SYSCALL(SYS_clone, 0)) == 0) {
        be_the_copy();
    }
    return copy.id > 0;
}

ffma_verdict_t ffma_os_try(const ffma_trial_t *trial) {
    int status = 0;
    long ended = send(trial) ? 0 : -1;
    while (ended == 0) {
        if (await_turn(MAKERS_TURN, (struct timespec){0, NANOSECONDS_TO_A_LOOK})) {
            return FFMA_TRIAL_RETURNED;
        }
        ended = FFMA_SYSCALL(SYS_wait4, copy.id, &status, __WALL | WNOHANG);
    }
    forget_copy();
    if (ended < 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM)) {
        return FFMA_TRIAL_UNFINISHED;
    }
    return status == W_EXITCODE(STATUS_FAULTED, 0) ? FFMA_TRIAL_FAULTED : FFMA_TRIAL_BROKE;
}
