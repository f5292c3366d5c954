/* Pages that have moved form a mapping of their own, and the kernel moves only one mapping at a
 * time. So they move in whole pieces, and a slice remembers the seams between its mappings. */
#include "slab/pass.h"

#include "hardening/placement.h"
#include "options/options.h"
#include "region/cause.h"
#include "region/remap.h"

#define PIECE (64 * FFMA_KIB)
enum { SHARE_OF_MAPPINGS = 6 };

_Static_assert(FFMA_HUGE_PAGE / PIECE <= 32, "a slice's seams must fit one word");

/* Each seam costs at most two mappings. */
static void set_seams(ffma_slice_t *slice, uint32_t seams) {
    ffma_ledger_note_seams(&slice->region->pages,
                           __builtin_popcount(seams) - __builtin_popcount(slice->seams));
    slice->seams = seams;
}

/* Only in the window is a hole safe from the kernel. */
static bool can_pass(const ffma_slice_t *slice) {
    return !slice->purged && ffma_slice_can_purge(slice->region) &&
           ffma_placement_in_window(slice->start);
}

bool ffma_slice_pass(ffma_slice_t *slice, ffma_slice_t *heir) {
    const ffma_body_t from = ffma_slice_body(ffma_slice_unit(slice));
    const ffma_body_t to = ffma_slice_body(ffma_slice_unit(heir));
    const size_t resident = slice->huge ? from.length : slice->resident;
    const size_t length =
        ffma_align_down(ffma_min(resident, ffma_min(from.length, to.length)), PIECE);
    /* Only another huge page is worth more than a fresh one. */
    if (!can_pass(slice) || !can_pass(heir) || (heir->huge && !slice->huge) ||
        heir->populated != 0 || ffma_is_scarce() ||
        ffma_pages_stats().mappings > ffma_options.max_mappings / SHARE_OF_MAPPINGS) {
        return true;
    }
    size_t moved = 0;
    for (size_t end = PIECE; end <= length; end += PIECE) {
        if (end < length && (slice->seams >> end / PIECE & 1) == 0) {
            continue;
        }
        set_seams(heir, heir->seams | 1U << moved / PIECE | 1U << end / PIECE % 32);
        if (!ffma_os_move(from.start + moved, end - moved, to.start + moved, end - moved)) {
            /* The refusal may have unmapped the target. */
            if (!ffma_os_replace(to.start + moved, end - moved, true)) {
                ffma_slice_abandon(heir);
                ffma_fail(FFMA_CAUSE_ADDRESS_SPACE);
            }
            break;
        }
        moved = end;
    }
    if (moved == 0) {
        return true;
    }
    heir->populated = heir->resident = (uint32_t)(moved - ffma_min(moved, heir->start - to.start));
    set_seams(slice, slice->seams | 1);
    const bool mended = ffma_os_reserve_at(from.start, moved) == FFMA_RESERVED;
    ffma_pages_t *const pages = &slice->region->pages;
    ffma_ledger_note_writable(pages, ffma_extent_of(pages, from.start, moved), false);
    pages->holed |= !mended;
    return mended;
}

bool ffma_slice_close(ffma_slice_t *slice) {
    ffma_pages_t *const pages = &slice->region->pages;
    const ffma_body_t body = ffma_slice_body(ffma_slice_unit(slice));
    if (slice->seams == 0) {
        ffma_pages_close(pages, body.start, body.length);
        return true;
    }
    const bool mended = ffma_pages_mend(pages, ffma_extent_of(pages, body.start, body.length));
    if (mended) {
        set_seams(slice, 0);
    } else {
        ffma_ledger_note_thinned();
    }
    return mended;
}
