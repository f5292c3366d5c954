/* Choosing a cell for a large block, and deciding what becomes of its pages. */
#include "large/large.h"

#include "hardening/placement.h"
#include "hardening/scrub.h"
#include "large/frame.h"
#include "options/options.h"
#include "region/cause.h"
#include "region/remap.h"

#define SHARED_MAX FFMA_HUGE_PAGE
#define VAST (16 * FFMA_GIB)
#define SIZE_LIMIT ((size_t)1 << 47)
enum {
    CELLS_PER_QUARANTINE_SLOT = 8,
    SHRINK_FACTOR_MAX = 8,
};

void ffma_large_init(ffma_large_t *large, ffma_arena_t *arena) {
    ffma_cells_init(&large->cells, arena, FFMA_TIER_LARGE,
                    ffma_min(ffma_options.quarantine * CELLS_PER_QUARANTINE_SLOT, 1024));
    ffma_warm_init(&large->warm);
}

/* Whether a block's fill has a bearing on huge pages for later ones. It is found by timing, which
 * a seed could not replay. */
static bool is_telling(const ffma_cell_t *cell) {
    return !FFMA_REPLAYS && ffma_cell_length(cell) >= FFMA_HUGE_PAGE &&
           ffma_options.hugepages == FFMA_HUGEPAGES_AUTO && ffma_host.has_huge_pages &&
           ffma_pages_are_plain(ffma_cell_pages(cell));
}

static bool wants_huge_pages(const ffma_large_t *large, size_t length) {
    const ffma_source_t *const source = &large->cells.arena->source;
    if (length < FFMA_HUGE_PAGE || source->secret || source->supply != NULL) {
        return false;
    }
    return ffma_options.hugepages == FFMA_HUGEPAGES_EXPLICIT ||
           (ffma_options.hugepages == FFMA_HUGEPAGES_AUTO && ffma_host.has_huge_pages &&
            ffma_habit_fills(&large->habit, length));
}

/* A region of its own costs three mappings, so when those run short bigger blocks share. */
static uint32_t class_for(size_t length, bool alone) {
    return alone || (length > SHARED_MAX && !ffma_pages_short_of_mappings())
               ? FFMA_CELL_ALONE
               : ffma_cell_class(length);
}

/* A frame costs two mappings, so none is made once a sixth of them are spent. */
static bool wants_frame(const ffma_large_t *large, size_t length) {
    const ffma_pages_t like = {.source = &large->cells.arena->source};
    return length <= FFMA_FRAMED_MAX && ffma_host.page_size == FFMA_MIN_PAGE &&
           ffma_warm_churns(&large->warm, length) && ffma_pages_can_mark(&like) &&
           ffma_pages_stats().markers &&
           ffma_pages_stats().mappings < ffma_options.max_mappings / 6 &&
           ffma_placement_stats().kernel_placed == 0 && !ffma_is_scarce();
}

/* A region costs metadata in proportion to its length, and a vast one finds no room in the window.
 * So the kernel is asked first, or a request that it refuses would leave those costs behind. */
static bool is_within_reach(const ffma_large_t *large, size_t length) {
    return length < VAST || large->cells.arena->source.supply != NULL ||
           ffma_kernel_would_give(length, 1) ||
           ffma_fail(length / 16 > ffma_placement_stats().bytes ? FFMA_CAUSE_IMPOSSIBLE
                                                                : FFMA_CAUSE_ADDRESS_SPACE);
}

/* Evidence comes from a clock, so where a seed replays the layout it moves no address. */
static ffma_cell_t *take_cold(ffma_large_t *large, const ffma_request_t *request) {
    const size_t length = ffma_page_up(request->size);
    const size_t slack = ffma_page_up(request->alignment) - ffma_host.page_size;
    const size_t room = request->growing && !ffma_is_scarce() ? length : 0;
    const size_t span = ffma_max(length, ffma_host.page_size) + slack + room;
    const bool huge = wants_huge_pages(large, length);
    const bool aligned = huge && (!FFMA_REPLAYS || ffma_options.hugepages != FFMA_HUGEPAGES_AUTO);
    const uint32_t kind = class_for(span, request->alone);
    ffma_cell_t *const cell = is_within_reach(large, length + slack)
                                  ? ffma_cell_take(&large->cells, kind, span, aligned)
                                  : NULL;
    if (cell != NULL && kind == FFMA_CELL_ALONE) {
        ffma_cell_pages(cell)->huge = huge;
    }
    return cell;
}

/* Makes the block live in a cell that is closed or parked, or lets go of the cell. */
static bool open_cell(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request) {
    const bool framed = ffma_cell_is_frame(cell);
    if (framed ? ffma_frame_open(cells, cell, request)
               : ffma_cell_open(cells, cell,
                                ffma_align_up(ffma_unit_start(cell->unit), request->alignment),
                                request)) {
        return true;
    }
    if (cell->held != 0 || framed) {
        ffma_frame_close(cells, cell);
    } else {
        ffma_pool_give(cell->unit);
    }
    return false;
}

/* A new region, with a parked one's pages if it can take them; or NULL. The parked one is closed.
 * The block's last few pages are left out, to tell whether it too gets filled. */
static ffma_cell_t *inherit(ffma_large_t *large, ffma_cell_t *parked,
                            const ffma_request_t *request) {
    const size_t length = ffma_min(parked->held, ffma_page_up(request->size) -
                                                     FFMA_FILL_SAMPLE * ffma_host.page_size);
    ffma_cell_t *const heir = take_cold(large, request);
    if (heir == NULL || ffma_cell_kind(heir) != FFMA_CELL_ALONE || ffma_cell_pages(heir)->huge ||
        !ffma_placement_in_window(heir->start)) {
        ffma_cell_close(&large->cells, parked);
        return heir;
    }
    if (!ffma_cell_bequeath(&large->cells, parked, heir, length)) {
        ffma_pool_give(heir->unit);
        return NULL;
    }
    heir->warm_length = (uint32_t)length;
    return heir;
}

/* Makes the block live on kept pages, or in a new frame, where its own can be kept; or fails. */
static ffma_cell_t *open_warm(ffma_large_t *large, const ffma_request_t *request) {
    const size_t length = ffma_page_up(request->size);
    if (request->alone || request->alignment > ffma_host.page_size || length == 0) {
        return NULL;
    }
    ffma_cell_t *cell = ffma_warm_take(&large->warm, &large->cells, request);
    if (cell == NULL) {
        cell = wants_frame(large, length) ? ffma_frame_take(&large->cells, length) : NULL;
    } else if (ffma_cell_kind(cell) == FFMA_CELL_ALONE) {
        cell = inherit(large, cell, request);
    } else {
        /* A few more pages would not be worth judging. */
        const size_t kept = ffma_cell_is_frame(cell) ? ffma_frame_reach(cell) : cell->held;
        cell->warm_length = (uint32_t)ffma_page_up(ffma_max(length, kept) * 5 / 4);
    }
    if (cell == NULL || !open_cell(&large->cells, cell, request)) {
        return NULL;
    }
    ffma_warm_put_spares(&large->warm, &large->cells, cell);
    return cell;
}

void *ffma_large_alloc(ffma_large_t *large, const ffma_request_t *request) {
    ffma_cells_t *const cells = &large->cells;
    if (request->size >= SIZE_LIMIT || request->alignment >= SIZE_LIMIT) {
        ffma_fail(FFMA_CAUSE_IMPOSSIBLE);
        return NULL;
    }
    ffma_lock(&cells->arena->lock);
    ffma_cell_t *cell = open_warm(large, request);
    if (cell == NULL &&
        ((cell = take_cold(large, request)) == NULL || !open_cell(cells, cell, request))) {
        ffma_unlock(&cells->arena->lock);
        return NULL;
    }
    const uintptr_t start = cell->start;
    const bool warm = cell->warm_length != 0;
    ffma_unlock(&cells->arena->lock);
    if (!warm && request->copied != 0) {
        ffma_pages_populate(start, request->copied);
    }
    return (void *)start;
}

/* Looks at those of a freed block's pages that did not come to it warm, if they are enough. */
static ffma_fill_t judge(const ffma_cell_t *cell) {
    const size_t length = ffma_cell_length(cell);
    const bool writable = ffma_cell_is_frame(cell)
                              ? ffma_frame_is_whole(cell)
                              : ffma_pages_take_back(ffma_cell_pages(cell), cell->start, length);
    const size_t warm = ffma_min(cell->warm_length, length);
    return writable ? ffma_fill_of(cell->start + warm, length - warm, ffma_cell_pages(cell)->huge)
                    : FFMA_SPARSE;
}

/* Parked pages go to their next block unread, and another thread may still be writing to them. */
static bool freeze_and_check(const ffma_cell_t *cell, const char *operation) {
    if (!ffma_os_freeze((void *)cell->start, ffma_cell_length(cell))) {
        return false;
    }
    ffma_check_kept_pages(cell, cell->start, ffma_cell_length(cell), operation);
    return true;
}

/* Zeroes the pages that are to be kept. A region's can be handed on only as one mapping. */
static bool scrub(const ffma_cell_t *cell, const char *operation) {
    if (ffma_cell_kind(cell) == FFMA_CELL_ALONE &&
        !ffma_os_is_one_mapping(cell->start, cell->held + ffma_host.page_size)) {
        return false;
    }
    ffma_scrub_fill(cell->start, ffma_cell_length(cell), 0);
    return ffma_cell_is_frame(cell) || freeze_and_check(cell, operation);
}

/* Makes a freed block's address fault. Returns the cell that then has its pages, or NULL. */
static ffma_cell_t *hide(ffma_cells_t *cells, ffma_cell_t *cell) {
    if (ffma_cell_is_frame(cell)) {
        return ffma_frame_carry(cells, cell);
    }
    if (ffma_pages_park(ffma_cell_pages(cell), cell->start, ffma_cell_length(cell))) {
        return cell;
    }
    ffma_cell_close(cells, cell);
    return NULL;
}

/* Where frames are to be had, one of them should take an ordinary cell's place. Parked pages keep
 * their address, which only a sweep may release. */
static bool wants_to_keep(const ffma_large_t *large, const ffma_cell_t *cell) {
    const size_t length = ffma_cell_length(cell);
    return ffma_cell_is_frame(cell) || (ffma_warm_churns(&large->warm, length) &&
                                        !wants_frame(large, length) && !ffma_options.sweep);
}

void ffma_large_free(ffma_large_t *large, const ffma_view_t *view, const ffma_claim_t *claim) {
    ffma_cells_t *const cells = &large->cells;
    ffma_cell_t *const cell = ffma_cell_claim(cells, view, claim);
    const size_t length = ffma_cell_length(cell);
    const bool keepable = ffma_warm_can_keep(cells, cell);
    const bool keeping = keepable && wants_to_keep(large, cell);
    const bool big = is_telling(cell);
    ffma_warm_take_out(&large->warm, cell);
    ffma_cell_end(cells, cell, claim->event);
    ffma_fill_t fill = FFMA_SPARSE;
    bool scrubbed = false;
    if (big || keeping || (keepable && !ffma_warm_churns(&large->warm, length))) {
        /* The cell is on no list, so no other thread can come by it. */
        ffma_unlock(&cells->arena->lock);
        fill = judge(cell);
        scrubbed = fill == FFMA_FILLED && keeping && scrub(cell, claim->call->name);
        ffma_lock(&cells->arena->lock);
    }
    if (big) {
        ffma_habit_note(&large->habit, length, fill);
    }
    if (scrubbed) {
        ffma_cell_t *const kept = hide(cells, cell);
        if (kept != NULL) {
            ffma_warm_put(&large->warm, cells, kept);
        }
    } else {
        if (fill == FFMA_FILLED) {
            ffma_warm_note_free(&large->warm, length);
        }
        ffma_frame_close(cells, cell);
    }
    ffma_unlock(&cells->arena->lock);
}

/* Copying into warm pages costs less than faulting in a quarter as many. */
static bool copying_is_cheaper(const ffma_large_t *large, const ffma_cell_t *cell,
                               const ffma_request_t *request) {
    const size_t pages = cell->held + cell->kept;
    return request->size > pages + pages / 4 && request->size <= FFMA_FRAMED_MAX &&
           ffma_warm_find(&large->warm, request) != NULL;
}

static bool fits_in_place(const ffma_cell_t *cell, size_t size) {
    const size_t room = ffma_cell_limit(cell) - cell->start;
    const bool same_pages = ffma_page_up(size) == ffma_cell_length(cell);
    const bool hugetlb = ffma_pages_use_hugetlb(ffma_cell_pages(cell));
    return size <= room &&
           (same_pages || (!hugetlb && (size > cell->size || size > room / SHRINK_FACTOR_MAX)));
}

static bool resize_in_place(ffma_large_t *large, ffma_cell_t *cell, const ffma_request_t *request) {
    if (ffma_cell_is_frame(cell)) {
        ffma_warm_take_out(&large->warm, cell);
        if (ffma_frame_extend(&large->cells, cell, request)) {
            ffma_warm_put_spares(&large->warm, &large->cells, cell);
            return true;
        }
        ffma_frame_drop_spares(cell);
    }
    return ffma_cell_resize(&large->cells, cell, request);
}

/* Outside the window, the kernel could hand out the old address while it is briefly unmapped. */
static bool can_remap(const ffma_cell_t *cell, size_t size) {
    return size > cell->size && size > SHARED_MAX && cell->size != 0 &&
           ffma_cell_kind(cell) == FFMA_CELL_ALONE && cell->start == ffma_unit_start(cell->unit) &&
           ffma_pages_are_plain(ffma_cell_pages(cell)) && ffma_placement_in_window(cell->start) &&
           ffma_options.hugepages != FFMA_HUGEPAGES_EXPLICIT;
}

static ffma_cell_t *remap(ffma_large_t *large, ffma_cell_t *cell, const ffma_request_t *request) {
    const size_t length = ffma_cell_length(cell);
    if (is_telling(cell) && ffma_os_protect(cell->start, length, true)) {
        ffma_habit_note(&large->habit, length,
                        ffma_fill_of(cell->start, length, ffma_cell_pages(cell)->huge));
    }
    ffma_request_t alone = *request;
    alone.alone = alone.growing = true;
    ffma_cell_t *const target = take_cold(large, &alone);
    if (target == NULL) {
        return NULL;
    }
    if (!ffma_placement_in_window(target->start) ||
        !ffma_cell_move(&large->cells, cell, target, request)) {
        ffma_pool_give(target->unit);
        return NULL;
    }
    return target;
}

/* Resizes a block together with the region that it has to itself. That needs no address space for
 * the old size beside the new, and keeps none that the block has given up. */
static bool resize_with_region(ffma_large_t *large, ffma_cell_t *cell,
                               const ffma_request_t *request) {
    const size_t old_length = cell->unit.region->stride;
    const size_t length = ffma_page_up(cell->start + request->size) - ffma_unit_start(cell->unit);
    if (length > old_length &&
        !(is_within_reach(large, length - old_length) && ffma_pool_refit(cell->unit, length))) {
        return false;
    }
    const bool resized = ffma_cell_resize(&large->cells, cell, request);
    ffma_pool_refit(cell->unit, resized ? length : old_length);
    return resized;
}

/* Returns the cell that then holds the block, or NULL if it must be copied. */
static ffma_cell_t *resize(ffma_large_t *large, ffma_cell_t *cell, const ffma_request_t *request) {
    const ffma_pages_t *const pages = ffma_cell_pages(cell);
    const bool elastic = ffma_cell_kind(cell) == FFMA_CELL_ALONE && request->size != 0 &&
                         pages->source->supply == NULL && !ffma_pages_use_hugetlb(pages);
    if (elastic && ffma_is_scarce() && resize_with_region(large, cell, request)) {
        return cell;
    }
    if (copying_is_cheaper(large, cell, request)) {
        return NULL;
    }
    if (fits_in_place(cell, request->size)) {
        return resize_in_place(large, cell, request) ? cell : NULL;
    }
    ffma_cell_t *const target = can_remap(cell, request->size) ? remap(large, cell, request) : NULL;
    if (target == NULL && elastic && request->size > cell->size &&
        resize_with_region(large, cell, request)) {
        return cell;
    }
    return target;
}

void *ffma_large_resize(ffma_large_t *large, const ffma_view_t *view, const ffma_claim_t *claim,
                        const ffma_request_t *request) {
    ffma_cell_t *cell = ffma_cell_claim(&large->cells, view, claim);
    cell = request->size < SIZE_LIMIT ? resize(large, cell, request) : NULL;
    void *const block = cell != NULL ? (void *)cell->start : NULL;
    ffma_unlock(&large->cells.arena->lock);
    return block;
}
