/* A cache's slices: which one serves the next slots, and which go back to the kernel. Everything
 * needs the cache's lock. */
#ifndef FFMA_SLAB_SHELF_H
#define FFMA_SLAB_SHELF_H

#include "slab/types.h"

/* Takes about `wanted` slots from slices that the shelf has: fewer if it lacks them,
 * and up to a shuffle's width more to finish a slice. Returns how many. */
uint32_t ffma_shelf_take(ffma_shelf_t *shelf, ffma_item_t *items, uint32_t wanted);

bool ffma_shelf_has_slots(const ffma_shelf_t *shelf);

/* Adds a slice to a shelf that has no slots left. */
bool ffma_shelf_grow(ffma_shelf_t *shelf);

/* Makes `bytes` of slots resident and ready in stock, as far as memory allows. */
void ffma_shelf_warm(ffma_shelf_t *shelf, size_t bytes);

/* Files a slice after `count` slots have been put back in it. */
void ffma_shelf_settle(ffma_slice_t *slice, uint32_t count);

/* Offers a parked cache's shelf to other threads, if it has slots. */
void ffma_shelf_lend(ffma_shelf_t *shelf);

/* Gives idle slices' memory back until the cache is within its share of cache_size. */
void ffma_shelves_shrink(ffma_cache_t *cache);

/* What a growing cache may keep of memory that it is not using. */
size_t ffma_shelves_allowance(const ffma_cache_t *cache);

/* Gives back the free pages of the shelf's slices that hold any of `items`, which the caller has
 * in quarantine, and the pages of those slots too. A huge page is broken up only if it is idle, or
 * given `all`. Returns about how many bytes. */
size_t ffma_shelf_purge_around(ffma_shelf_t *shelf, const ffma_item_t *items, uint32_t count,
                               bool all);

/* A slice is busy while its shelf draws on it. This files those that were not since the last call.
 */
void ffma_shelves_review(ffma_cache_t *cache);

/* Gives back idle slices or, given `all`, every page that holds no slot that is out. Returns about
 * how many bytes. */
size_t ffma_shelves_trim(ffma_cache_t *cache, bool all);

#endif
