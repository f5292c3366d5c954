/* A slice is idle when it is empty, or so sparse that at least half of its memory could go. Idle
 * slices are kept for reuse, up to half of the arena's cache_size; then the oldest give way. */
#include "slab/shelf.h"

#include "options/options.h"
#include "os/host.h"
#include "slab/purge.h"

/* Fractions of cache_size: what a thread may keep idle whatever the others keep, and the most that
 * it can learn to keep while it takes more memory for another class. */
enum { OWN_SHARE = 32, GROWING_SHARE = 4 };
#define ALLOWANCE_MIN (128 * FFMA_KIB)

static ffma_arena_t *arena_of(const ffma_cache_t *cache) {
    return cache->slab->arena;
}

static uint32_t slots_out(const ffma_slice_t *slice) {
    return slice->reached - slice->returned;
}

/* The most memory that the slots which are out can keep resident. */
static size_t pinned_bytes(const ffma_slice_t *slice) {
    return slots_out(slice) * (ffma_slice_slot_size(slice) + 2 * ffma_host.page_size);
}

static void mark_busy(ffma_slice_t *slice) {
    ffma_cache_t *const cache = slice->shelf->cache;
    if (ffma_list_holds(&slice->in_idle)) {
        ffma_list_remove(&slice->in_idle);
        cache->idle -= slice->idle;
        FFMA_SUB(arena_of(cache)->cached, slice->idle);
    }
}

static void mark_if_idle(ffma_slice_t *slice) {
    ffma_cache_t *const cache = slice->shelf->cache;
    if (ffma_list_holds(&slice->in_idle) || 2 * pinned_bytes(slice) > slice->resident) {
        return;
    }
    slice->idle = (uint32_t)ffma_max(slice->resident, ffma_host.page_size);
    ffma_list_append(&cache->idle_slices, &slice->in_idle);
    cache->idle += slice->idle;
    FFMA_ADD(arena_of(cache)->cached, slice->idle);
}

static void note_dropped(ffma_shelf_t *shelf, size_t bytes) {
    shelf->dropped += bytes;
    shelf->cache->resident -= ffma_min(shelf->cache->resident, bytes);
}

/* With a quarter more, for the huge pages that a new class and an old one have only partly used. */
static void note_spare(ffma_cache_t *cache, size_t bytes) {
    cache->spare = ffma_min(cache->spare + bytes + bytes / 4, arena_of(cache)->cache_size / 2);
}

/* Returns about how many bytes went. */
static size_t purge(ffma_slice_t *slice, const ffma_item_t *held, uint32_t count) {
    const size_t before = slice->resident;
    note_spare(slice->shelf->cache, slice->huge ? FFMA_HUGE_PAGE : 0);
    mark_busy(slice);
    const size_t gone = ffma_slice_purge(slice, held, count);
    slice->resident = (uint32_t)ffma_min(before - ffma_min(before, gone), pinned_bytes(slice));
    note_dropped(slice->shelf, gone);
    return before - slice->resident;
}

/* Releases an empty slice, or purges any other. Returns about how many bytes went. */
static size_t give_back(ffma_slice_t *slice, ffma_slice_t *heir) {
    ffma_shelf_t *const shelf = slice->shelf;
    const size_t before = slice->resident;
    if (slots_out(slice) != 0) {
        return purge(slice, NULL, 0);
    }
    mark_busy(slice);
    note_dropped(shelf, before);
    note_spare(shelf->cache, slice->huge ? FFMA_HUGE_PAGE : before);
    if (shelf->growing == slice) {
        shelf->growing = NULL;
    }
    const size_t length = ffma_slice_length(slice);
    shelf->held -= length;
    shelf->cache->held -= length;
    ffma_list_remove(&slice->in_stock);
    ffma_list_remove(&slice->in_cache);
    ffma_slice_release(slice, heir);
    return before;
}

static bool give_back_oldest(ffma_cache_t *cache, ffma_slice_t *heir) {
    ffma_link_t *const link = ffma_list_first(&cache->idle_slices);
    if (link != NULL) {
        give_back(ffma_slice_checked(FFMA_CONTAINER(link, ffma_slice_t, in_idle)), heir);
    }
    return link != NULL;
}

void ffma_shelves_shrink(ffma_cache_t *cache) {
    const ffma_arena_t *const arena = arena_of(cache);
    const size_t own = FFMA_LOAD(cache->parked) ? 0 : arena->cache_size / OWN_SHARE;
    while (cache->idle > own && FFMA_LOAD(arena->cached) > arena->cache_size / 2 &&
           give_back_oldest(cache, NULL)) {
    }
}

size_t ffma_shelves_allowance(const ffma_cache_t *cache) {
    return ALLOWANCE_MIN + ffma_min(cache->allowance, arena_of(cache)->cache_size / GROWING_SHARE);
}

size_t ffma_shelf_purge_around(ffma_shelf_t *shelf, const ffma_item_t *items, uint32_t count,
                               bool all) {
    size_t bytes = 0;
    for (uint32_t i = 0; i < count; i++) {
        ffma_slice_t *const slice =
            items[i].address != 0 ? ffma_slice_find(items[i].address) : NULL;
        uint32_t first = 0;
        while (slice != NULL && first < i && !ffma_slice_holds(slice, items[first].address)) {
            first++;
        }
        if (slice != NULL && slice->shelf == shelf && first == i &&
            (all || !slice->huge || ffma_list_holds(&slice->in_idle))) {
            bytes += purge(slice, items + i, count - i);
        }
    }
    return bytes;
}

void ffma_shelves_review(ffma_cache_t *cache) {
    for (uint32_t size_class = 0; size_class < FFMA_CLASSES; size_class++) {
        ffma_shelf_t *const shelf = cache->shelves[size_class];
        ffma_link_t *const link = shelf != NULL ? ffma_list_first(&shelf->stock) : NULL;
        if (link != NULL && !shelf->drawn) {
            mark_if_idle(ffma_slice_checked(FFMA_CONTAINER(link, ffma_slice_t, in_stock)));
        } else if (link != NULL) {
            shelf->drawn = false;
        }
    }
}

size_t ffma_shelves_trim(ffma_cache_t *cache, bool all) {
    size_t bytes = 0;
    FFMA_LIST_EACH(link, all ? &cache->slices : &cache->idle_slices) {
        ffma_slice_t *const slice =
            ffma_slice_checked(all ? FFMA_CONTAINER(link, ffma_slice_t, in_cache)
                                   : FFMA_CONTAINER(link, ffma_slice_t, in_idle));
        if (!all || slice->changed || slots_out(slice) == 0) {
            bytes += give_back(slice, NULL);
        }
    }
    return bytes;
}

bool ffma_shelf_has_slots(const ffma_shelf_t *shelf) {
    return shelf->growing != NULL || shelf->stock.next != &shelf->stock;
}

void ffma_shelf_lend(ffma_shelf_t *shelf) {
    ffma_slab_t *const slab = shelf->cache->slab;
    if (!shelf->lending && FFMA_LOAD(shelf->cache->parked) && ffma_shelf_has_slots(shelf)) {
        shelf->lending = true;
        ffma_lock(&slab->arena->lock);
        ffma_list_append(&slab->lenders[shelf->size_class], &shelf->in_lenders);
        ffma_unlock(&slab->arena->lock);
    }
}

static void put_in_stock(ffma_slice_t *slice) {
    if (!ffma_list_holds(&slice->in_stock)) {
        ffma_list_append(&slice->shelf->stock, &slice->in_stock);
    }
}

void ffma_shelf_settle(ffma_slice_t *slice, uint32_t count) {
    ffma_cache_t *const cache = slice->shelf->cache;
    cache->out -= count * ffma_slice_slot_size(slice);
    slice->changed = true;
    put_in_stock(slice);
    mark_if_idle(slice);
    ffma_shelf_lend(slice->shelf);
}

/* How many of `available` slots to take, which then count as out. Leaving a few behind would later
 * make a run too short to shuffle. */
static uint32_t count_out(const ffma_slice_t *slice, uint32_t available, uint32_t wanted) {
    const uint32_t count = available < wanted + ffma_options.shuffle ? available : wanted;
    slice->shelf->cache->out += count * ffma_slice_slot_size(slice);
    return count;
}

static uint32_t take_stock(ffma_slice_t *slice, ffma_item_t *items, uint32_t wanted) {
    const uint32_t count = count_out(slice, slice->returned, wanted);
    ffma_slice_take_returned(slice, items, count);
    slice->shelf->drawn = true;
    mark_busy(slice);
    if (slice->returned == 0) {
        ffma_list_remove(&slice->in_stock);
    }
    return count;
}

static void note_growth(ffma_slice_t *slice) {
    mark_busy(slice);
    if (slice->reached == slice->count) {
        slice->shelf->growing = NULL;
    }
}

uint32_t ffma_shelf_take(ffma_shelf_t *shelf, ffma_item_t *items, uint32_t wanted) {
    uint32_t taken = 0;
    ffma_link_t *link = NULL;
    while (taken < wanted && (link = ffma_list_first(&shelf->stock)) != NULL) {
        ffma_slice_t *const slice =
            ffma_slice_checked(FFMA_CONTAINER(link, ffma_slice_t, in_stock));
        taken += take_stock(slice, items + taken, wanted - taken);
        if (slice->returned != 0) {
            return taken;
        }
    }
    if (taken < ffma_options.shuffle && taken < wanted && shelf->growing != NULL) {
        ffma_slice_t *const slice = ffma_slice_checked(shelf->growing);
        /* A class that has hardly been used takes few at first. */
        const size_t few = shelf->held > ffma_slice_length(slice) ? wanted : slice->reached / 4;
        const size_t most = ffma_max(few - few % ffma_options.shuffle, ffma_options.shuffle);
        const uint32_t count = count_out(slice, slice->count - slice->reached,
                                         (uint32_t)ffma_min(wanted - taken, most));
        shelf->intake +=
            ffma_slice_take_new(slice, items + taken, count) * ffma_slice_slot_size(slice);
        note_growth(slice);
        taken += count;
    }
    return taken;
}

static void stock(ffma_slice_t *slice, uint32_t count) {
    if (count != 0) {
        ffma_slice_stock(slice, count);
        put_in_stock(slice);
        slice->changed = true;
    }
    note_growth(slice);
}

bool ffma_shelf_grow(ffma_shelf_t *shelf) {
    ffma_cache_t *const cache = shelf->cache;
    const size_t surplus = cache->idle - ffma_min(cache->idle, ffma_shelves_allowance(cache));
    ffma_slice_t *const slice = ffma_slice_open(shelf, cache->spare + surplus >= FFMA_HUGE_PAGE);
    if (slice == NULL) {
        return false;
    }
    const size_t length = ffma_slice_length(slice);
    shelf->growing = slice;
    shelf->held += length;
    cache->held += length;
    ffma_list_append(&cache->slices, &slice->in_cache);
    /* Memory that other classes have left idle gives way, so that the peak does not count both. One
     * slice that passes its pages on is enough. */
    const size_t keep = cache->idle - ffma_min(surplus, length);
    while (cache->idle > keep && slice->populated == 0 && give_back_oldest(cache, slice)) {
    }
    cache->spare -= ffma_min(cache->spare, length);
    if (slice->huge) {
        stock(slice, slice->count);
        shelf->intake += length;
    }
    return true;
}

void ffma_shelf_warm(ffma_shelf_t *shelf, size_t bytes) {
    size_t left = bytes / ffma_classes[shelf->size_class].slot_size;
    while (left > 0) {
        const size_t held = shelf->held;
        if (shelf->growing == NULL && !ffma_shelf_grow(shelf)) {
            return;
        }
        ffma_slice_t *const slice = shelf->growing;
        size_t count = (shelf->held - held) / ffma_classes[shelf->size_class].slot_size;
        if (slice != NULL) { /* otherwise it is a huge page, and in stock already */
            count = ffma_min(left, slice->count - slice->reached);
            stock(slice, (uint32_t)count);
        }
        left -= ffma_min(left, count);
    }
}
