/* Counts the blocks of each call site. Sites are told apart by a 64-bit key and never share a count
 * by accident of hashing, which would make a run depend on the addresses of its code.
 *
 * Any thread writes any field, with relaxed order. A lost update costs a guard more or less. */
#include "check/sites.h"

#include "hardening/keys.h"
#include "hardening/placement.h"
#include "options/options.h"
#include "trace/trace.h"

enum {
    MOST_SITES = 1 << 15,
    BUCKETS = 2 * MOST_SITES,
    /* Stands for unknown stacks, and for all sites past the limit. 0 means "none yet". */
    SHARED_SITE = 1,
    /* Past the allowance, a site's nth block is guarded with a chance of TAIL in n. */
    TAIL = 32,
    /* In each input, a site's first frees close their blocks, and then a tail of as many. */
    CLOSINGS = 4,
};

typedef struct site {
    _Atomic uint64_t key;
    _Atomic uint32_t blocks;    /* since its allowance was renewed */
    _Atomic uint32_t held;      /* live guarded blocks */
    _Atomic uint64_t round;     /* of its last allocation */
    _Atomic uint64_t frees;     /* in the low half, during the round in the high half */
    _Atomic uint64_t guarded;   /* all that it has ever allocated, with guard pages */
    _Atomic uint64_t unguarded; /* and without */
} site_t;

typedef struct table {
    _Atomic uint64_t round; /* counts resets */
    _Atomic uint32_t added;
    _Atomic uint16_t buckets[BUCKETS]; /* a release here publishes the key to find_or_add */
    _Atomic uint16_t of_stack[FFMA_TRACE_STACKS];
    site_t sites[MOST_SITES];
} table_t;

/* NULL if there was no memory for it. */
static table_t *table;
static _Atomic bool ignores_seed;

void ffma_sites_start(void) {
    table = ffma_placement_map(sizeof *table);
}

static bool counts_sites(void) {
    return table != NULL;
}

static uint64_t key_of(uint32_t stack) {
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    const uintptr_t *frames = NULL;
    const size_t count = ffma_min(ffma_trace_frames(stack, &frames), FFMA_SITE_FRAMES);
    uint64_t key = golden_ratio;
    for (size_t i = 0; i < count; i++) {
        key = ffma_fold(key ^ frames[i], golden_ratio);
    }
    return key;
}

static uint16_t add(uint64_t key) {
    if (FFMA_LOAD(table->added) >= MOST_SITES) {
        return SHARED_SITE;
    }
    const uint32_t index = SHARED_SITE + 1 + FFMA_ADD(table->added, 1);
    if (index >= MOST_SITES) {
        return SHARED_SITE;
    }
    FFMA_STORE(table->sites[index].key, key);
    return (uint16_t)index;
}

/* At most half of the buckets are ever filled, so the search ends. */
static uint16_t find_or_add(uint64_t key) {
    for (uint64_t at = key;; at++) {
        _Atomic uint16_t *bucket = &table->buckets[at % BUCKETS];
        uint16_t index = atomic_load_explicit(bucket, memory_order_acquire);
        if (index == 0) {
            const uint16_t added = add(key);
            if (added == SHARED_SITE ||
                atomic_compare_exchange_strong_explicit(bucket, &index, added, memory_order_acq_rel,
                                                        memory_order_acquire)) {
                return added;
            }
        }
        if (FFMA_LOAD(table->sites[index].key) == key) {
            return index;
        }
    }
}

/* The first answer stands, so that a block's hold and drop go to one site. */
FFMA_COLD static uint16_t learn_site(uint32_t stack) {
    const uint16_t found = find_or_add(key_of(stack));
    uint16_t earlier = 0;
    return atomic_compare_exchange_strong_explicit(&table->of_stack[stack], &earlier, found,
                                                   memory_order_relaxed, memory_order_relaxed)
               ? found
               : earlier;
}

FFMA_INLINE site_t *site_of(uint32_t stack) {
    if (stack == 0 || stack >= FFMA_TRACE_STACKS) {
        return &table->sites[SHARED_SITE];
    }
    const uint16_t index = FFMA_LOAD(table->of_stack[stack]);
    return &table->sites[(FFMA_LIKELY(index != 0) ? index : learn_site(stack)) % MOST_SITES];
}

/* Counts one more block, and returns how many came before it. */
static uint32_t count_block(site_t *site, bool hoards) {
    const uint64_t round = FFMA_LOAD(table->round);
    uint32_t blocks = FFMA_LOAD(site->blocks);
    if (FFMA_LOAD(site->round) != round) {
        FFMA_STORE(site->round, round);
        /* A site whose blocks outlive an input, like a fuzzer's corpus, would in time take every
         * guard if each input gave it more. */
        blocks = hoards ? (uint32_t)ffma_max(blocks, FFMA_SITE_ALLOWANCE) : 0;
    }
    FFMA_STORE(site->blocks, blocks + (blocks < UINT32_MAX));
    return blocks;
}

/* A number below `bound` that looks random, and depends on nothing else. */
static uint32_t scatter(uint32_t bound) {
    const uint64_t mixed = ffma_fold(bound ^ 0xd1b54a32d192ed03, 0x9e3779b97f4a7c15);
    return (uint32_t)((uint32_t)mixed * (uint64_t)bound >> 32);
}

bool ffma_sites_choose(uint32_t stack, ffma_random_t *random, bool scarce) {
    const uint32_t rate = (uint32_t)ffma_options.guard_rate;
    if (rate != 0) {
        return rate == 1 || ffma_random_below(random, rate) == 0;
    }
    if (!counts_sites()) {
        return false;
    }
    site_t *site = site_of(stack);
    const bool hoards = FFMA_LOAD(site->held) >= FFMA_SITE_RATION;
    const uint32_t before = count_block(site, hoards);
    if (scarce && hoards) {
        return false;
    }
    return before < FFMA_SITE_ALLOWANCE ||
           (FFMA_LOAD(ignores_seed) ? scatter(before) : ffma_random_below(random, before)) < TAIL;
}

void ffma_sites_ignore_seed(void) {
    FFMA_STORE(ignores_seed, true);
}

bool ffma_sites_choose_to_close(uint32_t stack) {
    if (!counts_sites()) {
        return true;
    }
    site_t *const site = site_of(stack);
    const uint64_t first = FFMA_LOAD(table->round) << 32;
    const uint64_t last = FFMA_LOAD(site->frees);
    const uint64_t frees = (last ^ first) >> 32 == 0 ? last : first;
    FFMA_STORE(site->frees, frees + 1);
    return scatter((uint32_t)frees) < CLOSINGS;
}

bool ffma_sites_holds_few(uint32_t stack) {
    return counts_sites() && FFMA_LOAD(site_of(stack)->held) < FFMA_SITE_RATION;
}

uint64_t ffma_sites_key(uint32_t stack) {
    return counts_sites() ? FFMA_LOAD(site_of(stack)->key) : 0;
}

void ffma_sites_count(uint32_t stack, ffma_tier_t tier) {
    if (!counts_sites()) {
        return;
    }
    site_t *const site = site_of(stack);
    if (tier == FFMA_TIER_SLAB) {
        FFMA_STORE(site->unguarded, FFMA_LOAD(site->unguarded) + 1);
        return;
    }
    FFMA_ADD(site->guarded, 1);
    if (tier == FFMA_TIER_GUARDED) {
        FFMA_ADD(site->held, 1);
    }
}

void ffma_sites_drop(uint32_t stack) {
    if (counts_sites()) {
        FFMA_SUB(site_of(stack)->held, 1);
    }
}

void ffma_sites_reset(void) {
    if (counts_sites()) {
        FFMA_ADD(table->round, 1);
    }
}

ffma_site_totals_t ffma_sites_totals(void) {
    ffma_site_totals_t totals = {0};
    const size_t end = counts_sites()
                           ? ffma_min(SHARED_SITE + 1 + (size_t)FFMA_LOAD(table->added), MOST_SITES)
                           : 0;
    for (size_t index = SHARED_SITE; index < end; index++) {
        const uint64_t guarded = FFMA_LOAD(table->sites[index].guarded);
        const uint64_t unguarded = FFMA_LOAD(table->sites[index].unguarded);
        totals.blocks += guarded + unguarded;
        totals.guarded_blocks += guarded;
        totals.sites += guarded + unguarded != 0;
        totals.guarded_sites += guarded != 0;
        totals.full_sites += guarded != 0 && unguarded == 0;
    }
    return totals;
}
