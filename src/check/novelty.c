/* What an input does is reduced to features, each a bit in a table. A feature is marked as seen
 * only when an input that has it gets the effort, so one that finds the time spent stays new.
 *
 * Time is kept as credit, which grows by a share of the time used, up to a limit. The newer an
 * input is, the less credit it needs, so the newest are never crowded out. */
#include "check/novelty.h"

#include <string.h>

#include "check/coverage.h"
#include "hardening/keys.h"
#include "hardening/scrub.h"
#include "os/paranoid/trial.h"

enum {
    /* A site's features share a cache line: a bit for each size, for itself, for its blocks being
     * bytes, for its trial, and for each site that came before it. All but the sizes are hashed. */
    SITES = 1 << 16,
    SIZE_BITS = 192,
    OWN_BITS = 32,
    TRUST_BITS = 32,
    STEP_BITS = 224,
    SITE_BITS = SIZE_BITS + OWN_BITS + 2 * TRUST_BITS + STEP_BITS,
    FEATURE_BITS = SITES * SITE_BITS,
    PATTERN_BITS = 1 << 20,
    EDGES = 1 << 20, /* later ones share */
    MOST_PENDING = 64,
    EXACT_SIZES = 64,
    SMALLEST_VECTOR = 16,
    INPUTS_A_TICK = 32,  /* the clock is a system call */
    COST_OF_CLOSING = 2, /* to open new cells in place of the closed ones takes as long again */
    FULL_CREDIT = 8 * 1000 * 1000,
};

/* Of each effort: it gets one part in so many of the time. */
static const int64_t shares[FFMA_EFFORTS] = {[FFMA_EFFORT_CLOSING] = 16, [FFMA_EFFORT_EXACT] = 64};

typedef uint8_t lanes_t __attribute__((vector_size(16)));
typedef uint64_t halves_t __attribute__((vector_size(16)));

/* What has been seen of so many edges. */
typedef struct edges {
    lanes_t ranges; /* a bit for each range of counts that the engines tell apart */
    lanes_t tried;  /* all ones once a trial has taken it */
} edges_t;

enum { EDGE_GROUPS = EDGES / sizeof(lanes_t) };

typedef enum level {
    NOTHING_NEW,
    NEW_PATTERN, /* a set of edges and sites, each of them known */
    NEW_DETAIL,  /* a size at a site, or a step from one site to another */
    NEW_GROUND,  /* a site, or coverage for which the engine keeps the input */
} level_t;

/* Atomic fields are written by any thread, with relaxed order. A lost update costs one check more
 * or less. */
typedef struct record {
    int64_t credit[FFMA_EFFORTS];
    size_t pattern_count;
    _Atomic bool needs_alignment;
    _Alignas(SITE_BITS / 8) _Atomic uint8_t features[FEATURE_BITS / 8];
    _Atomic uint8_t patterns[PATTERN_BITS / 8];
    edges_t edges[EDGE_GROUPS];
} record_t;

static record_t *record;
static int64_t counted_until; /* the child of a fork starts its clock again */

static struct {
    _Atomic level_t level;
    _Atomic uint64_t last_site;
    _Atomic uint64_t sites; /* a bit for each, by its hash */
    _Atomic uint32_t pending_count;
    _Atomic uint64_t pending[MOST_PENDING];
    _Atomic uint32_t untried_count; /* sites that seem to hold bytes */
    _Atomic uint64_t untried[MOST_PENDING];
    uint64_t edges; /* a hash of their set */
    bool has_coverage;
    bool has_inexact_edge;
    uint64_t number;
} input;

void ffma_novelty_start(void) {
    if (record == NULL) {
        record = ffma_os_map_shared(sizeof *record);
    }
}

static bool has(const _Atomic uint8_t *bits, uint64_t index) {
    return (FFMA_LOAD(bits[index / 8]) >> index % 8 & 1) != 0;
}

static void put(_Atomic uint8_t *bits, uint64_t index) {
    FFMA_STORE(bits[index / 8], (uint8_t)(FFMA_LOAD(bits[index / 8]) | 1U << index % 8));
}

static void raise_to(level_t level) {
    if (FFMA_LOAD(input.level) < level) {
        FFMA_STORE(input.level, level);
    }
}

static void earn_credit(void) {
    const int64_t now = ffma_os_time_used();
    const int64_t passed = now >= counted_until ? now - counted_until : now;
    for (size_t effort = 0; effort < FFMA_EFFORTS; effort++) {
        const int64_t kept = record->credit[effort];
        record->credit[effort] =
            (kept < FULL_CREDIT ? kept : FULL_CREDIT) + passed / shares[effort];
    }
    counted_until = now;
}

void ffma_novelty_begin(void) {
    FFMA_STORE(input.level, NOTHING_NEW);
    FFMA_STORE(input.last_site, 0);
    FFMA_STORE(input.sites, 0);
    FFMA_STORE(input.pending_count, 0);
    FFMA_STORE(input.untried_count, 0);
    input.has_coverage = input.has_inexact_edge = false;
    if (record != NULL && input.number++ % INPUTS_A_TICK == 0) {
        earn_credit();
    }
}

FFMA_INLINE bool note(uint64_t feature, level_t level) {
    if (FFMA_LIKELY(has(record->features, feature))) {
        return false;
    }
    raise_to(level);
    const uint32_t count = FFMA_LOAD(input.pending_count);
    if (level == NEW_GROUND) {
        put(record->features, feature); /* it is sure to get the effort */
    } else if (count < MOST_PENDING) {
        FFMA_STORE(input.pending[count], feature);
        FFMA_STORE(input.pending_count, count + 1);
    }
    return true;
}

/* Small sizes count one by one, and the rest by their magnitude and whether they are odd. */
static uint64_t size_feature(size_t size) {
    return size <= EXACT_SIZES ? size : EXACT_SIZES + 2 * (size_t)ffma_log2(size) + size % 2;
}

bool ffma_novelty_note_call(uint64_t site, size_t size) {
    if (record == NULL) {
        return false;
    }
    const uint64_t sizes = site % SITES * SITE_BITS;
    const uint64_t steps = sizes + SITE_BITS - STEP_BITS;
    bool is_new = note(sizes + SIZE_BITS + site / SITES % OWN_BITS, NEW_GROUND);
    is_new |= note(steps + FFMA_LOAD(input.last_site) % STEP_BITS, NEW_DETAIL);
    if (size != FFMA_NOVELTY_FREE) {
        is_new |= note(sizes + size_feature(size), NEW_DETAIL);
    }
    FFMA_STORE(input.last_site, site);
    FFMA_STORE(input.sites, FFMA_LOAD(input.sites) | (uint64_t)1 << (site >> 58));
    return is_new;
}

bool ffma_novelty_takes_unaligned(uint64_t site, size_t size) {
    if (record == NULL || FFMA_LOAD(record->needs_alignment)) {
        return false;
    }
    const uint64_t trust =
        site % SITES * SITE_BITS + SIZE_BITS + OWN_BITS + site / SITES % TRUST_BITS;
    if (has(record->features, trust)) {
        return true;
    }
    const uint32_t count = FFMA_LOAD(input.untried_count);
    if (size < SMALLEST_VECTOR && size % 2 != 0 && count < MOST_PENDING) {
        FFMA_STORE(input.untried[count], trust);
        FFMA_STORE(input.untried_count, count + 1);
    }
    return false;
}

bool ffma_novelty_awaits_trial(void) {
    for (size_t i = 0; i < FFMA_LOAD(input.untried_count); i++) {
        const uint64_t trust = FFMA_LOAD(input.untried[i]);
        if (!has(record->features, trust) && !has(record->features, trust + TRUST_BITS)) {
            return true;
        }
    }
    return false;
}

static void mark_untried(size_t past_trust) {
    for (size_t i = 0; i < FFMA_LOAD(input.untried_count); i++) {
        put(record->features, FFMA_LOAD(input.untried[i]) + past_trust);
    }
}

void ffma_novelty_trust_sites(void) {
    mark_untried(0);
}

void ffma_novelty_note_trial(bool went_well) {
    if (record != NULL && !went_well) {
        FFMA_STORE(record->needs_alignment, true);
    }
    mark_untried(TRUST_BITS);
}

FFMA_INLINE bool is_any(lanes_t lanes) {
    return (((halves_t)lanes)[0] | ((halves_t)lanes)[1]) != 0;
}

/* Counts of 1, 2 and 3, then from 4, 8, 16, 32 and 128. Each step adds the last bit to itself. */
FFMA_INLINE lanes_t range_bits(lanes_t counts) {
    lanes_t bits = (lanes_t)(counts != 0) & 1;
    bits += (lanes_t)(counts >= 2) & 1;
    bits += (lanes_t)(counts >= 3) & 2;
    bits += (lanes_t)(counts >= 4) & 4;
    bits += (lanes_t)(counts >= 8) & 8;
    bits += (lanes_t)(counts >= 16) & 16;
    bits += (lanes_t)(counts >= 32) & 32;
    return bits + ((lanes_t)(counts >= 128) & 64);
}

/* Calls `visit` for each group of counters that are not all 0. A branch for each counter would be
 * mispredicted for most edges that an input takes. */
FFMA_INLINE void each_group(void (*visit)(size_t group, lanes_t counts)) {
    const ffma_counters_t *files = NULL;
    const size_t file_count = ffma_coverage_files(&files);
    size_t group = 0;
    for (const ffma_counters_t *file = files; file < files + file_count; file++) {
        for (size_t at = 0; at < file->count; at += sizeof(lanes_t), group++) {
            lanes_t counts = {0};
            if (FFMA_LIKELY(file->count - at >= sizeof counts)) {
                __builtin_memcpy(&counts, file->start + at, sizeof counts);
            } else {
                memcpy(&counts, file->start + at, file->count - at);
            }
            if (is_any(counts)) {
                visit(group % EDGE_GROUPS, counts);
            }
        }
    }
}

FFMA_INLINE void note_group(size_t group, lanes_t counts) {
    edges_t *const seen = &record->edges[group];
    const lanes_t taken = (lanes_t)(counts != 0);
    const lanes_t ranges = range_bits(counts);
    input.edges = input.edges * 0xbf58476d1ce4e5b9 +
                  ffma_fold(((halves_t)taken)[0] ^ (0x9e3779b97f4a7c15 + group),
                            ((halves_t)taken)[1] ^ 0xd1b54a32d192ed03);
    input.has_inexact_edge |= is_any(taken & ~seen->tried);
    if (FFMA_UNLIKELY(is_any(ranges & ~seen->ranges))) {
        seen->ranges |= ranges;
        raise_to(NEW_GROUND);
    }
}

FFMA_INLINE void mark_group_tried(size_t group, lanes_t counts) {
    record->edges[group].tried |= (lanes_t)(counts != 0);
}

static uint64_t pattern(void) {
    return ffma_fold(input.edges ^ 0x9e3779b97f4a7c15,
                     FFMA_LOAD(input.sites) ^ 0xd1b54a32d192ed03) %
           PATTERN_BITS;
}

void ffma_novelty_note_coverage(void) {
    if (record != NULL) {
        input.edges = 0;
        input.has_coverage = true;
        each_group(note_group);
        if (!has(record->patterns, pattern())) {
            raise_to(NEW_PATTERN);
        }
    }
}

static void mark_seen(void) {
    for (size_t i = 0; i < FFMA_LOAD(input.pending_count); i++) {
        put(record->features, FFMA_LOAD(input.pending[i]));
    }
    if (!input.has_coverage) {
        return;
    }
    /* A table that filled up would call everything old. */
    if (++record->pattern_count % (PATTERN_BITS / 8) == 0) {
        ffma_scrub_fill((uintptr_t)record->patterns, sizeof record->patterns, 0);
    }
    put(record->patterns, pattern());
}

bool ffma_novelty_earns(ffma_effort_t effort) {
    static const int64_t needed[] = {[NOTHING_NEW] = FULL_CREDIT - FULL_CREDIT / 4,
                                     [NEW_PATTERN] = FULL_CREDIT / 2,
                                     [NEW_DETAIL] = 0,
                                     [NEW_GROUND] = INT64_MIN};
    if (record == NULL) {
        return false;
    }
    level_t level = FFMA_LOAD(input.level);
    if (effort == FFMA_EFFORT_EXACT) {
        level = ffma_novelty_awaits_trial() ? NEW_GROUND
                : input.has_inexact_edge    ? NEW_DETAIL
                                            : NOTHING_NEW;
    }
    if (record->credit[effort] < needed[level]) {
        return false;
    }
    if (effort == FFMA_EFFORT_EXACT) {
        each_group(mark_group_tried);
    } else {
        mark_seen();
    }
    return true;
}

void ffma_novelty_charge(ffma_effort_t effort, int64_t nanoseconds) {
    if (record != NULL) {
        nanoseconds *= effort == FFMA_EFFORT_CLOSING ? COST_OF_CLOSING : 1;
        /* New ground is paid for only so far, or a big corpus would leave nothing for hours. */
        const int64_t left = record->credit[effort] - nanoseconds;
        const bool forgiven = effort == FFMA_EFFORT_CLOSING && FFMA_LOAD(input.level) == NEW_GROUND;
        record->credit[effort] = forgiven && left < -FULL_CREDIT / 4 ? -FULL_CREDIT / 4 : left;
    }
}
