/* Rows: one flipped bit in each kind of metadata. Every sealed field is tried at both ends and in
 * between, and a slot record at each of its bits. */
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "ffma.h"
#include "heap/release.h"
#include "heap/thread.h"
#include "misuse/misuse.h"
#include "region/cell.h"
#include "region/lookup.h"
#include "slab/slice.h"

static ffma_view_t view_of(const void *block) {
    ffma_view_t view;
    CHECK(ffma_lookup((uintptr_t)block, &view));
    return view;
}

/* Each of these finds one kind of metadata from a live block. */
static void *record_of(void *block) {
    const ffma_view_t view = view_of(block);
    return (void *)ffma_slot_at(&view, (uintptr_t)block).record;
}

static void *freed_record_of(void *block) {
    void *record = record_of(block);
    ffma_mem_free(block);
    return record;
}

static void *region_of(void *block) {
    return view_of(block).region;
}

static void *pool_of(void *block) {
    return view_of(block).region->pool;
}

static void *supply_pages(void *context, size_t size) {
    return mmap(context, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void return_pages(void *context, void *pages, size_t size) {
    (void)context;
    munmap(pages, size);
}

static ffma_heap_t *supplied;

static void *supplied_source_of(void *unused) {
    const ffma_heap_config_t config = {
        .struct_size = sizeof config, .supply_pages = supply_pages, .return_pages = return_pages};
    (void)unused;
    supplied = ffma_heap_create("supplied", &config);
    return &view_of(ffma_heap_alloc(supplied, 1)).region->pool->arena->source;
}

static void *unit_of(void *block) {
    const ffma_view_t view = view_of(block);
    return ffma_unit_descriptor(ffma_unit_at(&view, (uintptr_t)block));
}

static void *next_ready_item_of(void *block) {
    const ffma_view_t view = view_of(block);
    const ffma_cache_t *cache = ffma_thread_cache(ffma_shape_arena(view.shape));
    const ffma_bin_t *bin = &cache->bins[ffma_shape_class(view.shape)];
    CHECK(bin->ready_count > 0);
    return &bin->ready[bin->ready_count - 1];
}

/* And each of these makes the allocator use it. */
static void free_it(const misuse_case_t *c, void *block) {
    (void)c;
    ffma_mem_free(block);
}

static void verify(const misuse_case_t *c, void *block) {
    (void)c;
    (void)block;
    ffma_verify();
}

static void ask_for_pages(const misuse_case_t *c, void *block) {
    (void)block;
    test_opaque(ffma_heap_alloc(supplied, c->size));
}

static void destroy_heap(const misuse_case_t *c, void *block) {
    (void)c;
    (void)block;
    ffma_heap_destroy(supplied);
}

static void churn(const misuse_case_t *c, void *block) {
    static void *blocks[3000];
    (void)block;
    for (size_t round = 0; round < 20; round++) {
        for (size_t i = 0; i < COUNT(blocks); i++) {
            blocks[i] = ffma_mem_alloc(c->size);
        }
        for (size_t i = 0; i < COUNT(blocks); i++) {
            ffma_mem_free(blocks[i]);
        }
    }
}

typedef struct target {
    const char *name;
    const char *what; /* as the report calls it */
    void *(*find)(void *block);
    size_t offset;
    size_t width; /* in bytes */
    void (*use)(const misuse_case_t *c, void *block);
    const misuse_shape_t *shape;
} target_t;

static const misuse_shape_t slab = {MISUSE_SLAB, 100};
static const misuse_shape_t large = {MISUSE_LARGE, 200000};
static const misuse_shape_t churned = {MISUSE_CHURNED, 200000};
static const misuse_shape_t guarded = {MISUSE_GUARDED, 100};

/* NOLINTBEGIN(bugprone-sizeof-expression): some of the fields are pointers */
#define FIELD(type, field) offsetof(type, field), sizeof(((type *)NULL)->field)
#define REGION(field) "region_" #field, "region descriptor", region_of, FIELD(ffma_region_t, field)
#define SLICE(field) "slice_" #field, "slice descriptor", unit_of, FIELD(ffma_slice_t, field)
#define CELL(field) "cell_" #field, "block record", unit_of, FIELD(ffma_cell_t, field)
#define SOURCE(field)                                                                              \
    "heap_" #field, "heap descriptor", supplied_source_of, FIELD(ffma_source_t, field)
#define POOL(field) "pool_" #field, "pool descriptor", pool_of, FIELD(ffma_pool_t, field)

static const target_t targets[] = {
    {"live_record", "slot record", record_of, 0, 4, free_it, &slab},
    {"live_record_verified", "slot record", record_of, 0, 4, verify, &slab},
    {"freed_record", "slot record", freed_record_of, 0, 4, churn, &slab},
    {"freed_record_verified", "slot record", freed_record_of, 0, 4, verify, &slab},
    {REGION(base), free_it, &slab},
    {REGION(length), free_it, &slab},
    {REGION(records), free_it, &slab},
    {REGION(shape), free_it, &slab},
    {REGION(shape), free_it, &large},
    {REGION(seal), free_it, &slab},
    {REGION(seal), verify, &guarded},
    {REGION(pool), free_it, &large},
    {REGION(metadata), free_it, &large},
    {REGION(stride), churn, &slab},
    {REGION(capacity), verify, &slab},
    {REGION(units), verify, &slab},
    {REGION(pages.base), free_it, &guarded},
    {REGION(pages.writable), free_it, &guarded},
    {SLICE(region), churn, &slab},
    {SLICE(shelf), churn, &slab},
    {SLICE(start), churn, &slab},
    {SLICE(records), verify, &slab},
    {SLICE(count), churn, &slab},
    {SLICE(size_class), verify, &slab},
    {SLICE(seal), churn, &slab},
    {CELL(start), free_it, &large},
    {CELL(size), free_it, &large},
    {CELL(size), verify, &guarded},
    {CELL(held), free_it, &large},
    {CELL(status), free_it, &guarded},
    {CELL(unit.region), free_it, &large},
    {CELL(unit.index), free_it, &large},
    {CELL(seal), free_it, &large},
    {SOURCE(supply), ask_for_pages, &large},
    {SOURCE(context), ask_for_pages, &large},
    {SOURCE(take_back), destroy_heap, &large},
    {POOL(arena), verify, &slab},
    {POOL(arena), free_it, &large},
    {POOL(plan.stride), verify, &large},
    {POOL(plan.descriptor_size), free_it, &large},
};
/* NOLINTEND(bugprone-sizeof-expression) */

enum { BITS = 64 };

static void flip(const misuse_case_t *c) {
    const target_t *target = &targets[c->argument / BITS];
    const size_t bit = (size_t)c->argument % BITS;
    void *block = ffma_mem_alloc(c->size);
    unsigned char *metadata = target->find(block);
    metadata[target->offset + bit / 8] ^= (unsigned char)(1U << bit % 8);
    misuse_expect(SIGABRT, "ffma: corrupt metadata: *the %s failed its check*", target->what);
    target->use(c, block);
}

/* A record is bound to its place, so even a true one is no good elsewhere. */
static void revive_with_anothers_record(const misuse_case_t *c) {
    const uint32_t *live = record_of(ffma_mem_alloc(c->size));
    void *block = ffma_mem_alloc(c->size);
    void *stale = test_opaque(block);
    *(uint32_t *)freed_record_of(block) = *live;
    misuse_expect(SIGABRT, "ffma: corrupt metadata: ffma_mem_free at %p: the slot record *", stale);
    ffma_mem_free(stale);
}

/* The thread's lists of free slots have no seal, but each record is bound to its slot's address. */
static void redirect_a_free_slot(const misuse_case_t *c) {
    ffma_item_t *item = next_ready_item_of(ffma_mem_alloc(c->size));
    item->address ^= 16;
    misuse_expect(SIGABRT, "ffma: corrupt metadata: *the slot record failed its check*");
    test_opaque(ffma_mem_alloc(c->size));
}

static void redirect_a_link(const misuse_case_t *c) {
    static ffma_link_t elsewhere;
    ((ffma_region_t *)region_of(ffma_mem_alloc(c->size)))->link.next = &elsewhere;
    misuse_expect(SIGABRT, "ffma: corrupt metadata: *the list link failed its check*");
    ffma_verify();
}

/* No stale pointer reaches the pages that are kept of a large block, but a wild one may. */
static void write_to_kept_pages(const misuse_case_t *c) {
    void *block = memset(ffma_mem_alloc(c->size), 'f', c->size);
    const ffma_warm_t *warm = &ffma_home_of_region(region_of(block))->large.warm;
    ffma_mem_free(block);
    const ffma_link_t *newest = warm->by_age.previous;
    char *kept = (char *)FFMA_CONTAINER(newest, ffma_cell_t, by_age)->start;
    if (!test_can_write(kept)) {
        test_skip("kept pages are inaccessible on this system");
    }
    misuse_write(kept, 5000, 'A');
    misuse_expect_report("write after free", "ffma_mem_alloc", kept, 5000, MISUSE_ANY_SIZE);
    test_opaque(ffma_mem_alloc(c->size));
}

static void *contested;
static void *record_page;

static void *free_contested(void *unused) {
    ffma_mem_free(contested);
    return unused;
}

static void let_the_rival_go_first(int number) {
    pthread_t rival;
    (void)number;
    CHECK(mprotect(record_page, 1, PROT_READ | PROT_WRITE) == 0);
    CHECK(pthread_create(&rival, NULL, free_contested, NULL) == 0);
    CHECK(pthread_join(rival, NULL) == 0);
    misuse_expect_report("double free", "ffma_mem_free", contested, 0, MISUSE_ANY_SIZE);
}

enum { USUAL_PATH, SLOW_PATH };

/* The closest race there can be, made certain: a read-only record stops this thread between its
 * checks and its atomic step, while another thread frees the block. */
static void lose_a_race_at_the_last_moment(const misuse_case_t *c) {
    /* Far enough into its region that the page holds nothing but records. */
    for (size_t i = 0; i < 20000; i++) {
        contested = ffma_mem_alloc(c->size);
    }
    ffma_mem_free(ffma_mem_alloc(c->size));
    record_page = (void *)ffma_page_down((uintptr_t)record_of(contested));
    CHECK(mprotect(record_page, 1, PROT_READ) == 0);
    const struct sigaction once = {.sa_handler = let_the_rival_go_first, .sa_flags = SA_RESETHAND};
    CHECK(sigaction(SIGSEGV, &once, NULL) == 0);
    if (c->argument == SLOW_PATH) {
        static const ffma_call_t call = {.name = "ffma_mem_free", .family = FFMA_LIVE_MALLOC};
        ffma_claim_t claim = {.call = &call, .address = (uintptr_t)contested, .frees = true};
        ffma_view_t view;
        CHECK(ffma_claim_region(&claim, &view));
        ffma_release_claim(&view, &claim);
    } else {
        ffma_mem_free(contested);
    }
}

static bool is_tried(const target_t *target, size_t bit) {
    const bool whole = target->find == record_of && target->use == free_it;
    return whole || bit == 0 || bit == 12 || bit == 28 || bit == 44 || bit == 8 * target->width - 1;
}

__attribute__((constructor)) static void add_rows(void) {
    static misuse_row_t rows[256] = {
        {"double_free_at_the_atomic_step", lose_a_race_at_the_last_moment, .shapes = &slab,
         .shape_count = 1},
        {"double_free_at_the_slow_paths_atomic_step", lose_a_race_at_the_last_moment,
         .shapes = &slab, .shape_count = 1, .argument = SLOW_PATH},
        {"write_to_kept_pages", write_to_kept_pages, .shapes = &churned, .shape_count = 1},
        {"copied_record", revive_with_anothers_record, .shapes = &slab, .shape_count = 1},
        {"redirected_free_slot", redirect_a_free_slot, .shapes = &slab, .shape_count = 1},
        {"redirected_link", redirect_a_link, .shapes = &slab, .shape_count = 1},
    };
    static char names[COUNT(rows)][48];
    size_t count = 0;
    while (rows[count].name != NULL) {
        count++;
    }
    for (size_t i = 0; i < COUNT(targets); i++) {
        for (size_t bit = 0; bit < 8 * targets[i].width; bit++) {
            if (is_tried(&targets[i], bit)) {
                CHECK(count < COUNT(rows));
                snprintf(names[count], sizeof names[count], "flipped_%s_bit_%zu", targets[i].name,
                         bit);
                rows[count] = (misuse_row_t){names[count], flip, targets[i].shape, 1,
                                             .argument = (long)(i * BITS + bit)};
                count++;
            }
        }
    }
    misuse_add(rows, count);
}
