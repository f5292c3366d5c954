/* What another thread could see, or do, between two of FFMA's system calls. */
#include <sys/mman.h>

#include "field/kernel.h"
#include "heap/registry.h"
#include "large/blocks.h"
#include "region/lookup.h"

static void (*on_call)(kernel_request_t *request);

int kernel_review(kernel_request_t *request) {
    if (on_call != NULL) {
        on_call(request);
    }
    return 0;
}

static struct {
    char *start;
    size_t size;
    bool freed;
} blocks[60];

static void check_guards(kernel_request_t *request) {
    for (size_t i = 0; i < COUNT(blocks); i++) {
        const char *const start = blocks[i].start;
        CHECK_THAT(start == NULL || (blocks[i].freed ? !test_can_read(start)
                                                     : !test_can_read(start - 1) &&
                                                           !test_can_read(start + blocks[i].size)),
                   "block %zu is exposed before call %d", i, (int)request->call);
    }
}

/* Blocks of 2 MiB are closed by PROT_NONE even where there are markers. */
static void a_guard_never_opens_while_a_neighbour_is_mapped(void) {
    static const size_t sizes[] = {256 * KIB, 576 * KIB, 2 * MIB};
    on_call = check_guards;
    for (size_t i = 0; i < COUNT(blocks); i++) {
        char *const block = ffma_mem_alloc(sizes[i % COUNT(sizes)]);
        CHECK(block != NULL);
        if (i % 2 == 1) {
            ffma_mem_free(test_opaque(block));
        }
        blocks[i].start = block;
        blocks[i].size = sizes[i % COUNT(sizes)];
        blocks[i].freed = i % 2 == 1;
    }
}

static char *squatter;

static void take_the_hole(kernel_request_t *request) {
    static uintptr_t moved_from;
    if (request->call == KERNEL_MMAP && request->address == moved_from && squatter == NULL) {
        char *const page = mmap((void *)moved_from, test_page_size(), PROT_READ | PROT_WRITE,
                                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(page != MAP_FAILED);
        squatter = (uintptr_t)page == moved_from ? large_filled(page, 1, 's') : NULL;
    }
    moved_from = request->call == KERNEL_MREMAP ? request->address : 1;
}

static void skip_without_frames(void) {
    if (test_is_paranoid() || test_page_size() != 4 * KIB ||
        (large_stats().protections & FFMA_PROTECT_GUARD_MARKERS) == 0) {
        test_skip("frames need the default build, guard markers and 4 KiB pages");
    }
}

static void a_mapping_that_takes_a_carried_frames_place_is_left_alone(void) {
    ffma_heap_t *const heap = ffma_heap_create("frames", NULL);
    skip_without_frames();
    on_call = take_the_hole;
    for (size_t i = 0; i < 400; i++) {
        ffma_heap_free(heap, large_filled(ffma_heap_alloc(heap, 200 * KIB), 200 * KIB, 1));
    }
    ffma_trim();
    char *const last = large_filled(ffma_heap_alloc(heap, 200 * KIB), 200 * KIB, 1);
    ffma_heap_destroy(heap);
    CHECK(squatter != NULL && test_can_read(squatter) && *squatter == 's');
    CHECK(!test_can_read(last));
}

static ffma_heap_t *write_to_kept_pages(void) {
    ffma_heap_t *const heap = ffma_heap_create("kept", NULL);
    ffma_view_t view;
    CHECK(ffma_lookup((uintptr_t)ffma_heap_alloc(heap, 3 * MIB), &view));
    const ffma_warm_t *const warm = &ffma_home_of_region(view.region)->large.warm;
    for (size_t i = 0; i < 50; i++) {
        ffma_heap_free(heap, large_filled(ffma_heap_alloc(heap, 200 * KIB), 200 * KIB, 1));
    }
    CHECK(warm->bytes != 0);
    ((char *)FFMA_CONTAINER(warm->by_age.next, ffma_cell_t, by_age)->start)[5000] = 'A';
    return heap;
}

static void write_to_kept_pages_and_trim(const void *unused) {
    (void)unused;
    write_to_kept_pages();
    ffma_trim();
}

static void write_to_kept_pages_and_destroy(const void *unused) {
    (void)unused;
    ffma_heap_destroy(write_to_kept_pages());
}

static void a_wild_write_to_kept_pages_is_found_before_they_go(void) {
    skip_without_frames();
    large_expect(write_to_kept_pages_and_trim, NULL, "write after free");
    large_expect(write_to_kept_pages_and_destroy, NULL, "write after free");
    large_expect(write_to_kept_pages_and_trim, NULL, "no block is at this address yet");
}

static char *stale;

/* Some of these writes come after the free has zeroed the block. */
static void write_while_it_can(kernel_request_t *request) {
    (void)request;
    if (stale != NULL && test_can_write(stale)) {
        *stale = 'A';
    }
}

static void write_during_a_free(const void *size_at) {
    const size_t size = *(const size_t *)size_at;
    on_call = write_while_it_can;
    for (size_t i = 0; i < 30; i++) {
        char *const block = test_opaque(ffma_mem_alloc(size));
        CHECK(test_is_filled(block, size, 0));
        stale = large_filled(block, size, 1) + 100;
        ffma_mem_free(block);
        stale = NULL;
    }
}

static void a_write_that_races_with_a_free_reaches_no_later_block(void) {
    if (test_is_paranoid()) {
        test_skip("only the default build keeps pages");
    }
    large_expect(write_during_a_free, &(size_t){300 * KIB}, "write after free");
    large_expect(write_during_a_free, &(size_t){8 * MIB}, "write after free");
}

/* As under a cgroup's limit, the mapping is granted but cannot be touched. */
static void grant_unusable_hugetlb(kernel_request_t *request) {
    static kernel_request_t granted;
    if (granted.length != 0) {
        CHECK(mprotect((void *)granted.address, granted.length, PROT_NONE) == 0);
        granted.length = 0;
    }
    if (request->call == KERNEL_MMAP && (request->flags & MAP_HUGETLB) != 0) {
        request->flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
        granted = *request;
    }
}

static void hugetlb_pages_that_cannot_be_touched_give_way_to_ordinary_ones(void) {
    on_call = grant_unusable_hugetlb;
    large_new(5 * MIB, 1);
    CHECK(large_stats().hugetlb_fallbacks == 1 && large_stats().hugetlb_pages == 0);
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(a_guard_never_opens_while_a_neighbour_is_mapped, UNGUARDED),
        TEST_CASE(a_mapping_that_takes_a_carried_frames_place_is_left_alone, ""),
        TEST_CASE(a_wild_write_to_kept_pages_is_found_before_they_go, ""),
        TEST_CASE(a_write_that_races_with_a_free_reaches_no_later_block, "hugepages=off"),
        TEST_CASE(a_write_that_races_with_a_free_reaches_no_later_block,
                  "hugepages=off:guards=mprotect"),
        TEST_CASE(hugetlb_pages_that_cannot_be_touched_give_way_to_ordinary_ones,
                  UNGUARDED ":hugepages=explicit"),
    };
    return test_main(argc, argv, cases, COUNT(cases));
}
