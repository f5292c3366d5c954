/* Measures how unpredictable addresses are: across runs with the kernel's ASLR off, from one block
 * to the next, and between the children of a fork. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/personality.h>

#include "ffma.h"
#include "support/support.h"

enum { RUNS = 128, PROMISED_BITS = 32, BUSY_SIZE = 3000 };

static const size_t sizes[] = {16, 1000, BUSY_SIZE, 100000, 200000, 80 * MIB};

/* Prints the address of a function, and then of a block of each size. */
static void print_layout(void) {
    printf("%p", (void *)print_layout);
    for (size_t held = 0; held < 5 * MIB; held += BUSY_SIZE) { /* this class gets a huge page */
        CHECK(ffma_mem_alloc(BUSY_SIZE) != NULL);
    }
    for (size_t i = 0; i < COUNT(sizes); i++) {
        printf(" %p", ffma_mem_alloc(sizes[i]));
    }
}

/* The number of bits that are each near to even odds and that no others predict linearly. The
 * bounds are over five standard deviations wide. */
static int independent_bits(const uint64_t samples[RUNS]) {
    uint64_t even = 0;
    for (int bit = 0; bit < 64; bit++) {
        size_t set = 0;
        for (size_t run = 0; run < RUNS; run++) {
            set += samples[run] >> bit & 1;
        }
        even |= (uint64_t)(set >= RUNS / 4 && set <= RUNS * 3 / 4) << bit;
    }
    uint64_t basis[64] = {0};
    int rank = 0;
    for (size_t run = 1; run < RUNS; run++) {
        uint64_t row = (samples[run] ^ samples[0]) & even;
        while (row != 0 && basis[__builtin_ctzl(row)] != 0) {
            row ^= basis[__builtin_ctzl(row)];
        }
        if (row != 0) {
            basis[__builtin_ctzl(row)] = row;
            rank++;
        }
    }
    return rank;
}

static void collect_layouts(uint64_t addresses[][RUNS]) {
    static test_outcome_t outcome;
    uint64_t first_code = 0;
    for (size_t run = 0; run < RUNS; run++) {
        test_run_self(getenv("FFMA_OPTIONS"), (const char *const[]){"--layout", NULL}, &outcome);
        CHECK_THAT(outcome.exit_code == 0, "%s", outcome.err);
        char *rest = NULL;
        const uint64_t code = strtoull(outcome.out, &rest, 16);
        first_code = run == 0 ? code : first_code;
        CHECK_THAT(code == first_code, "ASLR is still on");
        for (size_t i = 0; i < COUNT(sizes); i++) {
            addresses[i][run] = strtoull(rest, &rest, 16);
        }
    }
}

static void addresses_and_distances_have_32_bits_without_aslr(void) {
    static uint64_t addresses[COUNT(sizes)][RUNS];
    if (test_is_emulated() || personality(ADDR_NO_RANDOMIZE) < 0) {
        test_skip("needs a real kernel that lets ASLR be turned off");
    }
    if ((uintptr_t)__builtin_frame_address(0) >> 46 == 0) {
        test_skip("the address space has fewer than 47 bits");
    }
    collect_layouts(addresses);
    uint64_t lowest = UINT64_MAX;
    uint64_t highest = 0;
    for (size_t i = 0; i < COUNT(sizes); i++) {
        uint64_t distances[RUNS];
        for (size_t run = 0; run < RUNS; run++) {
            distances[run] = addresses[i][run] - addresses[(i + 1) % COUNT(sizes)][run];
            lowest = addresses[i][run] < lowest ? addresses[i][run] : lowest;
            highest = addresses[i][run] > highest ? addresses[i][run] : highest;
        }
        const int in_address = independent_bits(addresses[i]);
        const int in_distance = independent_bits(distances);
        printf("size %zu: %d bits in its address, %d in the distance to the next size\n", sizes[i],
               in_address, in_distance);
        /* Alignment for huge pages costs the biggest block 9 bits, unless they are off. */
        const bool huge = sizes[i] > 2 * MIB && strstr(getenv("FFMA_OPTIONS"), "=off") == NULL;
        CHECK(in_address >= PROMISED_BITS - (huge ? 9 : 0) && in_distance >= PROMISED_BITS);
    }
    CHECK(highest >> 47 == 0 && (highest - lowest) >> 45 == 0);
}

static void little_address_space_is_reserved(void) {
    if (test_is_emulated()) {
        test_skip("the figure would be the emulator's");
    }
    for (size_t size = 1; size <= 200 * KIB; size += size / 16 + 1) {
        CHECK(ffma_mem_alloc(size) != NULL);
    }
    printf("%zu MiB reserved with every class in use\n", test_status_bytes("VmSize") / MIB);
    CHECK(test_status_bytes("VmSize") < 4 * GIB);
}

static int by_value(const void *a, const void *b) {
    return (*(const intptr_t *)a > *(const intptr_t *)b) -
           (*(const intptr_t *)a < *(const intptr_t *)b);
}

/* Allocates 10,000 blocks, frees them in order, and returns how many were at the commonest distance
 * from the one before, in either direction. */
static size_t commonest_distance(size_t size) {
    static void *blocks[10000];
    static intptr_t distances[COUNT(blocks)];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = ffma_mem_alloc(size);
        CHECK(blocks[i] != NULL);
        distances[i] = i == 0 ? 0 : labs((intptr_t)blocks[i] - (intptr_t)blocks[i - 1]);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
        ffma_mem_free(blocks[i]);
    }
    qsort(distances, COUNT(blocks), sizeof *distances, by_value);
    size_t most = 0;
    for (size_t i = 0, start = 0; i < COUNT(blocks); i++) {
        start = distances[i] == distances[start] ? start : i;
        most = i - start + 1 > most ? i - start + 1 : most;
    }
    return most;
}

static void no_distance_between_neighbours_passes_a_quarter(void) {
    static const size_t tried[] = {0, 8, 100, 1000, 4096, 20000, 200000};
    for (size_t i = 0; i < COUNT(tried) - (test_is_emulated() ? 2 : 0); i++) {
        const size_t fresh = commonest_distance(tried[i]);
        const size_t reused = commonest_distance(tried[i]);
        printf("size %zu: %zu in 10000 when fresh, %zu when reused\n", tried[i], fresh, reused);
        CHECK(fresh <= 2500 && reused <= 2500);
    }
}

static void print_next_blocks(const void *size) {
    for (size_t i = 0; i < 40; i++) {
        printf("%p ", ffma_mem_alloc(*(const size_t *)size));
    }
}

static void children_of_a_fork_get_different_layouts(void) {
    static test_outcome_t first;
    static test_outcome_t second;
    for (size_t i = 0; i < COUNT(sizes) - 1; i++) {
        for (size_t warm = 0; warm < 2; warm++) {
            test_run_function(print_next_blocks, &sizes[i], &first);
            test_run_function(print_next_blocks, &sizes[i], &second);
            CHECK(first.exit_code == 0 && second.exit_code == 0);
            CHECK_THAT(strcmp(first.out, second.out) != 0, "size %zu", sizes[i]);
            CHECK(ffma_mem_alloc(sizes[i]) != NULL);
        }
    }
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(addresses_and_distances_have_32_bits_without_aslr, "guard_memory=0"),
        TEST_CASE(addresses_and_distances_have_32_bits_without_aslr,
                  "guard_memory=0:hugepages=off"),
        TEST_CASE(little_address_space_is_reserved, NULL),
        TEST_CASE(no_distance_between_neighbours_passes_a_quarter, "guard_memory=0"),
        TEST_CASE(children_of_a_fork_get_different_layouts, "guard_memory=0"),
    };
    if (argc > 1 && strcmp(argv[1], "--layout") == 0) {
        print_layout();
        return 0;
    }
    return test_main(argc, argv, cases, COUNT(cases));
}
