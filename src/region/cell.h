/* Cells: units that each hold one block on pages of its own, for the large and guarded tiers. Only
 * the pages that the block covers are open, and what it leaves of them is canary. A cell that is
 * freed is closed, and waits in a quarantine before its address is used again.
 *
 * A cell changes only under its arena's lock, so that is the atomic step of a free. */
#ifndef FFMA_REGION_CELL_H
#define FFMA_REGION_CELL_H

#include "os/host.h"
#include "region/pool.h"
#include "region/request.h"

/* Four classes to each doubling of pages. Then come cells that are regions of their own, and frames
 * (see large/frame.h) of 2, 4 and 6 MiB. */
enum {
    FFMA_CELL_CLASSES = 60,
    FFMA_CELL_ALONE = FFMA_CELL_CLASSES,
    FFMA_CELL_FRAME,
    FFMA_CELL_FRAMES = 3,
    FFMA_CELL_KINDS = FFMA_CELL_FRAME + FFMA_CELL_FRAMES,
};

typedef struct ffma_cell {
    ffma_unit_t unit;
    uintptr_t start;
    size_t size;
    size_t held; /* bytes from the block's first page that may have memory behind them */
    ffma_status_t status;
    uint16_t salt; /* of its canary */
    bool paged;    /* it was asked for at a page boundary, so the program may advise its pages */
    bool lean;     /* its canary reaches only a little way; the guarded tier sets this for spares */
    uint64_t seal; /* of the fields above */

    _Atomic uint64_t tag; /* the block's owner writes it */
    ffma_event_t allocated;
    ffma_event_t freed;
    ffma_link_t by_age;   /* among the live, in the quarantine, or in the large tier's cache */
    ffma_link_t by_class; /* in that cache; if it is live, among the frames with spare pages */
    uint32_t kept;        /* the bytes that it counts for there */
    uint32_t cached_at;   /* by that cache's clock */
    uint32_t due;         /* by its class's count of frees there, or else by its quarantine's */
    uint32_t warm_length; /* of the live block, how much counts as having come from that cache */
} ffma_cell_t;

typedef struct ffma_cell_queue {
    ffma_link_t cells; /* oldest first */
    size_t count;
    size_t bytes; /* of address space */
    uint32_t frees;
} ffma_cell_queue_t;

/* One tier's cells in one arena. All but the first three fields are under the arena's lock. */
typedef struct ffma_cells {
    ffma_arena_t *arena;
    ffma_tier_t tier;
    size_t quarantine_limit; /* in cells */

    ffma_link_t live;
    ffma_cell_queue_t quarantines[2]; /* of ordinary cells, and of big ones */

    size_t live_count;
    size_t live_bytes; /* of pages */
    ffma_pool_t *pools[FFMA_CELL_KINDS];
} ffma_cells_t;

FFMA_INLINE uintptr_t ffma_cell_low(const ffma_cell_t *cell) {
    return ffma_page_down(cell->start);
}

/* The bytes of the pages that the block covers. */
FFMA_INLINE size_t ffma_cell_length(const ffma_cell_t *cell) {
    return ffma_page_up(cell->start + cell->size) - ffma_cell_low(cell);
}

FFMA_INLINE ffma_pages_t *ffma_cell_pages(const ffma_cell_t *cell) {
    return &cell->unit.region->pages;
}

FFMA_INLINE uint32_t ffma_cell_kind(const ffma_cell_t *cell) {
    return cell->unit.region->pool->plan.size_class;
}

FFMA_INLINE bool ffma_cell_is_frame(const ffma_cell_t *cell) {
    return ffma_cell_kind(cell) >= FFMA_CELL_FRAME;
}

/* The class whose cells hold `length` bytes of pages; FFMA_CELL_ALONE if none does. */
uint32_t ffma_cell_class(size_t length);

void ffma_cells_init(ffma_cells_t *cells, ffma_arena_t *arena, ffma_tier_t tier,
                     size_t quarantine_limit);

/* Takes the arena's lock and makes every check of a free. Returns the live cell, with the lock. */
ffma_cell_t *ffma_cell_claim(ffma_cells_t *cells, const ffma_view_t *view,
                             const ffma_claim_t *claim);

/* Describes the block nearest to an address, with no lock. */
ffma_block_t ffma_cell_describe(const ffma_view_t *view, uintptr_t address);

/* Makes the checks of a free, and shrinks the block where it is. False only if it would grow. */
bool ffma_cell_shrink(ffma_cells_t *cells, const ffma_view_t *view, const ffma_claim_t *claim,
                      const ffma_request_t *request);

/* The rest need the arena's lock. */

/* A closed cell of a class or other kind, or NULL. `length` and `huge` matter only for
 * FFMA_CELL_ALONE. */
ffma_cell_t *ffma_cell_take(ffma_cells_t *cells, uint32_t kind, size_t length, bool huge);

/* Where the cell's room ends. */
uintptr_t ffma_cell_limit(const ffma_cell_t *cell);

/* Counts pages against the limits, and takes them off. `credit` is as in budget.h. */
bool ffma_cells_charge(ffma_cells_t *cells, size_t bytes, size_t credit);
void ffma_cells_refund(ffma_cells_t *cells, size_t bytes);

/* Makes a block at `start` live, on zeroed pages that are open and charged. */
void ffma_cell_begin(ffma_cells_t *cells, ffma_cell_t *cell, uintptr_t start,
                     const ffma_request_t *request);

/* Charges and opens those pages first. On failure the cell is as it was. */
bool ffma_cell_open(ffma_cells_t *cells, ffma_cell_t *cell, uintptr_t start,
                    const ffma_request_t *request);

/* Changes a live block's size within its cell. */
bool ffma_cell_resize(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request);

/* The same, once its pages have been opened or closed, and charged, to suit. */
void ffma_cell_set_size(ffma_cell_t *cell, const ffma_request_t *request);

/* Hands the first `length` bytes of a parked region's pages to a closed cell that is a region too,
 * and closes the first. On failure, `target` must go back to its pool. */
bool ffma_cell_bequeath(ffma_cells_t *cells, ffma_cell_t *cell, ffma_cell_t *target, size_t length);

/* Enlarges a block that starts a region of its own, by moving its pages to another such cell. The
 * old cell is then freed. On failure it is as it was, and `target` must go back to its pool. */
bool ffma_cell_move(ffma_cells_t *cells, ffma_cell_t *cell, ffma_cell_t *target,
                    const ffma_request_t *request);

/* Marks a live block as freed, leaving its pages as they are. */
void ffma_cell_end(ffma_cells_t *cells, ffma_cell_t *cell, ffma_event_t event);

/* Closes a cell that is not live, and puts it in the quarantine. */
void ffma_cell_close(ffma_cells_t *cells, ffma_cell_t *cell);

/* Brings the quarantine's cells one free nearer to leaving. */
void ffma_cells_count_free(ffma_cells_t *cells, const ffma_cell_t *cell);

/* The one way by which a closed cell goes back to its pool. */
void ffma_cell_quarantine(ffma_cells_t *cells, ffma_cell_t *cell);

/* Ends every cell's quarantine. */
void ffma_cells_flush(ffma_cells_t *cells);

/* Returns `cell` after checking its seal. */
ffma_cell_t *ffma_cell_checked(ffma_cell_t *cell);
void ffma_cell_reseal(ffma_cell_t *cell);

/* The cell of a unit, checked; NULL if it has never been used. */
ffma_cell_t *ffma_cell_of(ffma_unit_t unit);

ffma_block_t ffma_cell_block(const ffma_cell_t *cell);

/* Of a live cell: its first changed canary byte, or 0; and writing those bytes. */
uintptr_t ffma_cell_find_damage(const ffma_cell_t *cell);
void ffma_cell_write_canaries(const ffma_cell_t *cell);

/* Writes them again after a fork has wiped them, where that is safe. */
void ffma_cell_set_canaries(const ffma_cell_t *cell);

#endif
