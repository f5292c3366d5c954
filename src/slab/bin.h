/* A cache's bins, and the gate in front of them.
 *
 * Only the cache's thread uses its bins, between entering and leaving, with no atomic instruction.
 * A visitor, which holds the slab's `visitors` lock, may have them while that thread is elsewhere.
 * The thread marks itself busy and then sees that the gate is open; the visitor closes the gate and
 * then sees that the thread is not busy. Each needs a barrier between its two steps.
 *
 * On x86-64 a barrier would be a large part of malloc, so the visitor pays for both. The gate has a
 * page to itself, which the thread writes to after marking itself busy. The visitor closes it by
 * discarding the page. The kernel cannot do that until every earlier write to the page has landed,
 * and with it the mark; after it, the gate reads as zero. */
#ifndef FFMA_SLAB_BIN_H
#define FFMA_SLAB_BIN_H

#include "slab/types.h"

/* Returns whether the gate is open. Call ffma_bins_leave either way. */
FFMA_INLINE bool ffma_bins_try_enter(ffma_cache_t *cache) {
#ifdef __x86_64__
    FFMA_STORE(cache->activity, FFMA_BINS_BUSY);
    atomic_store_explicit(&cache->gate.knock, true, memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
#else
    atomic_store(&cache->activity, FFMA_BINS_BUSY);
#endif
    return atomic_load(&cache->gate.open);
}

/* Released to ffma_bins_take_over. */
FFMA_INLINE void ffma_bins_leave(ffma_cache_t *cache) {
    atomic_store_explicit(&cache->activity, FFMA_BINS_USED, memory_order_release);
}

/* Enters, after waiting for any visitor. */
void ffma_bins_enter(ffma_cache_t *cache);

/* For a visitor: whether the bins are its own until it lets go of its lock. It never waits. */
bool ffma_bins_take_over(ffma_cache_t *cache);

/* For a visitor: whether the thread has entered since this was last asked. */
bool ffma_bins_were_used(ffma_cache_t *cache);

FFMA_INLINE ffma_item_t ffma_bin_top(const ffma_bin_t *bin) {
    return bin->ready[bin->ready_count - 1];
}

FFMA_INLINE void ffma_bin_pop(ffma_bin_t *bin, size_t slot_size) {
    /* Below an empty stack lies the quarantine's ring, so there is always an item to read. */
    const ffma_item_t next = (bin->ready + --bin->ready_count)[-1];
    __builtin_prefetch((const void *)next.record, 1);
    __builtin_prefetch((const void *)next.address, 1);
    __builtin_prefetch((const void *)(next.address + slot_size - 1), 1);
}

/* Puts a freed slot in quarantine, and makes ready the one that leaves. There must be room. */
FFMA_INLINE void ffma_bin_put(ffma_bin_t *bin, ffma_item_t item, uint32_t chance) {
    const ffma_item_t leaving = ffma_quarantine_swap(&bin->quarantine, item, chance);
    bin->ready[bin->ready_count] = leaving;
    bin->ready_count += leaving.address != 0;
}

/* The fast way to do that. Returns false, having changed nothing, if the bin needs attention. */
FFMA_INLINE bool ffma_bin_try_put(ffma_cache_t *cache, uint32_t size_class, ffma_item_t item) {
    ffma_bin_t *const bin = &cache->bins[size_class];
    const bool can = ffma_bins_try_enter(cache) && bin->ready_count < bin->fast_limit &&
                     cache->random.next < FFMA_RANDOM_BUFFER;
    if (FFMA_LIKELY(can)) {
        ffma_bin_put(bin, item, cache->random.bytes[cache->random.next++]);
    }
    ffma_bins_leave(cache);
    return can;
}

/* The same, but the slot is the next to be used, with no quarantine. */
FFMA_INLINE bool ffma_bin_try_return(ffma_cache_t *cache, uint32_t size_class, ffma_item_t item) {
    ffma_bin_t *const bin = &cache->bins[size_class];
    const bool can = ffma_bins_try_enter(cache) && bin->ready_count < bin->fast_limit;
    if (can) {
        bin->ready[bin->ready_count++] = item;
    }
    ffma_bins_leave(cache);
    return can;
}

#endif
