/* Frames: cells that are one aligned mapping of whole page tables, closed by markers alone. The
 * kernel can carry one to a new address without changing any page's own entry, so a freed block's
 * address faults while its pages serve the next block. If that one is growing, those that it does
 * not yet need stay behind its guard, as spare pages. Every open page that no block has is zero,
 * and is checked before it is used or dropped.
 *
 * A frame has its own words of its region's ledger, and one that is on no list has one holder. So
 * these are called with the arena's lock, but let go of it for their slow work. */
#ifndef FFMA_LARGE_FRAME_H
#define FFMA_LARGE_FRAME_H

#include "region/cell.h"

#define FFMA_FRAME_LEAD_MAX FFMA_MIB
#define FFMA_FRAMED_MAX (FFMA_CELL_FRAMES * FFMA_HUGE_PAGE - FFMA_FRAME_LEAD_MAX)

/* Whether realloc is enlarging the block, which is then likely to grow again. */
FFMA_INLINE bool ffma_frame_wants_spares(const ffma_request_t *request) {
    return request->copied != 0 && request->copied < request->size;
}

/* A new frame with room for `length` bytes from its `start`, and no open page; or NULL. */
ffma_cell_t *ffma_frame_take(ffma_cells_t *cells, size_t length);

/* Makes a block live at the start of a new or a carried frame. On failure, close the cell. */
bool ffma_frame_open(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request);

/* Enlarges a live block over its frame's spare pages, and beyond. It keeps the lock. On failure the
 * block is as it was. */
bool ffma_frame_extend(ffma_cells_t *cells, ffma_cell_t *cell, const ffma_request_t *request);

/* Checks and closes a live block's spare pages. It keeps the lock too. */
void ffma_frame_drop_spares(const ffma_cell_t *cell);

/* Closes any cell that is not live, after checking the kept pages of one that is a frame. */
void ffma_frame_close(ffma_cells_t *cells, ffma_cell_t *cell);

/* Moves a freed block's pages to another frame, which is returned, and quarantines the old one.
 * The frame must be whole. If the move fails, the pages are dropped, and the result is NULL. */
ffma_cell_t *ffma_frame_carry(ffma_cells_t *cells, ffma_cell_t *cell);

/* These three need no lock. */

/* Stops the program unless a readable range of any cell's kept pages is zero. */
void ffma_check_kept_pages(const ffma_cell_t *cell, uintptr_t start, size_t length,
                           const char *operation);

/* Whether it is still one mapping: no part is protected, advised or locked in its own way. */
bool ffma_frame_is_whole(const ffma_cell_t *cell);

/* The bytes from its `start` to the end of its last open page. */
size_t ffma_frame_reach(const ffma_cell_t *cell);

#endif
