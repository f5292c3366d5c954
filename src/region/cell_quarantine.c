/* Closed cells wait here before their addresses are used again. Big cells wait apart, and each
 * counts for only a share of their queue, so no one free can push many others out. A wait is
 * counted in frees, as cells whose pages were kept may arrive late, and many at once. */
#include "hardening/random.h"
#include "region/cause.h"
#include "region/cell.h"
#include "region/zone.h"

/* The address space that a queue may hold; and that of ordinary cells, when it is scarce. */
#define QUEUE_BYTES FFMA_GIB
#define ORDINARY_MAX (8 * FFMA_MIB)
enum { OLDEST_FEW = 8, BIG_CELLS_MIN = 8 };

static size_t weight_of(const ffma_cell_t *cell) {
    return ffma_min(cell->unit.region->stride, QUEUE_BYTES / BIG_CELLS_MIN);
}

static bool is_big(const ffma_cell_t *cell) {
    return cell->unit.region->stride > ORDINARY_MAX;
}

void ffma_cells_count_free(ffma_cells_t *cells, const ffma_cell_t *cell) {
    cells->quarantines[is_big(cell)].frees++;
}

/* Sends one of the `few` oldest cells back to its pool, unless it may wait and is not yet due. */
static bool end_one(ffma_cell_queue_t *queue, size_t few, bool may_wait) {
    ffma_link_t *link = ffma_list_first(&queue->cells);
    for (uint64_t skip = few > 1 ? ffma_random_shared_below(few) : 0; skip > 0; skip--) {
        link = ffma_list_next(&queue->cells, link);
    }
    const ffma_cell_t *const cell = ffma_cell_checked(FFMA_CONTAINER(link, ffma_cell_t, by_age));
    if (may_wait && (int32_t)(queue->frees + OLDEST_FEW - cell->due) < 0) {
        return false;
    }
    ffma_list_remove(link);
    queue->count--;
    queue->bytes -= weight_of(cell);
    ffma_pool_give(cell->unit);
    return true;
}

void ffma_cell_quarantine(ffma_cells_t *cells, ffma_cell_t *cell) {
    if (cell->status == FFMA_UNUSED) { /* no block has had the address since it last waited */
        ffma_pool_give(cell->unit);
        return;
    }
    if (cell->unit.region->zone != NULL) {
        ffma_zone_hold_unit(cell->unit);
        return;
    }
    const bool big = is_big(cell);
    ffma_cell_queue_t *const queue = &cells->quarantines[big];
    cell->due = queue->frees + (uint32_t)cells->quarantine_limit;
    ffma_list_append(&queue->cells, &cell->by_age);
    queue->count++;
    queue->bytes += weight_of(cell);
    ffma_scarcity_review();
    const bool sparing = ffma_is_scarce() || cells->arena->source.supply != NULL;
    const size_t most_bytes = !sparing ? QUEUE_BYTES : big ? 0 : ORDINARY_MAX;
    while ((queue->count > cells->quarantine_limit || queue->bytes > most_bytes) &&
           end_one(queue, ffma_min(queue->count / 2, OLDEST_FEW), queue->bytes <= most_bytes)) {
    }
}

void ffma_cells_flush(ffma_cells_t *cells) {
    for (size_t i = 0; i < FFMA_COUNT(cells->quarantines); i++) {
        while (cells->quarantines[i].count > 0) {
            end_one(&cells->quarantines[i], 1, false);
        }
    }
}
