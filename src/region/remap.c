/* Parking and moving pages. */
#include "region/remap.h"

#include "hardening/placement.h"

bool ffma_pages_park(ffma_pages_t *pages, uintptr_t start, size_t length) {
    ffma_pages_verify(pages);
    const ffma_extent_t range = ffma_extent_of(pages, start, length);
    if (ffma_pages_short_of_mappings() || !ffma_extent_protect(pages, range, false)) {
        return false;
    }
    ffma_ledger_note_writable(pages, range, false);
    return true;
}

/* Of a reservation that has become writable all over. */
static void close_after(ffma_pages_t *pages, size_t length) {
    ffma_ledger_note_writable(pages, ffma_extent_whole(pages), true);
    ffma_pages_treat(pages, ffma_extent_whole(pages));
    const ffma_extent_t rest = ffma_extent_of(pages, pages->base + length, pages->length - length);
    if (rest.first < rest.end && ffma_extent_protect(pages, rest, false)) {
        ffma_ledger_note_writable(pages, rest, false);
    } else {
        ffma_pages_close(pages, ffma_extent_start(pages, rest), ffma_extent_length(rest));
    }
}

bool ffma_pages_move(ffma_pages_t *from, size_t length, ffma_pages_t *to, size_t to_length) {
    ffma_pages_verify(from);
    ffma_pages_verify(to);
    const ffma_extent_t moved = ffma_extent_of(from, from->base, length);
    /* The mapping is stretched over all of `to`, so that it stays one mapping as the block grows.
     */
    if (!ffma_os_move(from->base, length, to->base, to->length)) {
        return false;
    }
    if (to_length != 0) {
        close_after(to, to_length);
    }
    if (ffma_os_reserve_at(from->base, length) == FFMA_RESERVED) {
        ffma_ledger_note_writable(from, moved, false);
        /* Room that was once part of the same mapping would still be charged, and dumped. */
        ffma_pages_close_with_protection(from, ffma_extent_whole(from));
    } else {
        ffma_placement_release_after(from->base, from->length, length);
        ffma_ledger_close(from);
    }
    return true;
}

bool ffma_pages_mend(ffma_pages_t *pages, ffma_extent_t range) {
    ffma_ledger_note_writable(pages, range, false); /* so that nothing tries to wipe it */
    const bool mended = ffma_pages_close_with_protection(pages, range);
    pages->holed |= !mended;
    return mended;
}
