/* When address space runs short, a pass releases all that the program no longer points to. */
#include <errno.h>
#include <sys/resource.h>

#include "sweep/victim.h"

static void *volatile global;
static uintptr_t blocks[4096]; /* disguised, unless they are meant to hold */

APART static size_t fill_address_space(size_t size, uintptr_t disguise) {
    size_t count = 0;
    for (void *block = NULL; (block = ffma_mem_alloc(size)) != NULL; count++) {
        CHECK(count < COUNT(blocks));
        blocks[count] = (uintptr_t)block ^ disguise;
    }
    CHECK(errno == ENOMEM);
    for (size_t i = 0; i < count; i++) {
        ffma_mem_free((void *)(blocks[i] ^ disguise));
    }
    return count;
}

static void shortage_forces_a_pass_but_releases_no_held_block(void) {
    need_real_kernel();
    const size_t room = 96 * MIB;
    const struct rlimit limit = {test_status_bytes("VmSize") + room, RLIM_INFINITY};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    for (size_t size = 100000; size < room; size *= 25) {
        forget_stack(); /* or a block of the last size may be held, with its region */
        const size_t count = fill_address_space(size, 0);
        CHECK_THAT(count > room / 2 / size, "%zu of %zu", count, size);
        const uint64_t passes = stats_of(NULL)->sweep_passes;
        CHECK(ffma_mem_alloc(size) == NULL && stats_of(NULL)->sweep_passes > passes);
        memset(blocks, 0, sizeof blocks);
        for (size_t round = 0; round < 3; round++) {
            forget_stack();
            CHECK_THAT(fill_address_space(size, UINTPTR_MAX) >= count - count / 4, "%zu", size);
        }
    }
}

/* No stack is wiped here but by FFMA. */
static void replace_most_of_the_address_space(const void *unused) {
    (void)unused;
    const struct rlimit limit = {test_status_bytes("VmSize") + 400 * MIB, RLIM_INFINITY};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    for (size_t round = 0; round < 20; round++) {
        global = ffma_mem_alloc(300 * MIB);
        CHECK_THAT(global != NULL, "round %zu", round);
        ffma_mem_free(global);
        global = NULL;
    }
}

/* In about one process in a thousand, some text or counter reads as a pointer to such a block. */
static void a_free_leaves_no_pointer_of_its_own(void) {
    static test_outcome_t outcome = {.exit_code = 1};
    need_real_kernel();
    for (size_t tries = 0; tries < 3 && outcome.exit_code != 0; tries++) {
        test_run_function(replace_most_of_the_address_space, NULL, &outcome);
    }
    CHECK_THAT(outcome.exit_code == 0, "%s", outcome.err);
}

APART static bool is_in_dead_frames(uintptr_t disguised) {
    const volatile uintptr_t *const top = __builtin_frame_address(0);
    bool found = false;
    for (size_t i = 1; i <= KIB / sizeof *top; i++) {
        found |= ~test_opaque_size(*(top - i)) == disguised;
    }
    return found;
}

APART static uintptr_t allocate_to_global(ffma_heap_t *heap) {
    global = heap != NULL ? ffma_heap_alloc(heap, 9 * MIB) : ffma_mem_alloc(9 * MIB);
    return ~(uintptr_t)global;
}

/* The next call's frames lie there, and whatever they do not overwrite is scanned. */
static void a_freed_blocks_address_is_not_left_below_the_caller(void) {
    ffma_heap_t *const heap = MAKE_HEAP(0);
    need_real_kernel();
    volatile uintptr_t disguised = allocate_to_global(NULL);
    forget_stack();
    ffma_mem_free(global);
    CHECK(!is_in_dead_frames(disguised));
    disguised = allocate_to_global(heap);
    forget_stack();
    ffma_heap_free(heap, global);
    CHECK(!is_in_dead_frames(disguised));
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(shortage_forces_a_pass_but_releases_no_held_block, SLOTS_ONLY),
        TEST_CASE(a_free_leaves_no_pointer_of_its_own, SLOTS_ONLY),
        TEST_CASE(a_freed_blocks_address_is_not_left_below_the_caller, SLOTS_ONLY),
    };
    return test_main(argc, argv, cases, COUNT(cases));
}
