/* A spare rests until its input ends, so that a second free or a late write meets a freed block.
 * Then it is ready, and the latest goes out first: each input reuses the last one's few pages. */
#include "guarded/paranoid/spare.h"

#include "hardening/scrub.h"
#include "options/options.h"

enum { MOST_PAGES = 64 }; /* of a spare; each count has a line of its own */

typedef struct line {
    ffma_link_t resting; /* oldest first */
    ffma_link_t ready;
    size_t resting_pages;
} line_t;

/* Set once, under its lock. Whoever reads it takes that lock before reading the rest. */
static _Atomic(ffma_cells_t *) owner;

static line_t lines[MOST_PAGES];
static uint64_t lines_resting; /* a bit a line */
static size_t spare_bytes;

static _Atomic size_t most_resting; /* any thread writes it, and it orders nothing */

static ffma_cell_t *cell_at(ffma_link_t *link) {
    return ffma_cell_checked(FFMA_CONTAINER(link, ffma_cell_t, by_age));
}

static size_t pages_in(size_t length) {
    return length >> ffma_log2(ffma_host.page_size);
}

static bool is_owner(ffma_cells_t *cells) {
    ffma_cells_t *known = FFMA_LOAD(owner);
    if (known != NULL || cells->arena->name != NULL ||
        !atomic_compare_exchange_strong(&owner, &known, cells)) {
        return known == cells;
    }
    for (line_t *line = lines; line < lines + MOST_PAGES; line++) {
        ffma_list_init(&line->resting);
        ffma_list_init(&line->ready);
    }
    return true;
}

static uintptr_t find_writes(const ffma_cell_t *cell) {
    return ffma_scrub_find(cell->start, cell->size, FFMA_PATTERN_GUARDED_FREED);
}

bool ffma_spare_keep(ffma_cells_t *cells, ffma_cell_t *cell) {
    const size_t length = ffma_cell_length(cell);
    const size_t pages = pages_in(length);
    /* The program may have protected the pages of a block that it aligned to them. */
    if (pages > MOST_PAGES || cell->paged || !is_owner(cells) ||
        spare_bytes + length > ffma_options.guard_memory) {
        return false;
    }
    ffma_scrub_fill(cell->start, cell->size, FFMA_PATTERN_GUARDED_FREED);
    ffma_list_append(&lines[pages - 1].resting, &cell->by_age);
    lines[pages - 1].resting_pages += pages;
    lines_resting |= (uint64_t)1 << (pages - 1);
    spare_bytes += length;
    return true;
}

ffma_cell_t *ffma_spare_take(ffma_cells_t *cells, const ffma_request_t *request) {
    const size_t length = ffma_page_up(request->size);
    const size_t pages = pages_in(length);
    if (FFMA_LOAD(owner) != cells || pages > MOST_PAGES) {
        return NULL;
    }
    line_t *const line = &lines[pages - 1];
    ffma_cell_t *cell = NULL;
    if (ffma_list_first(&line->ready) != NULL) {
        cell = cell_at(line->ready.previous);
    } else if (line->resting_pages > FFMA_LOAD(most_resting)) {
        cell = cell_at(line->resting.next);
        line->resting_pages -= pages;
        const uintptr_t written = find_writes(cell);
        if (written != 0) {
            const ffma_block_t block = ffma_cell_block(cell);
            ffma_report_write_after_free(request->call->name, written, &block);
        }
    } else {
        return NULL;
    }
    ffma_list_remove(&cell->by_age);
    spare_bytes -= length;
    return cell;
}

static uintptr_t settle(line_t *line, ffma_block_t *changed) {
    uintptr_t first_written = 0;
    FFMA_LIST_EACH(link, &line->resting) {
        /* This only reads, so the seal can wait until the cell is described or used. */
        const uintptr_t written = find_writes(FFMA_CONTAINER(link, ffma_cell_t, by_age));
        if (written != 0 && first_written == 0) {
            first_written = written;
            *changed = ffma_cell_block(cell_at(link));
        }
        ffma_list_remove(link);
        ffma_list_append(&line->ready, link);
    }
    line->resting_pages = 0;
    return first_written;
}

uintptr_t ffma_spares_settle(ffma_block_t *changed) {
    ffma_cells_t *const cells = FFMA_LOAD(owner);
    if (cells == NULL) {
        return 0;
    }
    uintptr_t written = 0;
    ffma_lock(&cells->arena->lock);
    for (; lines_resting != 0 && written == 0; lines_resting &= lines_resting - 1) {
        written = settle(&lines[__builtin_ctzl(lines_resting)], changed);
    }
    ffma_unlock(&cells->arena->lock);
    return written;
}

void ffma_spares_check(const char *operation) {
    ffma_block_t block;
    const uintptr_t written = ffma_spares_settle(&block);
    if (written != 0) {
        ffma_report_write_after_free(operation, written, &block);
    }
}

void ffma_spares_rest(size_t pages) {
    FFMA_STORE(most_resting, pages);
}
