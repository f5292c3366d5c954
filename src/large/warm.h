/* The cache of warm cells, whose pages are zeroed but still in memory, so that the next block of
 * about their size takes no page faults. A freed block's address must fault meanwhile, so its pages
 * are either carried off in their frame to a new address, or parked behind PROT_NONE. The spare
 * pages of live frames come out of the same budget.
 *
 * Everything needs the arena's lock. */
#ifndef FFMA_LARGE_WARM_H
#define FFMA_LARGE_WARM_H

#include "region/cell.h"

typedef struct ffma_warm_class {
    ffma_link_t cells; /* newest first */
    uint32_t frees;    /* of blocks that had been filled */
    bool churns;       /* an allocation has followed such a free */
} ffma_warm_class_t;

typedef struct ffma_warm {
    size_t bytes;
    uint32_t clock; /* counts allocations */
    ffma_link_t by_age;
    ffma_link_t spares; /* live frames that have spare pages, oldest first */
    ffma_warm_class_t classes[FFMA_CELL_CLASSES];
} ffma_warm_t;

void ffma_warm_init(ffma_warm_t *warm);

/* Whether a cell's pages could be kept, should its block turn out to have been filled. */
bool ffma_warm_can_keep(const ffma_cells_t *cells, const ffma_cell_t *cell);

/* Whether they would be: the program keeps coming back for blocks of this length. */
bool ffma_warm_churns(const ffma_warm_t *warm, size_t length);

/* Counts the free of a filled block, whose pages are not kept. */
void ffma_warm_note_free(ffma_warm_t *warm, size_t length);

/* Takes a cell whose pages are zeroed, and parked or carried. */
void ffma_warm_put(ffma_warm_t *warm, ffma_cells_t *cells, ffma_cell_t *cell);

/* Counts a live block's spare pages, if it has any, which may then be dropped at any time. */
void ffma_warm_put_spares(ffma_warm_t *warm, ffma_cells_t *cells, ffma_cell_t *cell);

/* Undoes either, or does nothing. */
void ffma_warm_take_out(ffma_warm_t *warm, ffma_cell_t *cell);

/* The cell that best suits a block, or NULL; and the same, taking it out. */
ffma_cell_t *ffma_warm_find(const ffma_warm_t *warm, const ffma_request_t *request);
ffma_cell_t *ffma_warm_take(ffma_warm_t *warm, ffma_cells_t *cells, const ffma_request_t *request);

/* Drops the oldest pages until at most `bytes` are left. */
void ffma_warm_shrink(ffma_warm_t *warm, ffma_cells_t *cells, size_t bytes);

#endif
