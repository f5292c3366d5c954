/* The journal only raises suspicion. It is the walk of the whole heap that reports, as that knows
 * how to tell damage from another thread's call in progress.
 *
 * Addresses are kept complemented, so that they hide no leak. */
#include "check/journal.h"

#include "guarded/paranoid/spare.h"
#include "hardening/placement.h"
#include "heap/fork.h"
#include "heap/inspect.h"
#include "heap/registry.h"
#include "os/numa.h"
#include "os/signals.h"
#include "region/lookup.h"
#include "slab/check.h"

enum {
    MOST_TOUCHED = 1 << 16,
    MOST_OLDER = 1 << 12,
    OLDER_AN_INPUT = 8,
    /* A walk of the whole heap waits for this many inputs and calls for each block that it saw. */
    WORK_A_BLOCK = 64,
};

/* Atomic fields are written by any thread, with relaxed order. A block whose note is lost in a race
 * waits for its free, or for a walk of the whole heap. */
typedef struct journal {
    _Atomic uint32_t touched_count;
    _Atomic uintptr_t balance; /* the sum of the addresses allocated, less those freed */
    _Atomic bool has_slots;
    ffma_cells_t *cells; /* the usual guarded ones, which have a list of their own */
    size_t older_count;
    size_t older_turn;
    size_t work_until_walk;
    uintptr_t older[MOST_OLDER];
    _Atomic uintptr_t touched[MOST_TOUCHED];
} journal_t;

static _Atomic(journal_t *) journal; /* set once; a release here publishes it to `note` */

typedef enum condition { GONE, LISTED, LIVE, SUSPECT } condition_t;

static void keep_as_older(journal_t *self, uintptr_t start) {
    const size_t place =
        self->older_count < MOST_OLDER ? self->older_count++ : self->older_turn++ % MOST_OLDER;
    self->older[place] = ~start;
}

static void adopt(void *self, const ffma_block_t *block) {
    keep_as_older(self, block->start);
}

void ffma_journal_start(void) {
    journal_t *const self = FFMA_LOAD(journal) == NULL ? ffma_placement_map(sizeof *self) : NULL;
    if (self != NULL) {
        ffma_lock(&ffma_registry_lock);
        ffma_heap_state_t *const heap = ffma_registry_default();
        ffma_unlock(&ffma_registry_lock);
        self->cells = heap != NULL ? &heap->homes[ffma_numa_current()].guarded : NULL;
        ffma_inspect_live(adopt, self);
        self->work_until_walk = (self->older_count + 1) * WORK_A_BLOCK;
        atomic_store_explicit(&journal, self, memory_order_release);
    }
}

static void note(uintptr_t start, ffma_tier_t tier, bool allocated) {
    journal_t *const self = atomic_load_explicit(&journal, memory_order_acquire);
    if (self == NULL) {
        return;
    }
    FFMA_STORE(self->balance, FFMA_LOAD(self->balance) + (allocated ? start : -start));
    if (tier == FFMA_TIER_SLAB) {
        FFMA_STORE(self->has_slots, true);
    } else if (!allocated) {
        return; /* its pages fault, or are a spare's */
    }
    const uint32_t count = FFMA_LOAD(self->touched_count);
    if (count < MOST_TOUCHED) {
        FFMA_STORE(self->touched[count], ~start);
        FFMA_STORE(self->touched_count, count + 1);
    }
}

void ffma_journal_allocated(uintptr_t start, ffma_tier_t tier) {
    note(start, tier, true);
}

void ffma_journal_freed(uintptr_t start, ffma_tier_t tier) {
    note(start, tier, false);
}

static condition_t condition_of_slot(const ffma_view_t *view, uintptr_t start) {
    const ffma_slot_t slot = ffma_slot_at(view, start);
    if (!ffma_slot_is_sound(&slot)) {
        return GONE; /* with its slice */
    }
    if (ffma_is_live(ffma_slot_status(&slot))) {
        return ffma_slot_find_damage(&slot) != 0 ? SUSPECT : LIVE;
    }
    return ffma_slot_status(&slot) == FFMA_FREED &&
                   ffma_slot_find_writes(&slot, ffma_slot_length(&slot), view->shape) != 0
               ? SUSPECT
               : GONE;
}

/* Needs every lock, so that no page is closed meanwhile. */
static condition_t condition_of(const journal_t *self, uintptr_t start) {
    ffma_view_t view;
    if (!ffma_lookup(start, &view)) {
        return GONE;
    }
    if (ffma_shape_tier(view.shape) == FFMA_TIER_SLAB) {
        return condition_of_slot(&view, start);
    }
    const ffma_cell_t *const cell = ffma_cell_of(ffma_unit_at(&view, start));
    if (cell == NULL || !ffma_is_live(cell->status) || cell->start != start) {
        return GONE;
    }
    const bool is_listed = ffma_shape_tier(view.shape) == FFMA_TIER_GUARDED &&
                           &ffma_home_of_region(view.region)->guarded == self->cells;
    return ffma_cell_find_damage(cell) != 0 ? SUSPECT : is_listed ? LISTED : LIVE;
}

/* A canary of a whole page, read for each input, would push the target out of the cache. */
static bool is_damaged_nearby(const ffma_cell_t *cell) {
    ffma_cell_t nearby = *cell;
    nearby.lean = true;
    return ffma_cell_find_damage(&nearby) != 0;
}

/* These need only one lock, and no search. Each goes to the back of the list when checked. */
static bool suspects_listed(ffma_cells_t *cells) {
    bool suspects = false;
    ffma_lock(&cells->arena->lock);
    for (size_t left = ffma_min(cells->live_count, OLDER_AN_INPUT); left > 0; left--) {
        ffma_link_t *const link = cells->live.next;
        suspects |= is_damaged_nearby(ffma_cell_checked(FFMA_CONTAINER(link, ffma_cell_t, by_age)));
        ffma_list_remove(link);
        ffma_list_append(&cells->live, link);
    }
    ffma_unlock(&cells->arena->lock);
    return suspects;
}

static bool suspects_older(journal_t *self) {
    for (size_t left = ffma_min(self->older_count, OLDER_AN_INPUT); left > 0; left--) {
        uintptr_t *const entry = &self->older[self->older_turn % self->older_count];
        const condition_t condition = condition_of(self, ~*entry);
        if (condition == SUSPECT) {
            return true;
        }
        if (condition != LIVE) {
            *entry = self->older[--self->older_count];
        }
        self->older_turn++;
    }
    return false;
}

static bool suspects_touched(journal_t *self, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const uintptr_t start = ~FFMA_LOAD(self->touched[i]);
        const condition_t condition = condition_of(self, start);
        if (condition == SUSPECT) {
            return true;
        }
        if (condition == LIVE) {
            keep_as_older(self, start);
        }
    }
    return false;
}

/* Whether the whole heap should be walked. */
static bool calls_for_a_walk(journal_t *self) {
    const size_t count = FFMA_LOAD(self->touched_count);
    /* A free has checked each block of an input that freed them all. */
    const bool has_remains = FFMA_LOAD(self->balance) != 0 || FFMA_LOAD(self->has_slots);
    FFMA_STORE(self->touched_count, 0);
    FFMA_STORE(self->balance, 0);
    FFMA_STORE(self->has_slots, false);
    bool suspects = self->cells != NULL && suspects_listed(self->cells);
    if (has_remains || self->older_count != 0) {
        ffma_hold_all_locks();
        suspects |= suspects_older(self) || (has_remains && suspects_touched(self, count));
        ffma_release_all_locks();
    }
    self->work_until_walk -= ffma_min(self->work_until_walk, 1 + count);
    return suspects || count == MOST_TOUCHED || self->work_until_walk == 0;
}

void ffma_journal_check(const char *operation, bool everything, bool may_be_crashing) {
    journal_t *const self = FFMA_LOAD(journal);
    ffma_block_t block;
    const uintptr_t written = ffma_spares_settle(&block);
    const bool walks = self == NULL || calls_for_a_walk(self) || everything;
    if ((written == 0 && !walks) || (may_be_crashing && ffma_os_is_handling_crash())) {
        return;
    }
    if (written != 0) {
        ffma_report_write_after_free(operation, written, &block);
    }
    const size_t blocks = ffma_inspect_verify_blocks(operation);
    if (self != NULL) {
        self->work_until_walk = (blocks + 1024) * WORK_A_BLOCK;
    }
}
