/* Making, fitting and carrying frames. */
#include "large/frame.h"

#include "hardening/placement.h"
#include "hardening/random.h"
#include "hardening/scrub.h"
#include "region/remap.h"

static ffma_extent_t extent_of(const ffma_cell_t *cell) {
    return ffma_extent_of(ffma_cell_pages(cell), ffma_unit_start(cell->unit),
                          cell->unit.region->stride);
}

/* Forgets the block that a cell held last. */
static void set_unused(ffma_cell_t *cell, size_t lead, size_t held) {
    *cell = (ffma_cell_t){.unit = cell->unit,
                          .start = ffma_unit_start(cell->unit) + lead,
                          .held = held,
                          .status = FFMA_UNUSED,
                          .salt = cell->salt};
    ffma_cell_reseal(cell);
}

/* The block starts anywhere in the first MiB of its frame, which gives back all but one of the
 * bits of entropy that the frame's alignment takes. */
ffma_cell_t *ffma_frame_take(ffma_cells_t *cells, size_t length) {
    const size_t tables = (FFMA_FRAME_LEAD_MAX + length - 1) / FFMA_HUGE_PAGE;
    ffma_cell_t *const cell = ffma_cell_take(cells, FFMA_CELL_FRAME + (uint32_t)tables, 0, false);
    if (cell == NULL) {
        return NULL;
    }
    ffma_pages_t *const pages = ffma_cell_pages(cell);
    const ffma_extent_t frame = extent_of(cell);
    ffma_pages_verify(pages);
    if (!ffma_extent_protect(pages, frame, true) || !ffma_ledger_mark(pages, frame) ||
        !ffma_pages_treat(pages, frame)) {
        ffma_pages_close_with_protection(pages, frame);
        ffma_pool_give(cell->unit);
        return NULL;
    }
    ffma_ledger_note_writable(pages, frame, true);
    set_unused(cell, ffma_page_down(ffma_random_shared_below(FFMA_FRAME_LEAD_MAX)), 0);
    return cell;
}

/* The frame's pages from `offset` bytes past its block's start. */
static ffma_extent_t extent_from(const ffma_cell_t *cell, size_t offset) {
    return (ffma_extent_t){ffma_page_index(ffma_cell_pages(cell), cell->start + offset),
                           extent_of(cell).end};
}

size_t ffma_frame_reach(const ffma_cell_t *cell) {
    const ffma_extent_t all = extent_from(cell, 0);
    return ffma_extent_length((ffma_extent_t){
        all.first, ffma_bits_find_last(ffma_cell_pages(cell)->marked, all.first, all.end, false)});
}

void ffma_check_kept_pages(const ffma_cell_t *cell, uintptr_t start, size_t length,
                           const char *operation) {
    const uintptr_t damage = ffma_scrub_find(start, length, 0);
    if (damage == 0) {
        return;
    }
    const ffma_block_t block = ffma_cell_block(cell);
    if (ffma_is_live(block.status)) {
        ffma_report_damage(operation, damage, &block);
    }
    ffma_report_write_after_free(operation, damage, &block);
}

/* Stops the program unless the open pages between two offsets are zero. */
static void check_kept(const ffma_cell_t *cell, size_t from, size_t to, const char *operation) {
    const ffma_pages_t *const pages = ffma_cell_pages(cell);
    const ffma_extent_t range = ffma_extent_of(pages, cell->start + from, to - from);
    FFMA_EACH_RUN(run, pages, range) {
        for (ffma_extent_t open = {run.first, run.first}; open.end < run.end;) {
            open.first = ffma_bits_find(pages->marked, open.end, run.end, false);
            open.end = ffma_bits_find(pages->marked, open.first, run.end, true);
            ffma_check_kept_pages(cell, ffma_extent_start(pages, open), ffma_extent_length(open),
                                  operation);
        }
    }
}

/* From the first to the last page between two offsets that has a marker, or that has none. */
static ffma_extent_t span_of(const ffma_cell_t *cell, size_t from, size_t to, bool marked) {
    const ffma_pages_t *const pages = ffma_cell_pages(cell);
    const ffma_extent_t range = ffma_extent_of(pages, cell->start + from, to - from);
    const size_t first = ffma_bits_find(pages->marked, range.first, range.end, marked);
    return (ffma_extent_t){first, ffma_bits_find_last(pages->marked, first, range.end, marked)};
}

/* Opens the pages of a block that has `used` bytes of them already, and closes those after it. One
 * that is growing loses only its guard's page. On failure the block is as it was. */
static bool fit(const ffma_cell_t *cell, size_t used, const ffma_request_t *request) {
    ffma_pages_t *const pages = ffma_cell_pages(cell);
    const size_t length = ffma_page_up(request->size);
    const size_t end = ffma_max(length + ffma_host.page_size,
                                ffma_frame_wants_spares(request) ? 0 : ffma_frame_reach(cell));
    check_kept(cell, used, end, request->call->name);
    const ffma_extent_t opening = span_of(cell, used, length, true);
    const ffma_extent_t closing = span_of(cell, length, end, false);
    return (closing.first == closing.end || ffma_ledger_mark(pages, closing)) &&
           (opening.first == opening.end || ffma_ledger_unmark(pages, opening));
}

/* A carried frame's last block was filled, and the next is not much bigger, so the few pages that
 * it gains are made resident in one call. */
bool ffma_frame_open(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request) {
    const size_t length = ffma_page_up(request->size);
    if (!ffma_cells_charge(cells, length, request->copied)) {
        return false;
    }
    ffma_pages_verify(ffma_cell_pages(cell)); /* under the lock, as trimming may shorten it */
    ffma_unlock(&cells->arena->lock);
    const bool opened = fit(cell, 0, request);
    if (opened && cell->held != 0 && length > cell->held) {
        ffma_pages_populate(cell->start + cell->held, length - cell->held);
    }
    ffma_lock(&cells->arena->lock);
    if (!opened) {
        ffma_cells_refund(cells, length);
        return false;
    }
    cell->held = length;
    ffma_cell_begin(cells, cell, cell->start, request);
    return true;
}

/* Whether markers alone have closed it, and its block's guard has one. */
static bool is_only_marked(const ffma_cell_t *cell) {
    const ffma_pages_t *const pages = ffma_cell_pages(cell);
    const ffma_extent_t frame = extent_of(cell);
    return !ffma_bits_any(pages->writable, frame.first, frame.end, false) &&
           ffma_bits_get(pages->marked, extent_from(cell, cell->held).first);
}

bool ffma_frame_extend(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request) {
    const size_t length = ffma_page_up(request->size);
    ffma_pages_verify(ffma_cell_pages(cell));
    if (length < cell->held || !is_only_marked(cell) ||
        !ffma_cells_charge(cells, length - cell->held, 0)) {
        return false;
    }
    if (!fit(cell, cell->held, request)) {
        ffma_cells_refund(cells, length - cell->held);
        return false;
    }
    ffma_cell_set_size(cell, request);
    return true;
}

/* A block's guard that had to be left open holds a fence, so it is passed over. */
static size_t first_kept(const ffma_cell_t *cell) {
    return cell->status == FFMA_UNUSED ? 0 : cell->held + ffma_host.page_size;
}

/* Returns the offset at which they end. */
static size_t check_all_kept(const ffma_cell_t *cell) {
    ffma_pages_verify(ffma_cell_pages(cell));
    const size_t end = ffma_max(ffma_frame_reach(cell), first_kept(cell));
    check_kept(cell, first_kept(cell), end, FFMA_RELEASE_OPERATION);
    return end;
}

void ffma_frame_drop_spares(const ffma_cell_t *cell) {
    ffma_pages_t *const pages = ffma_cell_pages(cell);
    const ffma_extent_t spares = span_of(cell, first_kept(cell), check_all_kept(cell), false);
    if (spares.first < spares.end && !ffma_ledger_mark(pages, spares)) {
        ffma_pages_close(pages, ffma_extent_start(pages, spares), ffma_extent_length(spares));
    }
}

void ffma_frame_close(ffma_cells_t *cells, ffma_cell_t *cell) {
    if (ffma_cell_is_frame(cell)) {
        check_all_kept(cell);
    }
    ffma_cell_close(cells, cell);
}

bool ffma_frame_is_whole(const ffma_cell_t *cell) {
    return is_only_marked(cell) &&
           ffma_os_is_one_mapping(ffma_unit_start(cell->unit), cell->unit.region->stride);
}

static void note_carried(const ffma_cell_t *cell, const ffma_cell_t *target) {
    ffma_pages_t *const from = ffma_cell_pages(cell);
    ffma_pages_t *const to = ffma_cell_pages(target);
    const ffma_extent_t source = extent_of(cell);
    const ffma_extent_t range = extent_of(target);
    ffma_pages_verify(from);
    ffma_pages_verify(to);
    for (size_t word = 0; word < (source.end - source.first) / 64; word++) {
        FFMA_STORE(to->marked[range.first / 64 + word],
                   FFMA_LOAD(from->marked[source.first / 64 + word]));
    }
    ffma_ledger_note_writable(to, range, true);
    ffma_ledger_note_writable(from, source, false);
    ffma_bits_put(from->marked, source.first, source.end, false);
}

/* The move leaves a hole, which is reserved again at once. MREMAP_DONTUNMAP would leave none, but
 * on Linux 6.15 to 6.17 it leaks commit charge, and on any it miscounts locked pages. Only in the
 * window is a hole safe from the kernel's own choices. One that is lost is never used again. */
ffma_cell_t *ffma_frame_carry(ffma_cells_t *cells, ffma_cell_t *cell) {
    ffma_cell_t *const target = ffma_cell_take(cells, ffma_cell_kind(cell), 0, false);
    if (target == NULL) {
        ffma_frame_close(cells, cell);
        return NULL;
    }
    const size_t stride = cell->unit.region->stride;
    const uintptr_t from = ffma_unit_start(cell->unit);
    const uintptr_t to = ffma_unit_start(target->unit);
    const bool safe = ffma_placement_in_window(from) && ffma_placement_in_window(to);
    ffma_unlock(&cells->arena->lock);
    const bool moved = safe && ffma_os_move(from, stride, to, stride);
    const bool mended = moved && ffma_os_reserve_at(from, stride) == FFMA_RESERVED;
    ffma_lock(&cells->arena->lock);
    if (!moved) {
        if (ffma_pages_mend(ffma_cell_pages(target), extent_of(target))) {
            ffma_pool_give(target->unit);
        }
        ffma_frame_close(cells, cell);
        return NULL;
    }
    note_carried(cell, target);
    set_unused(target, cell->start - from, cell->held);
    cell->held = 0;
    ffma_cell_reseal(cell);
    if (mended) {
        ffma_cell_quarantine(cells, cell);
    } else {
        ffma_cell_pages(cell)->holed = true;
    }
    return target;
}
