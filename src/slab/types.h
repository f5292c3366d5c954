/* The slab tier's structures.
 *
 *     slab    the tier within one arena
 *     cache   one thread's part of a slab; when the thread exits it is parked for another to adopt
 *     bin     a cache's free slots of one class: those in quarantine, and those ready to hand out
 *     shelf   a cache's slices of one class
 *     slice   a run of equal slots between guard pages; it stays on one shelf until it is released
 *     inbox   a cache's lock-free queue of slots that other threads send home
 *
 * A slot goes from its slice to a bin, to the program, to the bin of whichever thread frees it, and
 * when that bin overflows, home to its slice. A cache's bins are behind a gate (bin.h), and its
 * shelves under its lock, so another thread can empty and release both while it sleeps. */
#ifndef FFMA_SLAB_TYPES_H
#define FFMA_SLAB_TYPES_H

#include "hardening/random.h"
#include "region/pool.h"
#include "slab/record.h"

enum { FFMA_INBOX_SIZE = 512, FFMA_CACHE_LINE = 64 };

typedef struct ffma_slab {
    ffma_arena_t *arena;
    ffma_lock_t *visitors; /* held by whoever is in another thread's bins */
    /* Under the arena's lock. */
    ffma_pool_t *pools[FFMA_CLASSES];
    ffma_pool_t *huge_pools[FFMA_CLASSES];
    ffma_link_t lenders[FFMA_CLASSES]; /* shelves of parked caches that have free slots */
} ffma_slab_t;

typedef struct ffma_slice {
    /* Constant from opening to release. */
    ffma_region_t *region;
    struct ffma_shelf *shelf;
    uintptr_t start;   /* of its first slot */
    uintptr_t records; /* of the same */
    uint32_t count;
    uint32_t size_class;
    uint64_t seal;

    /* Under the lock of the shelf's cache. */
    uint32_t reached;   /* slots below this have records, and have been out at least once */
    uint32_t returned;  /* how many of those are back */
    uint32_t populated; /* bytes from `start` that are known to be in memory */
    uint32_t resident;  /* an estimate, in bytes */
    uint32_t idle;      /* what it adds to its cache's `idle` */
    uint32_t salt;      /* for records that are written afresh, so that old canaries stay stale */
    uint32_t origin;    /* returned slots are taken from this one up, and then from the first */
    uint32_t seams;     /* a bit for each piece of its body that starts a mapping: see pass.c */
    bool huge;          /* it is still one huge page */
    bool purged;        /* some of its slots may be dormant, or have lost their records */
    bool changed;       /* slots have come back since it was purged */
    ffma_link_t in_cache;
    ffma_link_t in_stock;
    ffma_link_t in_idle;
    uint64_t bits[]; /* a bit for each word of the bitmap, then a bit for each returned slot */
} ffma_slice_t;

typedef struct ffma_shelf {
    struct ffma_cache *cache;
    uint32_t size_class;

    /* Under the cache's lock. */
    bool lending;          /* it is among the lenders, or a borrower has just taken it off */
    bool drawn;            /* slots have been taken from its stock since the last review */
    ffma_link_t stock;     /* slices with returned slots */
    ffma_slice_t *growing; /* the slice that has slots beyond `reached`, if any */
    size_t held;           /* bytes of slices */
    size_t intake;         /* bytes of new slots, until the bin's thread has counted them */
    size_t dropped;        /* bytes that it gave back, and has not yet taken in again */

    /* Behind the gate. */
    uint32_t seen_freed; /* the bin's counts at the last look */
    uint32_t seen_taken;
    uint8_t resting; /* how deeply it has rested since they last changed; 0 for not at all */

    ffma_link_t in_lenders; /* under the arena's lock */
    ffma_item_t items[];    /* the storage of the class's bin */
} ffma_shelf_t;

/* All zeros until the class is first used. */
typedef struct ffma_bin {
    ffma_item_t *ready; /* a stack */
    uint32_t ready_count;
    uint32_t fast_limit; /* a free takes the slow path from this count up */
    ffma_quarantine_t quarantine;
} ffma_bin_t;

/* A ring that any thread adds to, and that is emptied under the cache's lock. A sender claims
 * places by moving `tail`, and then fills them; a place that holds 0 is not filled yet. */
typedef struct ffma_inbox {
    _Alignas(FFMA_CACHE_LINE) _Atomic uint64_t tail;
    _Atomic uint64_t head; /* released after places are cleared, acquired by senders */
    _Atomic size_t bytes;  /* sent since it was last emptied */
    _Alignas(FFMA_CACHE_LINE) _Atomic uintptr_t places[FFMA_INBOX_SIZE]; /* released by senders */
} ffma_inbox_t;

enum { FFMA_BINS_QUIET, FFMA_BINS_BUSY, FFMA_BINS_USED };

/* It lies at the end of its page, as a load is slow after a store to the same offset in another. */
typedef struct ffma_gate {
    _Alignas(FFMA_MIN_PAGE) char padding[FFMA_MIN_PAGE - 2];
    _Atomic bool knock;
    _Atomic bool open;
} ffma_gate_t;

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): shared fields get their own lines
typedef struct ffma_cache {
    ffma_gate_t gate;

    /* Behind the gate. */
    _Atomic uint32_t activity; /* FFMA_BINS_* */
    _Alignas(sizeof(ffma_bin_t)) ffma_bin_t bins[FFMA_CLASSES];
    size_t growth; /* bytes taken in since the bins were last looked over */

    /* Its thread's alone. */
    size_t intake;         /* bytes taken in that the heap layer has not heard of */
    uintptr_t fast_handle; /* of its heap, if allocation may take the fast path */
    size_t alignment;      /* the least that its heap gives */
    size_t size_max;       /* the most that its heap asks of this tier */
    uint64_t until_sample;
    ffma_random_t random;

    /* Constant. */
    ffma_slab_t *slab;
    bool limited; /* its slots count against a limit */

    _Atomic size_t credit; /* see credit.h; it orders nothing */

    /* Under the heap layer's lock. */
    _Atomic(struct ffma_cache *) *_Atomic holder; /* where its thread keeps it; NULL if parked */
    ffma_link_t in_home;
    ffma_link_t in_parked;
    uint64_t seen_at; /* by its arena's intake */
    bool closed;      /* the gate has stayed closed since a visitor closed it */

    /* Under `lock`. Its thread may read `shelves` without it, and any thread `parked`. */
    _Alignas(FFMA_CACHE_LINE) ffma_lock_t lock;
    _Atomic bool parked;
    size_t out;       /* bytes of slots that are not in their slices */
    size_t held;      /* bytes of slices */
    size_t resident;  /* an estimate: what it has taken in, less what it has given back */
    size_t spare;     /* memory that it has given up lately, and not yet taken again */
    size_t idle;      /* resident bytes of slices that are empty or nearly so */
    size_t allowance; /* what it has learnt to keep, by needing again what it gave back */
    ffma_link_t slices;
    ffma_link_t idle_slices; /* longest idle first */
    ffma_shelf_t *shelves[FFMA_CLASSES];

    ffma_inbox_t inbox;
} ffma_cache_t;

#endif
