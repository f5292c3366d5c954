/* Rows: a slice's counters and bitmap have no seal, so each use checks them against the rest. A row
 * calls that one function, so that no later check can report in its place. */
#include <pthread.h>
#include <sys/mman.h>

#include "ffma/heap.h"
#include "heap/release.h"
#include "heap/room.h"
#include "mutants/inner.h"
#include "slab/purge.h"
#include "slab/slice.h"
#include "slab/slot.h"
#include "slab/transfer.h"

static ffma_slice_t *slice_of(const void *block) {
    return ffma_slice_find((uintptr_t)block);
}

static void find_no_slice(const misuse_case_t *c) {
    const void *large = ffma_mem_alloc(MIB);
    expect_corrupt("thread cache");
    slice_of(c->argument ? large : (const void *)c);
}

static void open_a_slice_that_is_in_use(const misuse_case_t *c) {
    (void)c;
    const void *block = ffma_mem_alloc(100);
    const ffma_view_t view = view_of(block);
    ffma_shelf_t *shelf = slice_of(block)->shelf;
    ffma_slice_open(shelf, false); /* keeps the region */
    ffma_pool_give(ffma_unit_at(&view, (uintptr_t)block));
    expect_corrupt("slice descriptor");
    for (size_t i = 0; i < 1000; i++) {
        ffma_slice_open(shelf, false);
    }
}

enum { UNREACHED, TWICE, NONE_RETURNED, PAST_THE_END, TOO_MANY, STOCKED, RELEASED };

static void misuse_a_slice(const misuse_case_t *c) {
    static ffma_item_t items[2];
    const void *block = ffma_mem_alloc(100);
    ffma_slice_t *slice = ffma_slice_open(slice_of(block)->shelf, false);
    slice->shelf->held += ffma_slice_length(slice);
    ffma_slice_take_new(slice, items, 1);
    expect_corrupt("slice descriptor");
    switch (c->argument) {
    case UNREACHED:
        ffma_slice_put(slice, ffma_slice_item(slice, 1).address);
        break;
    case TWICE:
        ffma_slice_put(slice, items[0].address);
        ffma_slice_put(slice, items[0].address);
        break;
    case NONE_RETURNED:
        ffma_slice_take_returned(slice, items, 1);
        break;
    case PAST_THE_END:
    case TOO_MANY:
        slice->reached = slice->count + (c->argument == PAST_THE_END);
        ffma_slice_take_new(slice, items, 1);
        break;
    case STOCKED:
        slice->reached = slice->count;
        ffma_slice_stock(slice, 1);
        break;
    default:
        slice->reached = slice->count + 1;
        ffma_slice_release(slice, NULL);
    }
}

static void miscount_the_returned(const misuse_case_t *c) {
    (void)c;
    slice_of(ffma_mem_alloc(100))->returned++;
    expect_corrupt("slice descriptor");
    ffma_verify();
}

static void reach_past_a_full_slice(const misuse_case_t *c) {
    (void)c;
    ffma_slice_t *slice = slice_of(ffma_mem_alloc(100));
    while (slice->reached < slice->count) {
        test_opaque(ffma_mem_alloc(100));
    }
    slice->reached++;
    expect_corrupt("slice descriptor");
    ffma_verify();
}

static void post_to_the_wrong_inbox(const misuse_case_t *c) {
    (void)c;
    ffma_cache_t *cache = slice_of(ffma_mem_alloc(100))->shelf->cache;
    const void *stranger = ffma_heap_alloc(ffma_heap_create("other", NULL), 100);
    cache->inbox.places[cache->inbox.tail++ % FFMA_INBOX_SIZE] = (uintptr_t)stranger;
    expect_corrupt("thread cache");
    ffma_inbox_drain(cache);
}

enum { DESCRIBE, FIND_TAG };

static void use_a_damaged_layout(const misuse_case_t *c) {
    const void *block = ffma_mem_alloc(100);
    ffma_view_t view = view_of(block);
    const ffma_slot_t slot = ffma_slot_at(&view, (uintptr_t)block);
    view.shape |= FFMA_SHAPE_TAGS;
    view.region->layout_seal ^= 1;
    expect_corrupt("region descriptor");
    if (c->argument == DESCRIBE) {
        ffma_slot_block(&slot, view.region);
    } else {
        ffma_slot_tag(&view, &slot);
    }
}

static void measure_by_a_damaged_record(const misuse_case_t *c) {
    (void)c;
    const uintptr_t block = (uintptr_t)ffma_mem_alloc(100);
    const ffma_view_t view = view_of((void *)block);
    _Atomic uint32_t *record = ffma_slot_at(&view, block).record;
    expect_no_report();
    for (unsigned bit = 0; bit < 32; bit++) {
        *record ^= 1U << bit;
        CHECK_THAT(ffma_room_in_slot(&view, block) == 0, "bit %u", bit);
        *record ^= 1U << bit;
    }
}

static void write_before_the_pages_are_dropped(const misuse_case_t *c) {
    (void)c;
    char *block = ffma_mem_alloc(3 * test_page_size() / 2 + 20000);
    const ffma_view_t view = view_of(block);
    const ffma_slot_t slot = ffma_slot_at(&view, (uintptr_t)block);
    ffma_mem_free(block);
    misuse_write((char *)slot.address, 10000, 'x');
    misuse_expect(SIGABRT, "ffma: write after free: * at %p*", (char *)slot.address + 10000);
    ffma_slot_drop_pages((ffma_item_t){slot.address, slot.record}, slot.size_class);
}

static char *contested;

static void *free_contested(void *unused) {
    ffma_mem_free(contested);
    return unused;
}

static void protect_canary(int protection) {
    CHECK(mprotect((void *)ffma_page_down((uintptr_t)contested + 100), 1, protection) == 0);
}

static void let_a_free_go_first(int number) {
    pthread_t rival;
    (void)number;
    protect_canary(PROT_READ | PROT_WRITE);
    CHECK(pthread_create(&rival, NULL, free_contested, NULL) == 0);
    CHECK(pthread_join(rival, NULL) == 0);
    misuse_expect_report("use after free", "ffma_mem_size", contested, 0, MISUSE_ANY_SIZE);
}

enum { FAST_PATH, SLOW_PATH };

/* A closed page stops the query between the record and the canary, which the free then zeroes. The
 * report must not call that an overflow. */
static void race_a_query_with_a_free(const misuse_case_t *c) {
    static const ffma_call_t call = {.name = "ffma_mem_size"};
    contested = ffma_mem_alloc(100);
    const ffma_view_t view = view_of(contested);
    const struct sigaction once = {.sa_handler = let_a_free_go_first, .sa_flags = SA_RESETHAND};
    CHECK(sigaction(SIGSEGV, &once, NULL) == 0);
    protect_canary(PROT_NONE);
    if (c->argument == FAST_PATH) {
        test_opaque_size(ffma_mem_size(contested));
    } else {
        ffma_check_claim(&view, &(ffma_claim_t){.call = &call, .address = (uintptr_t)contested});
    }
}

static const misuse_row_t rows[] = {
    {"damaged_record_gives_no_room", measure_by_a_damaged_record, .argument = 0},
    {"write_to_a_held_slot", write_before_the_pages_are_dropped, .argument = 0},
    {"query_racing_with_a_free", race_a_query_with_a_free, .argument = FAST_PATH},
    {"slow_query_racing_with_a_free", race_a_query_with_a_free, .argument = SLOW_PATH},
    {"free_slot_outside_the_heap", find_no_slice, .argument = false},
    {"free_slot_in_a_large_block", find_no_slice, .argument = true},
    {"busy_slice_offered", open_a_slice_that_is_in_use, .argument = 0},
    {"unreached_slot_returned", misuse_a_slice, .argument = UNREACHED},
    {"slot_returned_twice", misuse_a_slice, .argument = TWICE},
    {"returned_slot_missing", misuse_a_slice, .argument = NONE_RETURNED},
    {"slots_taken_past_the_end", misuse_a_slice, .argument = PAST_THE_END},
    {"slots_taken_from_a_full_slice", misuse_a_slice, .argument = TOO_MANY},
    {"full_slice_stocked", misuse_a_slice, .argument = STOCKED},
    {"overreached_slice_released", misuse_a_slice, .argument = RELEASED},
    {"returned_slots_miscounted", miscount_the_returned, .argument = 0},
    {"overreached_slice_verified", reach_past_a_full_slice, .argument = 0},
    {"slot_in_the_wrong_inbox", post_to_the_wrong_inbox, .argument = 0},
    {"damaged_layout_described", use_a_damaged_layout, .argument = DESCRIBE},
    {"damaged_layout_searched_for_a_tag", use_a_damaged_layout, .argument = FIND_TAG},
};

MISUSE_ROWS(rows)
