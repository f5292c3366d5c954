/* A class rests when its thread's other classes have grown by some amount and it has handed
 * out no slot. That amount starts small, and rises each time a class has to fault its pages back
 * in. */
#include "slab/rest.h"

#include "slab/purge.h"
#include "slab/shelf.h"
#include "slab/transfer.h"

/* The bins of smaller slots hold too little to be worth a system call while their thread works. */
#define RESTLESS_SLOT_MAX 256
enum { GROWTH_SHARE = 8 };

/* A light rest is for a thread at work. It spares huge pages, and other threads' slices. */
enum { AWAKE, LIGHT, DEEP };

static size_t rest(ffma_cache_t *cache, ffma_shelf_t *shelf, uint8_t depth) {
    ffma_bin_t *const bin = &cache->bins[shelf->size_class];
    const ffma_quarantine_t *const quarantine = &bin->quarantine;
    if (bin->ready_count != 0) {
        ffma_send_home(cache, bin->ready, bin->ready_count);
        bin->ready_count = 0;
    }
    ffma_lock(&cache->lock);
    const size_t bytes =
        ffma_shelf_purge_around(shelf, quarantine->ring, quarantine->mask + 1, depth == DEEP);
    ffma_unlock(&cache->lock);
    for (uint32_t i = 0; i <= quarantine->mask && depth == DEEP; i++) {
        if (quarantine->ring[i].address != 0) {
            ffma_slot_drop_pages(quarantine->ring[i], shelf->size_class); /* other threads' slots */
        }
    }
    return bytes;
}

/* Changes when a slot is handed out, and seldom otherwise. */
static uint32_t taken_from(const ffma_bin_t *bin) {
    return bin->quarantine.cursor - bin->ready_count;
}

/* A deep rest does not wait for a class to go unused. */
static size_t look_over(ffma_cache_t *cache, uint32_t size_class, uint8_t depth) {
    ffma_shelf_t *const shelf = cache->shelves[size_class];
    const ffma_bin_t *const bin = &cache->bins[size_class];
    if (shelf == NULL) {
        return 0;
    }
    const bool used = taken_from(bin) != shelf->seen_taken;
    if (used || bin->quarantine.cursor != shelf->seen_freed) {
        shelf->resting = AWAKE;
    }
    size_t bytes = 0;
    if (shelf->resting < depth && (depth == DEEP || !used)) {
        bytes = rest(cache, shelf, depth);
        shelf->resting = depth;
    }
    shelf->seen_freed = bin->quarantine.cursor;
    shelf->seen_taken = taken_from(bin);
    return bytes;
}

size_t ffma_cache_rest(ffma_cache_t *cache) {
    size_t bytes = 0;
    for (uint32_t size_class = 0; size_class < FFMA_CLASSES; size_class++) {
        bytes += look_over(cache, size_class, DEEP);
    }
    return bytes;
}

void ffma_cache_note_intake(ffma_cache_t *cache, uint32_t size_class, size_t bytes) {
    ffma_shelf_t *const shelf = cache->shelves[size_class];
    shelf->resting = AWAKE;
    cache->intake += bytes;
    ffma_lock(&cache->lock);
    const size_t regained = ffma_min(bytes, shelf->dropped);
    shelf->dropped -= regained;
    cache->allowance += regained;
    cache->resident += bytes;
    const size_t period = ffma_max(ffma_shelves_allowance(cache), cache->resident / GROWTH_SHARE);
    ffma_unlock(&cache->lock);
    cache->growth += bytes - regained;
    if (cache->growth < period) {
        return;
    }
    cache->growth = 0;
    for (uint32_t other = ffma_class_for(RESTLESS_SLOT_MAX + 1); other < FFMA_CLASSES; other++) {
        if (other != size_class) {
            look_over(cache, other, LIGHT);
        }
    }
    ffma_lock(&cache->lock);
    ffma_shelves_review(cache);
    ffma_unlock(&cache->lock);
}
