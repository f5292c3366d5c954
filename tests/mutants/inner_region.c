/* Rows: each function of the region layer checks the metadata that it is about to trust. A row
 * calls that one function, so that no later check can report in its place. */
#include <string.h>

#include "heap/registry.h"
#include "large/frame.h"
#include "mutants/inner.h"
#include "region/meta.h"
#include "region/remap.h"

enum { REMOVE_WITH_BAD_NEXT, REMOVE_WITH_BAD_PREVIOUS, APPEND_WITH_BAD_PREVIOUS };

static void redirect_a_link(const misuse_case_t *c) {
    static ffma_link_t head, member, newcomer, elsewhere;
    view_of_a_block(1);
    ffma_list_init(&head);
    ffma_list_append(&head, &member);
    *(c->argument == REMOVE_WITH_BAD_NEXT ? &member.next : &member.previous) = &elsewhere;
    expect_corrupt("list link");
    if (c->argument == APPEND_WITH_BAD_PREVIOUS) {
        ffma_list_append(&member, &newcomer);
    } else {
        ffma_list_remove(&member);
    }
}

static void redirect_spare_metadata(const misuse_case_t *c) {
    (void)c;
    view_of_a_block(1);
    uintptr_t *piece = ffma_meta_alloc(64);
    ffma_meta_free(piece, 64);
    *piece ^= 64;
    expect_corrupt("list of spare metadata");
    ffma_meta_alloc(64);
}

static void clear_across_pages(const misuse_case_t *c) {
    (void)c;
    view_of_a_block(1);
    const size_t size = 6 * test_page_size();
    char *piece = memset(ffma_meta_alloc(size), 'm', size);
    ffma_meta_clear(piece + 100, size - 200);
    expect_no_report();
    CHECK(piece[99] == 'm' && test_is_filled(piece + 100, size - 200, 0) &&
          piece[size - 100] == 'm');
}

static void shorten_a_damaged_region(const misuse_case_t *c) {
    (void)c;
    const ffma_view_t view = view_of_a_block(100);
    view.region->records ^= 64;
    expect_corrupt("region descriptor");
    ffma_lookup_shorten(view.region, view.length);
}

static void remove_a_region_that_the_table_lacks(const misuse_case_t *c) {
    (void)c;
    static ffma_region_t stranger;
    ffma_view_t view = view_of_a_block(100);
    stranger = *view.region;
    view.region = &stranger;
    stranger.seal = ffma_view_seal(&view);
    expect_corrupt("lookup table");
    ffma_lookup_shorten(&stranger, 0);
}

enum { OPEN, CLOSE, SHORTEN, LENGTHEN, RELOCK, RELEASE, PARK, MOVE_FROM, MOVE_TO, VISIT };

static void ignore(void *context, ffma_region_t *region) {
    (void)context;
    (void)region;
}

static void use_damaged_pages(const misuse_case_t *c) {
    ffma_region_t *region = view_of_a_block(4 * MIB).region;
    ffma_pages_t *pages = &region->pages;
    ffma_pages_t *others = &view_of_a_block(4 * MIB).region->pages;
    const size_t page = test_page_size();
    pages->seal ^= 1;
    expect_corrupt("region descriptor");
    switch (c->argument) {
    case OPEN:
        ffma_pages_open(pages, pages->base, page);
        break;
    case CLOSE:
        ffma_pages_close(pages, pages->base, page);
        break;
    case SHORTEN:
        ffma_pages_shorten(pages, page);
        break;
    case LENGTHEN:
        ffma_pages_lengthen(pages, pages->length + page);
        break;
    case RELOCK:
        ffma_pages_relock(pages);
        break;
    case RELEASE:
        ffma_pages_release(pages);
        break;
    case PARK:
        ffma_pages_park(pages, pages->base, page);
        break;
    case MOVE_FROM:
        ffma_pages_move(pages, page, others, others->length);
        break;
    case MOVE_TO:
        ffma_pages_move(others, page, pages, page);
        break;
    default:
        ffma_arena_each_region(region->pool->arena, ignore, NULL);
    }
}

enum { FIND_POOL, TAKE_LEFTOVER, VISIT_POOL };

/* With no region in it, nothing else would look at the pool. */
static void use_a_damaged_pool(const misuse_case_t *c) {
    const ffma_pool_t *model = view_of_a_block(100).region->pool;
    ffma_pool_t *pool = NULL;
    ffma_pool_at(&pool, model->arena, &model->plan)->seal ^= 1;
    expect_corrupt("pool descriptor");
    if (c->argument == FIND_POOL) {
        ffma_pool_at(&pool, model->arena, &model->plan);
    } else if (c->argument == TAKE_LEFTOVER) {
        ffma_pool_take_leftover(pool);
    } else {
        ffma_arena_each_region(model->arena, ignore, NULL);
    }
}

static void miscount_the_units(const misuse_case_t *c) {
    (void)c;
    ffma_region_t *region = view_of_a_block(100).region;
    region->taken = 0;
    expect_corrupt("region descriptor");
    ffma_arena_trim(region->pool->arena, false);
}

/* The bitmap says that a cell is free, while its block is live, or in quarantine. */
static void offer_a_busy_cell(const misuse_case_t *c) {
    void *block = ffma_mem_alloc(200000);
    const ffma_view_t view = view_of(block);
    const ffma_unit_t unit = ffma_unit_at(&view, (uintptr_t)block);
    const uint32_t kind = ffma_cell_kind(ffma_cell_of(unit));
    ffma_cells_t *cells = &ffma_home_of_region(view.region)->large.cells;
    test_opaque(ffma_mem_alloc(200000)); /* keeps the region */
    if (c->argument == FFMA_FREED) {
        ffma_mem_free(block);
    } else {
        ffma_list_remove(&ffma_cell_of(unit)->by_age); /* so that only its status tells */
    }
    ffma_pool_give(unit);
    expect_corrupt("region descriptor");
    for (size_t i = 0; i < 1000; i++) {
        ffma_cell_take(cells, kind, 200000, false);
    }
}

enum { TAKE_FRAME, OPEN_FRAME, EXTEND_FRAME, DROP_SPARES, CARRY_FROM, CARRY_TO };

static void use_a_frame_with_damaged_pages(const misuse_case_t *c) {
    static const ffma_call_t call = {.name = "test", .family = FFMA_LIVE_MALLOC};
    const ffma_request_t request = {.call = &call, .size = c->size, .alignment = 16};
    ffma_cells_t *cells = &ffma_home_of_region(view_of_a_block(c->size).region)->large.cells;
    if (!ffma_pages_stats().markers || test_page_size() != FFMA_MIN_PAGE) {
        test_skip("frames need guard markers, and pages of 4 KiB");
    }
    ffma_lock(&cells->arena->lock);
    ffma_cell_t *first = ffma_frame_take(cells, c->size);
    ffma_cell_t *last = first;
    /* Until the next frame is sure to come from the last one's region, and that is another. */
    while (last->unit.region == first->unit.region ||
           last->unit.region->taken == last->unit.region->units) {
        last = ffma_frame_take(cells, c->size);
    }
    ffma_cell_pages(c->argument == CARRY_FROM ? first : last)->seal ^= 1;
    expect_corrupt("region descriptor");
    if (c->argument == TAKE_FRAME) {
        ffma_frame_take(cells, c->size);
    } else if (c->argument == OPEN_FRAME) {
        ffma_frame_open(cells, last, &request);
    } else if (c->argument == EXTEND_FRAME) {
        ffma_frame_extend(cells, last, &request);
    } else if (c->argument == DROP_SPARES) {
        ffma_frame_drop_spares(last);
    } else {
        ffma_frame_carry(cells, first);
    }
}

static const misuse_shape_t large[] = {{MISUSE_LARGE, 256 * KIB}};

#define ON_A_FRAME(use) use_a_frame_with_damaged_pages, MISUSE_SHAPES(large), .argument = (use)

static const misuse_row_t rows[] = {
    {"damaged_pages_opened", use_damaged_pages, .argument = OPEN},
    {"damaged_pages_closed", use_damaged_pages, .argument = CLOSE},
    {"damaged_pages_shortened", use_damaged_pages, .argument = SHORTEN},
    {"damaged_pages_lengthened", use_damaged_pages, .argument = LENGTHEN},
    {"damaged_pages_relocked", use_damaged_pages, .argument = RELOCK},
    {"damaged_pages_released", use_damaged_pages, .argument = RELEASE},
    {"damaged_pages_parked", use_damaged_pages, .argument = PARK},
    {"damaged_pages_moved_from", use_damaged_pages, .argument = MOVE_FROM},
    {"damaged_pages_moved_to", use_damaged_pages, .argument = MOVE_TO},
    {"damaged_pages_visited", use_damaged_pages, .argument = VISIT},
    {"damaged_frame_taken", ON_A_FRAME(TAKE_FRAME)},
    {"damaged_frame_opened", ON_A_FRAME(OPEN_FRAME)},
    {"damaged_frame_extended", ON_A_FRAME(EXTEND_FRAME)},
    {"damaged_frame_shortened", ON_A_FRAME(DROP_SPARES)},
    {"damaged_frame_carried_from", ON_A_FRAME(CARRY_FROM)},
    {"damaged_frame_carried_to", ON_A_FRAME(CARRY_TO)},
    {"damaged_pool_found", use_a_damaged_pool, .argument = FIND_POOL},
    {"damaged_pool_searched", use_a_damaged_pool, .argument = TAKE_LEFTOVER},
    {"damaged_pool_visited", use_a_damaged_pool, .argument = VISIT_POOL},
    {"units_miscounted", miscount_the_units, .argument = 0},
    {"live_cell_offered", offer_a_busy_cell, .argument = FFMA_LIVE_MALLOC},
    {"quarantined_cell_offered", offer_a_busy_cell, .argument = FFMA_FREED},
    {"removal_with_a_bad_next", redirect_a_link, .argument = REMOVE_WITH_BAD_NEXT},
    {"removal_with_a_bad_previous", redirect_a_link, .argument = REMOVE_WITH_BAD_PREVIOUS},
    {"appending_with_a_bad_previous", redirect_a_link, .argument = APPEND_WITH_BAD_PREVIOUS},
    {"spare_metadata_redirected", redirect_spare_metadata, .argument = 0},
    {"metadata_is_cleared_to_both_ends", clear_across_pages, .argument = 0},
    {"damaged_region_shortened", shorten_a_damaged_region, .argument = 0},
    {"region_missing_from_the_table", remove_a_region_that_the_table_lacks, .argument = 0},
};

MISUSE_ROWS(rows)
