/* Keeping pages in memory while their address stops working: by moving them, or by protecting them
 * where they are. The rules of pages.h apply, and only plain pages can be kept. */
#ifndef FFMA_REGION_REMAP_H
#define FFMA_REGION_REMAP_H

#include "region/pages.h"

/* Makes an open, zeroed range fault but keeps its memory, so that opening it again takes no page
 * faults. Returns false, leaving it open, if that would cost mappings that cannot be spared. */
bool ffma_pages_park(ffma_pages_t *pages, uintptr_t start, size_t length);

/* Moves the first `length` bytes of one reservation, which are open, to the start of an unused one,
 * where `to_length` bytes are then open. Afterwards `from` is closed, or, if its base is 0, gone.
 * Parked pages move too, with a `to_length` of 0, and stay parked.
 * After a failure `from` is as it was, and `to` must be released. */
bool ffma_pages_move(ffma_pages_t *from, size_t length, ffma_pages_t *to, size_t to_length);

/* Closes the target of a move that failed, which the kernel may have unmapped. If that fails too,
 * the range must never be used again. */
bool ffma_pages_mend(ffma_pages_t *pages, ffma_extent_t range);

#endif
