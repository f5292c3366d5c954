/* How long a freed large block's address waits, and when its pages are kept or made huge. */
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "heaps/heaps.h"
#include "large/blocks.h"

static void a_large_blocks_address_waits_for_over_a_hundred_frees(void) {
    static void *seen[600];
    CHECK(ffma_mem_alloc(256 * KIB) != NULL); /* keeps the first region */
    size_t shortest = SIZE_MAX;
    for (size_t i = 0; i < COUNT(seen); i++) {
        seen[i] = test_opaque(ffma_mem_alloc(256 * KIB));
        for (size_t j = 0; j < i; j++) {
            shortest = seen[j] == seen[i] && i - j < shortest ? i - j : shortest;
        }
        ffma_mem_free(seen[i]);
    }
    CHECK_THAT(shortest > 100, "back after %zu frees", shortest);
}

static void free_again(const void *block) {
    ffma_mem_free((void *)block);
}

/* A block that has left the quarantine is handed out again, or unmapped and so foreign. */
static void huge_frees_leave_other_blocks_in_quarantine(void) {
    void *const small = test_opaque(ffma_mem_alloc(200 * KIB));
    void *const big = test_opaque(ffma_mem_alloc(20 * MIB));
    ffma_mem_free(test_opaque(small));
    ffma_mem_free(test_opaque(big));
    for (size_t i = 0; i < 20; i++) {
        void *const huge = ffma_mem_alloc(GIB + MIB);
        if (huge == NULL) {
            test_skip("the kernel will not commit a GiB");
        }
        ffma_mem_free(huge);
        if (i == 0) {
            large_expect(free_again, big, "double free");
        }
    }
    for (size_t i = 0; i < 100; i++) {
        CHECK(test_opaque(ffma_mem_alloc(200 * KIB)) != small);
    }
}

static void skip_unless_pages_are_kept(void) {
    if (test_is_paranoid() || test_is_emulated()) {
        test_skip("this needs the default build on a real kernel");
    }
}

static long faults(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt;
}

static void blocks_that_are_filled_with_zeros_keep_their_pages(void) {
    skip_unless_pages_are_kept();
    long before = 0;
    for (size_t i = 0; i < 100; i++) {
        before = i == 50 ? faults() : before;
        ffma_mem_free(large_new(MIB, 0));
    }
    CHECK_THAT(faults() - before < (long)(5 * MIB / test_page_size()), "%ld", faults() - before);
}

static size_t huge_regions_among(size_t count, size_t size, size_t touched, int byte) {
    const size_t before = large_stats().regions_huge_aligned;
    for (size_t i = 0; i < count; i++) {
        ffma_mem_free(large_filled(ffma_mem_alloc(size), touched, byte));
    }
    return large_stats().regions_huge_aligned - before;
}

static void huge_pages_follow_what_is_touched_not_what_is_written(void) {
    skip_unless_pages_are_kept();
    const size_t size = 7 * MIB;
    if (test_page_size() != 4 * KIB ||
        huge_regions_among(8, size, size, 1) + huge_regions_among(8, size, 1, 1) == 0) {
        test_skip("there are no transparent huge pages");
    }
    CHECK(huge_regions_among(8, size, 1, 1) == 0);
    CHECK(huge_regions_among(12, size, size, 0) >= 6);
    /* With no small pages, these show nothing either way. */
    huge_regions_among(40, 8 * MIB, 1, 1);
    CHECK(huge_regions_among(8, 8 * MIB, 1, 1) == 0);
}

static void blocks_that_are_barely_touched_stay_cheap_as_they_churn(void) {
    static char *blocks[100];
    skip_unless_pages_are_kept();
    for (size_t i = 0; i < 10; i++) {
        ffma_mem_free(large_new(MIB, 1));
    }
    const size_t before = test_resident_bytes();
    for (size_t i = 0; i < 5 * COUNT(blocks); i++) {
        ffma_mem_free(blocks[i % COUNT(blocks)]);
        blocks[i % COUNT(blocks)] = large_filled(ffma_mem_alloc(MIB), 100, 1);
    }
    CHECK_THAT(test_resident_bytes() < before + 10 * MIB, "%zu", test_resident_bytes() - before);
}

/* Returns the last of many such blocks, which is live and has been filled. */
static char *churn(size_t size) {
    for (size_t i = 0; i < 12; i++) {
        ffma_mem_free(large_new(size, 1));
    }
    return large_new(size, 1);
}

/* More cells are kept than the quarantine holds. One free follows, so that it is reviewed. */
static void dropping_kept_pages_leaves_other_blocks_in_quarantine(void) {
    static char *blocks[230];
    skip_unless_pages_are_kept();
    char *const waiting = test_opaque(ffma_mem_alloc(600 * KIB));
    char *const last = test_opaque(ffma_mem_alloc(600 * KIB));
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT(blocks); i++) {
            blocks[i] = large_new(132 * KIB, 1);
        }
        for (size_t i = 0; i < COUNT(blocks); i++) {
            ffma_mem_free(blocks[i]);
        }
    }
    CHECK(large_stats().bytes_cached > 150 * (132 * KIB));
    ffma_mem_free(test_opaque(waiting));
    ffma_trim();
    CHECK(large_stats().bytes_cached < MIB);
    ffma_mem_free(last);
    large_expect(free_again, waiting, "double free");
    for (size_t i = 0; i < 200; i++) {
        CHECK(test_opaque(ffma_mem_alloc(600 * KIB)) != waiting);
    }
}

/* Each request takes a frame before it meets the limit, and together those span over 1 GiB. */
static void refused_requests_leave_other_blocks_in_quarantine(void) {
    ffma_heap_t *const heap = MAKE_HEAP(.byte_limit = 64 * MIB);
    for (size_t i = 0; i < 8; i++) {
        ffma_heap_free(heap, large_filled(ffma_heap_alloc(heap, 900 * KIB), 900 * KIB, 1));
    }
    char *const waiting = test_opaque(ffma_heap_alloc(heap, 200 * KIB));
    CHECK(ffma_heap_alloc(heap, 200 * KIB) != NULL); /* keeps the region */
    char *const hog = ffma_heap_alloc(heap, 63 * MIB);
    ffma_heap_free(heap, test_opaque(waiting));
    for (size_t i = 0; i < 600; i++) {
        CHECK(ffma_heap_alloc(heap, 900 * KIB) == NULL);
    }
    ffma_heap_free(heap, hog);
    for (size_t i = 0; i < 200; i++) {
        CHECK(test_opaque(ffma_heap_alloc(heap, 200 * KIB)) != waiting);
    }
}

static void big_blocks_pass_on_their_pages_and_not_their_addresses(void) {
    static char *freed[12];
    skip_unless_pages_are_kept();
    char *block = churn(9 * MIB);
    size_t passed = 0;
    for (size_t i = 0; i < COUNT(freed); i++) {
        const size_t size = (7 + i % 3 * 2) * MIB + i * 5000;
        ffma_mem_free(test_opaque(block));
        freed[i] = block;
        CHECK(!test_can_read(block) && !test_can_read(block + 7 * MIB - 1));
        const size_t cached = large_stats().bytes_cached;
        block = test_opaque(ffma_mem_alloc(size));
        const size_t resident = test_resident_bytes();
        CHECK(test_is_filled(block, size, 0));
        large_filled(block, 6 * MIB, 1);
        passed += cached >= 6 * MIB && test_resident_bytes() < resident + MIB;
        CHECK(!test_can_read(block - 1) && !test_can_read(block + size + test_page_size()));
        large_filled(block, size, 1);
        for (size_t j = 0; j <= i; j++) {
            CHECK(!test_can_read(freed[j]));
        }
    }
    CHECK_THAT(passed >= COUNT(freed) / 2, "%zu blocks came with pages", passed);
    large_expect(free_again, freed[0], "double free");
}

static void big_blocks_stop_passing_on_pages_that_are_not_filled(void) {
    skip_unless_pages_are_kept();
    ffma_mem_free(churn(9 * MIB));
    for (size_t i = 0; i < 10; i++) {
        ffma_mem_free(large_filled(ffma_mem_alloc(9 * MIB), 100, 1));
    }
    CHECK_THAT(large_stats().bytes_cached < MIB, "%zu", (size_t)large_stats().bytes_cached);
}

static void a_file_that_is_mapped_over_a_big_block_is_not_zeroed(void) {
    skip_unless_pages_are_kept();
    char *const block = churn(9 * MIB);
    const int file = memfd_create("kept", 0);
    char byte = 'f';
    CHECK(write(file, &byte, 1) == 1);
    CHECK(mmap(block + MIB, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) !=
          MAP_FAILED);
    ffma_mem_free(block);
    CHECK(pread(file, &byte, 1, 0) == 1 && byte == 'f');
}

/* A block of 300 KiB, in a frame that has pages for 900. */
static char *grown_block(void) {
    skip_unless_pages_are_kept();
    if (test_page_size() != 4 * KIB || !(large_stats().protections & FFMA_PROTECT_GUARD_MARKERS)) {
        test_skip("frames need guard markers and 4 KiB pages");
    }
    ffma_mem_free(churn(900 * KIB));
    char *const block = test_opaque(ffma_mem_realloc(large_new(100, 1), 300 * KIB));
    CHECK(test_can_read(block + 400 * KIB));
    return block;
}

static void a_block_grows_into_spare_pages_behind_its_guard(void) {
    char *const block = grown_block();
    const long before = faults();
    for (size_t used = 100, size = 400 * KIB; size <= 900 * KIB; used = size, size += 100 * KIB) {
        CHECK(test_opaque(ffma_mem_realloc(block, size)) == block);
        CHECK(test_is_filled(block, used, 1) && test_is_filled(block + used, size - used, 0));
        CHECK(!test_can_read(large_filled(block, size, 1) + size));
    }
    CHECK_THAT(faults() - before < 75, "%ld faults for 150 pages", faults() - before);
}

static void spare_pages_count_as_cached_and_go_at_a_trim(void) {
    char *const block = large_filled(grown_block(), 300 * KIB, 1);
    CHECK(large_stats().bytes_cached >= 600 * KIB);
    ffma_trim();
    CHECK(large_stats().bytes_cached < 100 * KIB && !test_can_read(block + 400 * KIB));
    CHECK(test_is_filled(block, 300 * KIB, 1));
    ffma_mem_free(block);
}

static void grow(const void *block) {
    test_opaque(ffma_mem_realloc((void *)block, 500 * KIB));
}

static void shrink(const void *block) {
    test_opaque(ffma_mem_realloc((void *)block, 280 * KIB));
}

static void trim(const void *unused) {
    (void)unused;
    ffma_trim();
}

static void free_and_trim(const void *block) {
    free_again(block);
    ffma_trim();
}

static void protect_and_free(const void *block) {
    CHECK(mprotect((void *)block, 1, PROT_READ) == 0);
    free_again(block);
}

static void a_write_to_spare_pages_is_found_before_they_are_used_or_dropped(void) {
    char *const block = grown_block();
    block[400 * KIB] = 'A';
    large_expect(grow, block, "overflow");
    large_expect(shrink, block, "overflow");
    large_expect(trim, block, "overflow");
    large_expect(free_and_trim, block, "write after free");
    large_expect(protect_and_free, block, "write after free");
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(a_large_blocks_address_waits_for_over_a_hundred_frees, UNGUARDED),
        TEST_CASE(huge_frees_leave_other_blocks_in_quarantine, UNGUARDED),
        TEST_CASE(blocks_that_are_filled_with_zeros_keep_their_pages, ""),
        TEST_CASE(blocks_that_are_filled_with_zeros_keep_their_pages, "guards=mprotect"),
        TEST_CASE(huge_pages_follow_what_is_touched_not_what_is_written, ""),
        TEST_CASE(blocks_that_are_barely_touched_stay_cheap_as_they_churn, ""),
        TEST_CASE(dropping_kept_pages_leaves_other_blocks_in_quarantine, ""),
        TEST_CASE(dropping_kept_pages_leaves_other_blocks_in_quarantine, "guards=mprotect"),
        TEST_CASE(refused_requests_leave_other_blocks_in_quarantine, UNGUARDED),
        TEST_CASE(big_blocks_pass_on_their_pages_and_not_their_addresses, "hugepages=off"),
        TEST_CASE(big_blocks_pass_on_their_pages_and_not_their_addresses,
                  "hugepages=off:guards=mprotect"),
        TEST_CASE(big_blocks_stop_passing_on_pages_that_are_not_filled, "hugepages=off"),
        TEST_CASE(a_file_that_is_mapped_over_a_big_block_is_not_zeroed, "hugepages=off"),
        TEST_CASE(a_block_grows_into_spare_pages_behind_its_guard, ""),
        TEST_CASE(spare_pages_count_as_cached_and_go_at_a_trim, ""),
        TEST_CASE(a_write_to_spare_pages_is_found_before_they_are_used_or_dropped, ""),
    };
    return test_main(argc, argv, cases, COUNT(cases));
}
