/* What a service may count on with sweep=on: memory that levels off, and passes that survive, and
 * leave alone, whatever the program has mapped. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "sweep/victim.h"

#define ON "sweep=on"
#define NO_CACHE "sweep=on:guard_memory=0:cache_size=0"
enum { GUARD_INSTALL = 102 };

static void *volatile global;

static char *map(size_t size, int protection) {
    char *pages = mmap(NULL, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (pages == MAP_FAILED) {
        test_skip("the kernel refuses the mapping");
    }
    return pages;
}

static void statistics_count_passes_and_bytes(void) {
    enum { BLOCKS = 1000, SLOT = 1024 };
    static void *volatile pointers[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++) {
        pointers[i] = ffma_mem_alloc(SLOT - 100);
    }
    const uint64_t before = stats_of(NULL)->sweep_bytes_waiting;
    for (size_t i = 0; i < BLOCKS; i++) {
        ffma_mem_free(pointers[i]);
    }
    CHECK(stats_of(NULL)->sweep_bytes_waiting >= before + BLOCKS * (SLOT - 100));
    ffma_trim();
    const ffma_stats_t *stats = stats_of(NULL);
    CHECK(stats->sweep_passes >= 1 && stats->sweep_bytes_scanned >= BLOCKS * (SLOT - 100));
    CHECK(stats->sweep_bytes_held >= BLOCKS * (SLOT - 100) &&
          stats->sweep_bytes_held <= stats->sweep_bytes_waiting);
    CHECK(((stats->protections & FFMA_PROTECT_SWEEP) != 0) == sweep_is_whole());
    CHECK((stats->sweep_passes_weakened == 0) == sweep_is_whole());
    memset((void *)pointers, 0, sizeof pointers);
    ffma_trim();
    stats = stats_of(NULL);
    CHECK_THAT(stats->sweep_bytes_waiting < 16 * SLOT, "%zu", (size_t)stats->sweep_bytes_waiting);
}

static void nothing_is_swept_by_default(void) {
    await_passes(1);
    ffma_trim();
    const ffma_stats_t *stats = stats_of(NULL);
    CHECK(stats->sweep_passes == 0 && stats->sweep_bytes_scanned == 0);
    CHECK((stats->protections & FFMA_PROTECT_SWEEP) == 0);
}

static void free_again(const void *unused) {
    (void)unused;
    ffma_mem_free(global);
}

static void a_late_second_free_is_reported(void) {
    static test_outcome_t outcome;
    for (size_t size = 48; size < 64 * MIB; size *= 90) {
        const victim_t victim = freed_victim(size, &global);
        CHECK(!comes_back(&victim));
        CHECK(size > 128 * KIB ? !test_can_read(global) : test_is_filled(global, size, 0));
        test_run_function(free_again, NULL, &outcome);
        CHECK_THAT(outcome.signal == SIGABRT && strstr(outcome.err, "double free") != NULL, "%s",
                   outcome.err);
    }
}

static void write_and_go_on(const void *unused) {
    (void)unused;
    freed_victim(48, &global);
    await_passes(2);
    *(volatile char *)global = 'A';
    await_passes(2);
}

static void a_pass_reports_a_write_to_a_held_slot(void) {
    static test_outcome_t outcome;
    test_run_function(write_and_go_on, NULL, &outcome);
    CHECK_THAT(outcome.signal == SIGABRT && strstr(outcome.err, "write after free") != NULL, "%s",
               outcome.err);
}

static void churn(uint64_t *seed, size_t steps) {
    static void *blocks[2048];
    for (size_t step = 0; step < steps; step++) {
        const size_t index = test_random_below(seed, COUNT(blocks));
        const size_t size = test_random_below(seed, index < 2    ? 8 * MIB
                                                    : index < 16 ? 400000
                                                                 : 900);
        ffma_mem_free(blocks[index]);
        blocks[index] = memset(ffma_mem_alloc(size), 1, size < 900 ? size : 900);
        if (step % 512 == 0) {
            ffma_heap_t *heap = MAKE_HEAP(0);
            take_filled(heap, 100, 1);
            ffma_heap_destroy(heap);
        }
    }
}

static void memory_addresses_and_mappings_level_off(void) {
    uint64_t seed = 1;
    size_t most[2][3] = {{0}};
    for (size_t round = 0; round < 40; round++) {
        churn(&seed, 5000);
        const size_t now[] = {test_resident_bytes(), stats_of(NULL)->bytes_reserved,
                              test_mapping_count()};
        for (size_t i = 0; i < COUNT(now); i++) {
            most[round >= 10][i] = now[i] > most[round >= 10][i] ? now[i] : most[round >= 10][i];
        }
    }
    for (size_t i = 0; i < COUNT(most[0]); i++) {
        CHECK_THAT(most[1][i] < most[0][i] * 7 / 4, "figure %zu: %zu, then %zu", i, most[0][i],
                   most[1][i]);
    }
}

static void *free_a_little(void *unused) {
    ffma_mem_free(memset(test_opaque(ffma_mem_alloc(10000)), 1, 10000));
    return unused;
}

static void short_lived_threads_pay_for_their_frees(void) {
    for (size_t i = 0; i < 800; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, free_a_little, NULL) == 0);
        CHECK(pthread_join(thread, NULL) == 0);
    }
    CHECK(stats_of(NULL)->sweep_passes > 0 && stats_of(NULL)->sweep_bytes_waiting < 6 * MIB);
}

static void a_held_blocks_pages_go_back(void) {
    static void *volatile pointers[640];
    need_real_kernel();
    const size_t before = test_resident_bytes();
    for (size_t i = 0; i < COUNT(pointers); i++) {
        const size_t size = i % 32 == 0 ? MIB : 100000;
        pointers[i] = memset(ffma_mem_alloc(size), 1, size);
        ffma_mem_free(pointers[i]);
    }
    ffma_trim();
    CHECK(stats_of(NULL)->sweep_bytes_held >= COUNT(pointers) * 100000);
    CHECK_THAT(test_resident_bytes() < before + 12 * MIB, "%zu", test_resident_bytes() - before);
}

static size_t resident_pages(char *pages, size_t size) {
    static unsigned char states[64 * MIB / 4096];
    size_t count = 0;
    CHECK(size <= 64 * MIB && mincore(pages, size, states) == 0);
    for (size_t page = 0; page < size / test_page_size(); page++) {
        count += states[page] & 1U;
    }
    return count;
}

static void untouched_memory_is_neither_read_nor_faulted_in(void) {
    need_real_kernel();
    const size_t size = 64 * MIB;
    const int file = memfd_create("file", 0);
    CHECK(file >= 0 && ftruncate(file, (off_t)size) == 0);
    char *vast = map(1024 * GIB, PROT_READ | PROT_WRITE);
    char *const untouched[] = {vast, (char *)ffma_mem_map(2 * size) + size / 2,
                               mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0),
                               mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0)};
    const victim_t victim = freed_victim(48, (void **)(vast + 777 * GIB));
    const size_t tables = test_status_bytes("VmPTE");
    ffma_trim();
    const uint64_t scanned = stats_of(NULL)->sweep_bytes_scanned;
    CHECK(stats_of(NULL)->sweep_bytes_held > 0 && scanned < 32 * MIB);
    CHECK(test_status_bytes("VmPTE") < tables + MIB && test_can_read(address_of(&victim)));
    for (size_t i = 0; i < COUNT(untouched); i++) {
        CHECK_THAT(resident_pages(untouched[i], size) == 0, "mapping %zu", i);
    }
}

static size_t private_bytes(void) {
    char text[4096] = "";
    const int file = open("/proc/self/smaps_rollup", O_RDONLY);
    CHECK(file >= 0 && read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    return strtoul(strstr(text, "Private_Dirty:") + strlen("Private_Dirty:"), NULL, 10) * KIB;
}

static void sweep_in_child(const void *unused) {
    (void)unused;
    const size_t before = private_bytes();
    const uint64_t scanned = stats_of(NULL)->sweep_bytes_scanned;
    await_passes(2);
    CHECK(stats_of(NULL)->sweep_bytes_scanned > scanned + 48 * MIB);
    CHECK_THAT(private_bytes() < before + 6 * MIB, "%zu", private_bytes() - before);
}

static void copy_on_write_pages_stay_shared(void) {
    static test_outcome_t outcome;
    need_real_kernel();
    memset(map(16 * MIB, PROT_READ | PROT_WRITE), 1, 16 * MIB);
    memset(ffma_mem_alloc(16 * MIB), 1, 16 * MIB);
    for (size_t i = 0; i < 16 * KIB; i++) {
        memset(ffma_mem_alloc(KIB), 1, KIB);
    }
    test_run_function(sweep_in_child, NULL, &outcome);
    CHECK_THAT(outcome.exit_code == 0, "%s", outcome.err);
}

static atomic_bool stops;
static atomic_size_t rounds;

static void *reshape_memory(void *unused) {
    const size_t size = 256 * KIB;
    const size_t page = test_page_size();
    char *const slot = ffma_mem_alloc_aligned(4096, 64 * KIB);
    char *const whole = (char *)(((uintptr_t)slot + page - 1) & ~(page - 1));
    for (; !stops; rounds++) {
        char *const targets[] = {map(size, PROT_READ | PROT_WRITE), ffma_mem_map(size), whole};
        for (size_t i = 0; i < COUNT(targets) - (page > 16 * KIB); i++) {
            memset(targets[i], 1, i < 2 ? size : page);
            CHECK(mprotect(targets[i], page, PROT_NONE) == 0);
            CHECK(mprotect(targets[i], page, PROT_READ | PROT_WRITE) == 0);
        }
        (void)madvise(targets[0] + page, page, GUARD_INSTALL);
        CHECK(munmap(targets[0], size) == 0);
        ffma_mem_free(targets[1]);
    }
    return unused;
}

static void a_pass_survives_mappings_that_change(void) {
    const size_t page = test_page_size();
    char *const pages = memset(map(5 * page, PROT_READ | PROT_WRITE), 1, 5 * page);
    char *const block = memset(ffma_mem_map(MIB), 1, MIB);
    (void)madvise(pages + page, page, GUARD_INSTALL);
    CHECK(mprotect(pages + 3 * page, page, PROT_NONE) == 0);
    CHECK(mprotect(block + page, page, PROT_NONE) == 0);
    const victim_t victims[] = {freed_victim(48, (void **)(pages + 2 * page)),
                                freed_victim(100, (void **)(block + 2 * page))};
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, reshape_memory, NULL) == 0);
    while (rounds < 200) {
        ffma_trim();
    }
    stops = true;
    CHECK(pthread_join(thread, NULL) == 0);
    check_held_by(&victims[0], (void **)(pages + 2 * page));
    check_held_by(&victims[1], (void **)(block + 2 * page));
}

static size_t count_entries(const char *path) {
    size_t count = 0;
    DIR *folder = opendir(path);
    CHECK(folder != NULL);
    while (readdir(folder) != NULL) {
        count++;
    }
    closedir(folder);
    return count;
}

static void passes_leave_no_thread_file_signal_or_errno(void) {
    sigset_t signals;
    memset(map(32 * MIB, PROT_READ | PROT_WRITE), 1, 32 * MIB); /* for passes of many steps */
    const size_t files = count_entries("/proc/self/fd");
    const size_t threads = count_entries("/proc/self/task");
    CHECK(sigfillset(&signals) == 0 && sigprocmask(SIG_BLOCK, &signals, NULL) == 0);
    while (stats_of(NULL)->sweep_passes < 2) {
        void *const block = test_opaque(ffma_mem_alloc(100000));
        errno = EDOM;
        ffma_mem_free(block);
        CHECK(errno == EDOM && count_entries("/proc/self/fd") == files);
    }
    CHECK(sigpending(&signals) == 0 && sigisemptyset(&signals));
    CHECK(count_entries("/proc/self/task") == threads);
}

/* The holder moves at every step of every pass, to wherever the allocator likes. */
static void realloc_carries_a_pointer_through_a_pass(void) {
    static const size_t sizes[][2] = {{64, 3000}, {200 * KIB, 64}, {3 * MIB, 200 * MIB}};
    memset(ffma_mem_alloc(24 * MIB), 1, 24 * MIB);
    memset(map(24 * MIB, PROT_READ | PROT_WRITE), 1, 24 * MIB);
    for (size_t kind = 0; kind < COUNT(sizes); kind++) {
        for (size_t trial = 0; trial < 4; trial++) {
            void **holder = ffma_mem_alloc(sizes[kind][0]);
            const victim_t victim = freed_victim(40 * MIB, holder);
            const uint64_t goal = stats_of(NULL)->sweep_passes + 2;
            for (size_t step = trial; stats_of(NULL)->sweep_passes < goal; step++) {
                holder = ffma_mem_realloc(holder, sizes[kind][step % 2]);
                ffma_mem_free(test_opaque(ffma_mem_alloc(128 * KIB)));
                forget_stack();
            }
            CHECK_THAT(!is_unmapped(&victim), "holders of %zu bytes", sizes[kind][0]);
            ffma_mem_free(holder);
        }
    }
}

static void *churn_until_stopped(void *seed) {
    uint64_t state = (uintptr_t)seed;
    void *own[64] = {NULL};
    for (; !stops; rounds++) {
        const size_t index = test_random_below(&state, COUNT(own));
        const size_t size = 8 + test_random_below(&state, index == 0 ? MIB : 4000);
        CHECK(own[index] == NULL || *(void **)own[index] == own + index);
        own[index] = ffma_mem_realloc(own[index], size);
        *(void **)own[index] = own + index;
    }
    return NULL;
}

static void hold_and_let_go(const void *unused) {
    (void)unused;
    const victim_t victim = freed_victim(9 * MIB, &global);
    check_held_by(&victim, &global);
}

static void a_child_sweeps_whatever_step_the_fork_met(void) {
    static test_outcome_t outcome;
    pthread_t threads[2];
    for (size_t i = 0; i < COUNT(threads); i++) {
        CHECK(pthread_create(&threads[i], NULL, churn_until_stopped, (void *)i) == 0);
    }
    for (size_t i = 0; i < 4; i++) {
        for (const size_t goal = rounds + 500; rounds < goal;) {
            usleep(100);
        }
        test_run_function(hold_and_let_go, NULL, &outcome);
        CHECK_THAT(outcome.exit_code == 0, "signal %d: %s", outcome.signal, outcome.err);
    }
    stops = true;
    for (size_t i = 0; i < COUNT(threads); i++) {
        CHECK(pthread_join(threads[i], NULL) == 0);
    }
    ffma_verify();
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(statistics_count_passes_and_bytes, SLOTS_ONLY),
        TEST_CASE(nothing_is_swept_by_default, ""),
        TEST_CASE(a_late_second_free_is_reported, SLOTS_ONLY ":symbolize=off"),
        TEST_CASE(a_pass_reports_a_write_to_a_held_slot, SLOTS_ONLY ":symbolize=off"),
        TEST_CASE(memory_addresses_and_mappings_level_off, SLOTS_ONLY ":cache_size=1M"),
        TEST_CASE(short_lived_threads_pay_for_their_frees, SLOTS_ONLY),
        TEST_CASE(a_held_blocks_pages_go_back, SLOTS_ONLY),
        TEST_CASE(untouched_memory_is_neither_read_nor_faulted_in, SLOTS_ONLY),
        TEST_CASE(copy_on_write_pages_stay_shared, SLOTS_ONLY),
        TEST_CASE(a_pass_survives_mappings_that_change, NO_CACHE),
        TEST_CASE(passes_leave_no_thread_file_signal_or_errno, ON),
        TEST_CASE(realloc_carries_a_pointer_through_a_pass, SLOTS_ONLY),
        TEST_CASE(a_child_sweeps_whatever_step_the_fork_met, ON),
    };
    return test_main(argc, argv, cases, COUNT(cases));
}
