/* A parked cell waits for a random number of further frees in its class. A carried frame and a
 * parked region are ready at once, as their old addresses go to the quarantine of closed cells. The
 * cache gets half of its arena's cache_size; the slab tier has the other half. */
#include "large/warm.h"

#include "hardening/placement.h"
#include "hardening/random.h"
#include "large/frame.h"
#include "options/options.h"
#include "region/cause.h"

enum {
    /* A cell that this many allocations have passed over is not worth keeping. */
    STALE_AFTER = 1024,
    CANDIDATES = 8, /* compared in each class */
    /* Regions' pages fit any other region, so they are all of one class. */
    REGIONS = FFMA_CELL_CLASSES - 1,
    GROWTH_FACTOR = 3, /* a growing block would like pages for this many times its size */
    SHRINK_PAGES = 5,  /* closing pages interrupts other processors, which costs as much as these */
};
#define KEPT_MAX FFMA_GIB /* in one cell */

void ffma_warm_init(ffma_warm_t *warm) {
    ffma_list_init(&warm->by_age);
    ffma_list_init(&warm->spares);
    for (uint32_t size_class = 0; size_class < FFMA_CELL_CLASSES; size_class++) {
        ffma_list_init(&warm->classes[size_class].cells);
    }
}

static uint32_t class_of(size_t length) {
    return length > FFMA_FRAMED_MAX ? REGIONS : ffma_cell_class(length);
}

/* Huge pages cost no more to get anew than to zero. A region that is paged may have had anything
 * mapped over it, and one outside the window could lose its address as its pages leave. */
static bool suits(const ffma_cell_t *cell, size_t budget) {
    if (ffma_cell_kind(cell) != FFMA_CELL_ALONE) {
        return class_of(cell->held) != REGIONS && cell->held <= budget / 4;
    }
    return class_of(cell->held) == REGIONS && cell->held <= budget &&
           !ffma_cell_pages(cell)->huge && !cell->paged && ffma_placement_in_window(cell->start) &&
           !ffma_is_scarce();
}

/* An aligned block may not start where the next one would. */
bool ffma_warm_can_keep(const ffma_cells_t *cells, const ffma_cell_t *cell) {
    return FFMA_KEEPS_WARM_PAGES && cell->size != 0 &&
           suits(cell, ffma_min(cells->arena->cache_size / 2, KEPT_MAX)) &&
           (ffma_cell_is_frame(cell) || cell->start == ffma_unit_start(cell->unit)) &&
           ffma_pages_are_plain(ffma_cell_pages(cell)) && !ffma_pages_short_of_mappings();
}

bool ffma_warm_churns(const ffma_warm_t *warm, size_t length) {
    return warm->classes[class_of(length)].churns;
}

void ffma_warm_note_free(ffma_warm_t *warm, size_t length) {
    warm->classes[class_of(length)].frees++;
}

void ffma_warm_take_out(ffma_warm_t *warm, ffma_cell_t *cell) {
    if (!ffma_is_live(cell->status)) {
        ffma_list_remove(&cell->by_age);
    }
    ffma_list_remove(&cell->by_class);
    warm->bytes -= cell->kept;
    cell->kept = 0;
}

static ffma_cell_t *oldest(const ffma_warm_t *warm) {
    ffma_link_t *const idle = ffma_list_first(&warm->by_age);
    ffma_link_t *const live = ffma_list_first(&warm->spares);
    ffma_cell_t *const one = idle != NULL ? FFMA_CONTAINER(idle, ffma_cell_t, by_age) : NULL;
    ffma_cell_t *const other = live != NULL ? FFMA_CONTAINER(live, ffma_cell_t, by_class) : NULL;
    return one == NULL || (other != NULL && (int32_t)(other->cached_at - one->cached_at) < 0)
               ? other
               : one;
}

static void evict(ffma_warm_t *warm, ffma_cells_t *cells, ffma_cell_t *cell) {
    ffma_warm_take_out(warm, ffma_cell_checked(cell));
    if (ffma_is_live(cell->status)) {
        ffma_frame_drop_spares(cell);
    } else {
        ffma_frame_close(cells, cell);
    }
}

void ffma_warm_shrink(ffma_warm_t *warm, ffma_cells_t *cells, size_t bytes) {
    for (ffma_cell_t *cell = oldest(warm); cell != NULL && warm->bytes > bytes;
         cell = oldest(warm)) {
        evict(warm, cells, cell);
    }
}

static void count_in(ffma_warm_t *warm, ffma_cells_t *cells, ffma_cell_t *cell, size_t bytes) {
    cell->cached_at = warm->clock;
    cell->kept = (uint32_t)bytes;
    warm->bytes += bytes;
    ffma_warm_shrink(warm, cells, cells->arena->cache_size / 2);
}

void ffma_warm_put(ffma_warm_t *warm, ffma_cells_t *cells, ffma_cell_t *cell) {
    const bool stays = ffma_cell_kind(cell) < FFMA_CELL_ALONE;
    const size_t bytes = ffma_cell_is_frame(cell) ? ffma_frame_reach(cell) : cell->held;
    ffma_warm_class_t *const home = &warm->classes[stays ? ffma_cell_kind(cell) : class_of(bytes)];
    cell->due = ++home->frees;
    if (stays) {
        cell->due +=
            1 + (uint32_t)ffma_random_shared_below(ffma_max(ffma_options.quarantine / 8, 2));
    }
    ffma_list_append(&warm->by_age, &cell->by_age);
    ffma_list_append(home->cells.next, &cell->by_class);
    count_in(warm, cells, cell, bytes);
}

void ffma_warm_put_spares(ffma_warm_t *warm, ffma_cells_t *cells, ffma_cell_t *cell) {
    const size_t reach = ffma_cell_is_frame(cell) ? ffma_frame_reach(cell) : 0;
    if (reach > cell->held) {
        ffma_list_append(&warm->spares, &cell->by_class);
        count_in(warm, cells, cell, reach - cell->held);
    }
}

/* How badly a cell suits a block of `length` bytes that would like pages for `wish`. */
static size_t misfit(const ffma_cell_t *cell, size_t length, size_t wish) {
    return (cell->kept > length ? SHRINK_PAGES * ffma_host.page_size : length - cell->kept) +
           ffma_max(cell->kept, wish) - ffma_min(cell->kept, wish);
}

/* An ordinary cell has no spare pages, so one that is much bigger would only waste its own. */
static bool can_serve(const ffma_cell_t *cell, size_t length) {
    return ffma_cell_kind(cell) == FFMA_CELL_ALONE ||
           (length <= ffma_cell_limit(cell) - cell->start &&
            (ffma_cell_is_frame(cell) || ffma_cell_kind(cell) <= class_of(length) + 1));
}

/* Fitting a cell from the next class up or down costs less than faulting in a whole block. */
ffma_cell_t *ffma_warm_find(const ffma_warm_t *warm, const ffma_request_t *request) {
    const size_t length = ffma_page_up(request->size);
    const size_t wish = ffma_frame_wants_spares(request)
                            ? ffma_max(ffma_min(GROWTH_FACTOR * length, FFMA_FRAMED_MAX), length)
                            : length;
    const uint32_t last = (uint32_t)ffma_min(class_of(wish) + 1, REGIONS);
    ffma_cell_t *best = NULL;
    for (uint32_t near = class_of(length) - (class_of(length) > 0); near <= last; near++) {
        const ffma_warm_class_t *const home = &warm->classes[near];
        uint32_t seen = 0;
        FFMA_LIST_EACH(link, &home->cells) {
            ffma_cell_t *const cell =
                ffma_cell_checked(FFMA_CONTAINER(link, ffma_cell_t, by_class));
            if ((int32_t)(home->frees - cell->due) < 0) {
                continue;
            }
            if (can_serve(cell, length) &&
                (best == NULL || misfit(cell, length, wish) < misfit(best, length, wish))) {
                best = cell;
            }
            if (++seen == CANDIDATES) {
                break;
            }
        }
    }
    return best;
}

ffma_cell_t *ffma_warm_take(ffma_warm_t *warm, ffma_cells_t *cells, const ffma_request_t *request) {
    ffma_warm_class_t *const home = &warm->classes[class_of(ffma_page_up(request->size))];
    home->churns = home->frees != 0;
    warm->clock++;
    ffma_cell_t *const cell = ffma_warm_find(warm, request);
    if (cell != NULL) {
        ffma_warm_take_out(warm, cell);
        return cell;
    }
    ffma_cell_t *const stale = oldest(warm);
    if (stale != NULL && warm->clock - stale->cached_at > STALE_AFTER) {
        evict(warm, cells, stale);
    }
    return NULL;
}
