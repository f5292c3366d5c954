/* The life of a cell: taken, live, resized, freed and closed. */
#include "hardening/scrub.h"
#include "region/cell.h"
#include "region/remap.h"
#include "region/steps.h"

enum { STEP_BITS = 2, DESCRIPTOR_SIZE = 128 };

_Static_assert(sizeof(ffma_cell_t) <= DESCRIPTOR_SIZE, "a cell must fit its descriptor");

uint32_t ffma_cell_class(size_t length) {
    const size_t pages = ffma_max(length / ffma_host.page_size, 1);
    return (uint32_t)ffma_min(ffma_step_for(pages, STEP_BITS), FFMA_CELL_ALONE);
}

void ffma_cells_init(ffma_cells_t *cells, ffma_arena_t *arena, ffma_tier_t tier,
                     size_t quarantine_limit) {
    cells->arena = arena;
    cells->tier = tier;
    cells->quarantine_limit = quarantine_limit;
    ffma_list_init(&cells->live);
    ffma_list_init(&cells->quarantines[0].cells);
    ffma_list_init(&cells->quarantines[1].cells);
}

static size_t stride_of(uint32_t kind) {
    if (kind >= FFMA_CELL_FRAME) {
        return FFMA_HUGE_PAGE * (1 + kind - FFMA_CELL_FRAME);
    }
    return kind == FFMA_CELL_ALONE ? 0
                                   : (FFMA_STEP_SIZE(kind, STEP_BITS) + 1) * ffma_host.page_size;
}

ffma_cell_t *ffma_cell_take(ffma_cells_t *cells, uint32_t kind, size_t length, bool huge) {
    const bool alone = kind == FFMA_CELL_ALONE;
    const ffma_plan_t plan = {
        .tier = cells->tier,
        .size_class = kind,
        .stride = stride_of(kind),
        .descriptor_size = DESCRIPTOR_SIZE,
        .spaced = kind >= FFMA_CELL_FRAME,
        .shuffled = !alone,
    };
    ffma_pool_t *const pool = ffma_pool_at(&cells->pools[kind], cells->arena, &plan);
    if (pool == NULL) {
        return NULL;
    }
    const ffma_unit_t unit =
        alone ? ffma_pool_take_alone(pool, length, huge) : ffma_pool_take(pool);
    if (unit.region == NULL) {
        return NULL;
    }
    ffma_cell_t *const cell = ffma_unit_descriptor(unit);
    if (ffma_cell_of(unit) == NULL) {
        cell->unit = unit;
        cell->start = ffma_unit_start(unit);
        cell->status = FFMA_UNUSED;
        ffma_cell_reseal(cell);
    }
    if (ffma_is_live(cell->status) || ffma_list_holds(&cell->by_age)) {
        ffma_report_corrupt_metadata(NULL, cell->start, "region descriptor");
    }
    cell->warm_length = 0;
    return cell;
}

uintptr_t ffma_cell_limit(const ffma_cell_t *cell) {
    const ffma_region_t *const region = cell->unit.region;
    const size_t guard = region->pool->plan.stride != 0 ? ffma_host.page_size : 0;
    return ffma_unit_start(cell->unit) + region->stride - guard;
}

bool ffma_cells_charge(ffma_cells_t *cells, size_t bytes, size_t credit) {
    const bool allowed = ffma_budget_take_early(cells->arena->budget, bytes, credit);
    cells->live_bytes += allowed ? bytes : 0;
    return allowed;
}

void ffma_cells_refund(ffma_cells_t *cells, size_t bytes) {
    ffma_budget_give(cells->arena->budget, bytes);
    cells->live_bytes -= bytes;
}

static bool open_within_budget(ffma_cells_t *cells, const ffma_cell_t *cell, uintptr_t start,
                               size_t length, size_t credit) {
    if (!ffma_cells_charge(cells, length, credit)) {
        return false;
    }
    if (!ffma_pages_open(ffma_cell_pages(cell), start, length)) {
        ffma_cells_refund(cells, length);
        return false;
    }
    return true;
}

/* Markers leave a range's protection and advice as they were. Only a paged block, or one of several
 * pages, can have any of its own. */
static void close_pages(const ffma_cell_t *cell, uintptr_t start, size_t length) {
    ffma_pages_close(ffma_cell_pages(cell), start, length);
    if (length != 0 && (cell->paged || cell->held > ffma_host.page_size)) {
        ffma_pages_take_back(ffma_cell_pages(cell), start, length);
    }
}

static void set_live(ffma_cell_t *cell, uintptr_t start, const ffma_request_t *request) {
    cell->start = start;
    cell->size = request->size;
    cell->held = ffma_max(cell->held, ffma_cell_length(cell));
    cell->status = request->call->family;
    cell->salt++;
    cell->allocated = request->event;
    cell->freed = (ffma_event_t){0};
    ffma_cell_reseal(cell);
}

void ffma_cell_begin(ffma_cells_t *cells, ffma_cell_t *cell, uintptr_t start,
                     const ffma_request_t *request) {
    cell->paged = request->alone || request->alignment >= ffma_host.page_size;
    set_live(cell, start, request);
    FFMA_STORE(cell->tag, 0);
    ffma_cell_write_canaries(cell);
    ffma_list_append(&cells->live, &cell->by_age);
    cells->live_count++;
}

bool ffma_cell_open(ffma_cells_t *cells, ffma_cell_t *cell, uintptr_t start,
                    const ffma_request_t *request) {
    const uintptr_t low = ffma_page_down(start);
    if (!open_within_budget(cells, cell, low, ffma_page_up(start + request->size) - low,
                            request->copied)) {
        return false;
    }
    ffma_cell_begin(cells, cell, start, request);
    return true;
}

/* Zeroes the canary bytes that a block has grown over. */
static void erase_old_canary(const ffma_cell_t *cell, size_t old_size) {
    const uintptr_t old_end = cell->start + old_size;
    ffma_scrub_fill(old_end, ffma_min(cell->start + cell->size, ffma_page_up(old_end)) - old_end,
                    0);
}

void ffma_cell_set_size(ffma_cell_t *cell, const ffma_request_t *request) {
    const size_t old_size = cell->size;
    set_live(cell, cell->start, request);
    if (cell->size > old_size) {
        erase_old_canary(cell, old_size);
    }
    ffma_cell_write_canaries(cell);
}

bool ffma_cell_resize(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request) {
    const size_t old_size = cell->size;
    const uintptr_t old_high = ffma_page_up(cell->start + old_size);
    const uintptr_t high = ffma_page_up(cell->start + request->size);
    if (high > old_high && !open_within_budget(cells, cell, old_high, high - old_high, 0)) {
        if (cell->start + old_size == old_high) {
            ffma_pages_set_fence(ffma_cell_pages(cell),
                                 old_high); /* the attempt may have wiped it */
        }
        return false;
    }
    if (high < old_high) {
        ffma_pages_erase_fence(ffma_cell_pages(cell), old_high);
        close_pages(cell, high, ffma_cell_low(cell) + cell->held - high);
        ffma_cells_refund(cells, old_high - high);
        cell->held = 0;
    }
    ffma_cell_set_size(cell, request);
    return true;
}

bool ffma_cell_shrink(ffma_cells_t *cells, const ffma_view_t *view, const ffma_claim_t *claim,
                      const ffma_request_t *request) {
    ffma_cell_t *const cell = ffma_cell_claim(cells, view, claim);
    const bool shrunk = request->size <= cell->size && ffma_cell_resize(cells, cell, request);
    ffma_unlock(&cells->arena->lock);
    return shrunk;
}

static void set_freed(ffma_cells_t *cells, ffma_cell_t *cell, ffma_event_t event) {
    cell->status = FFMA_FREED;
    cell->freed = event;
    ffma_cell_reseal(cell);
    ffma_list_remove(&cell->by_age);
    ffma_cells_count_free(cells, cell);
}

/* Its pages have moved out, which may have cost it its region. */
static void close_vacated(ffma_cells_t *cells, ffma_cell_t *cell) {
    cell->held = 0;
    ffma_cell_reseal(cell);
    if (ffma_cell_pages(cell)->base != 0) {
        ffma_cell_close(cells, cell);
    } else {
        ffma_pool_give(cell->unit);
    }
}

bool ffma_cell_bequeath(ffma_cells_t *cells, ffma_cell_t *cell, ffma_cell_t *target,
                        size_t length) {
    const bool moved = ffma_pages_move(ffma_cell_pages(cell), length, ffma_cell_pages(target), 0);
    if (moved) {
        close_vacated(cells, cell);
    } else {
        ffma_cell_close(cells, cell);
    }
    return moved;
}

bool ffma_cell_move(ffma_cells_t *cells, ffma_cell_t *cell, ffma_cell_t *target,
                    const ffma_request_t *request) {
    const size_t old_length = ffma_cell_length(cell);
    const size_t length = ffma_page_up(request->size);
    if (!ffma_cells_charge(cells, length - old_length, 0)) {
        return false;
    }
    if (!ffma_pages_move(ffma_cell_pages(cell), old_length, ffma_cell_pages(target), length)) {
        ffma_cells_refund(cells, length - old_length);
        return false;
    }
    target->paged = cell->paged;
    set_live(target, target->start, request);
    FFMA_STORE(target->tag, FFMA_LOAD(cell->tag));
    erase_old_canary(target, cell->size);
    ffma_cell_write_canaries(target);
    ffma_list_append(&cells->live, &target->by_age);

    set_freed(cells, cell, request->event);
    close_vacated(cells, cell);
    return true;
}

void ffma_cell_end(ffma_cells_t *cells, ffma_cell_t *cell, ffma_event_t event) {
    set_freed(cells, cell, event);
    cells->live_count--;
    ffma_cells_refund(cells, ffma_cell_length(cell));
}

/* Where pages could not be made to fault, a dangling read at least sees a telling pattern. */
static void fill_if_still_open(const ffma_cells_t *cells, const ffma_cell_t *cell) {
    const uint64_t pattern =
        cells->tier == FFMA_TIER_LARGE ? FFMA_PATTERN_LARGE_FREED : FFMA_PATTERN_GUARDED_FREED;
    const uintptr_t low = ffma_cell_low(cell);
    for (uintptr_t page = low; page < low + cell->held; page += ffma_host.page_size) {
        if (ffma_pages_is_open(ffma_cell_pages(cell), page)) {
            ffma_scrub_fill(page, ffma_host.page_size, pattern);
        }
    }
}

void ffma_cell_close(ffma_cells_t *cells, ffma_cell_t *cell) {
    /* Room that a remapped block never grew into is still charged to the process, and dumped. */
    const bool may_have_room = ffma_cell_kind(cell) == FFMA_CELL_ALONE &&
                               cell->start == ffma_unit_start(cell->unit) &&
                               cell->held > FFMA_HUGE_PAGE && !ffma_pages_short_of_mappings();
    if (ffma_cell_is_frame(cell) || may_have_room) {
        ffma_pages_close(ffma_cell_pages(cell), ffma_unit_start(cell->unit),
                         cell->unit.region->stride);
    } else {
        close_pages(cell, ffma_cell_low(cell), cell->held);
    }
    if (FFMA_FILLS_PATTERNS && (cells->arena->shape & FFMA_SHAPE_PATTERN) != 0) {
        fill_if_still_open(cells, cell);
    }
    cell->held = 0;
    ffma_cell_reseal(cell);
    ffma_cell_quarantine(cells, cell);
}
