/* Placing guarded blocks, within the budgets for memory and for mappings. */
#include "guarded/guarded.h"

#include "guarded/paranoid/spare.h"
#include "hardening/scrub.h"
#include "options/options.h"
#include "os/memory.h"

/* A closed cell costs only its descriptor, so this quarantine can be long. */
enum { CELLS_PER_QUARANTINE_SLOT = 32, QUARANTINE_MIN = 4096, SHARE_OF_A_LIMIT = 8 };

static _Atomic size_t live_bytes; /* in all heaps; any thread writes it, and it orders nothing */

void ffma_guarded_init(ffma_cells_t *cells, ffma_arena_t *arena) {
    ffma_cells_init(cells, arena, FFMA_TIER_GUARDED,
                    ffma_max(ffma_options.quarantine * CELLS_PER_QUARANTINE_SLOT, QUARANTINE_MIN));
}

bool ffma_guarded_is_scarce(void) {
    return FFMA_LOAD(live_bytes) > ffma_options.guard_memory / 2;
}

/* A guarded block costs a page at least. Under a limit it gets only a share, or a program that fits
 * its limit in slots would run out of memory here. */
static bool is_affordable(size_t used, size_t size, size_t limit) {
    return limit == 0 || used + ffma_page_up(size) <= limit / SHARE_OF_A_LIMIT;
}

static bool suits(const ffma_cells_t *cells, const ffma_request_t *request) {
    const ffma_source_t *const source = &cells->arena->source;
    ffma_budget_t *const budget = cells->arena->budget;
    return request->size != 0 && request->size <= ffma_min(ffma_options.guard_memory, FFMA_GIB) &&
           request->alignment <= ffma_host.page_size && !request->alone && !source->secret &&
           source->supply == NULL &&
           is_affordable(FFMA_LOAD(budget->used), request->size, budget->limit) &&
           is_affordable(FFMA_LOAD(live_bytes), request->size, ffma_options.memory_limit) &&
           ffma_cell_class(ffma_page_up(request->size)) != FFMA_CELL_ALONE;
}

static size_t offset_in_pages(const ffma_request_t *request, ffma_random_t *random) {
    const bool at_end =
        ffma_options.guard_side == FFMA_SIDE_AFTER ||
        (ffma_options.guard_side == FFMA_SIDE_RANDOM && (ffma_random_byte(random) & 1) != 0);
    const size_t slack = ffma_page_up(request->size) - request->size;
    const size_t alignment =
        request->guarding.alignment != 0 ? request->guarding.alignment : request->alignment;
    return at_end && !request->guarding.before ? ffma_align_down(slack, alignment) : 0;
}

/* A single page is about to get its canary, and a call makes it resident for less than a fault. */
static ffma_cell_t *open_cell(ffma_cells_t *cells, size_t length) {
    /* The other half of the mappings is kept for blocks that have nowhere else to go. */
    if (ffma_pages_short_of_mappings()) {
        return NULL;
    }
    ffma_cell_t *const cell = ffma_cell_take(cells, ffma_cell_class(length), 0, false);
    if (cell == NULL) {
        return NULL;
    }
    if (!ffma_pages_open(ffma_cell_pages(cell), ffma_unit_start(cell->unit), length)) {
        ffma_pool_give(cell->unit);
        return NULL;
    }
    if (length == ffma_host.page_size) {
        ffma_os_advise(ffma_unit_start(cell->unit), length, FFMA_ADVISE_POPULATE);
    }
    return cell;
}

static uintptr_t place(ffma_cells_t *cells, const ffma_request_t *request, size_t offset) {
    const size_t length = ffma_page_up(request->size);
    if (!ffma_cells_charge(cells, length, request->copied)) {
        return 0;
    }
    ffma_cell_t *const spare = FFMA_PARANOID ? ffma_spare_take(cells, request) : NULL;
    ffma_cell_t *const cell = spare != NULL ? spare : open_cell(cells, length);
    if (cell == NULL) {
        ffma_cells_refund(cells, length);
        return 0;
    }
    const uintptr_t start = ffma_unit_start(cell->unit) + offset;
    if (spare != NULL && !request->guarding.unzeroed) {
        ffma_scrub_fill(start, request->size, 0);
    }
    cell->lean = spare != NULL;
    ffma_cell_begin(cells, cell, start, request);
    return start;
}

void *ffma_guarded_alloc(ffma_cells_t *cells, const ffma_request_t *request,
                         ffma_random_t *random) {
    if (!suits(cells, request) ||
        !ffma_add_within(&live_bytes, ffma_page_up(request->size), ffma_options.guard_memory)) {
        return NULL;
    }
    const size_t offset = offset_in_pages(request, random);
    ffma_lock(&cells->arena->lock);
    const uintptr_t start = place(cells, request, offset);
    ffma_unlock(&cells->arena->lock);
    if (start == 0) {
        FFMA_SUB(live_bytes, ffma_page_up(request->size));
    }
    return (void *)start;
}

void ffma_guarded_forget(const ffma_block_t *block) {
    FFMA_SUB(live_bytes, ffma_page_up(block->size));
}

ffma_block_t ffma_guarded_free(ffma_cells_t *cells, const ffma_view_t *view,
                               const ffma_claim_t *claim) {
    ffma_cell_t *const cell = ffma_cell_claim(cells, view, claim);
    const ffma_block_t block = ffma_cell_block(cell);
    ffma_cell_end(cells, cell, claim->event);
    if (!(FFMA_PARANOID && claim->open && ffma_spare_keep(cells, cell))) {
        ffma_cell_close(cells, cell);
    }
    ffma_unlock(&cells->arena->lock);
    ffma_guarded_forget(&block);
    return block;
}
