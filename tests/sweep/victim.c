/* Every function that handles the victim's real address has a frame of its own, which is wiped. */
#include "sweep/victim.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { ROUNDS = 4, BATCH_MAX = 2048 };
#define SLOT_MAX (128 * KIB)

APART void forget_stack(void) {
    char frames[32 * KIB];
    memset(test_opaque(frames), 0, sizeof frames);
    test_opaque(frames);
}

static void *allocate(ffma_heap_t *heap, size_t size) {
    void *block = heap != NULL ? ffma_heap_alloc(heap, size) : ffma_mem_alloc(size);
    CHECK_THAT(block != NULL, "%zu bytes", size);
    return block;
}

APART static uintptr_t allocate_disguised(ffma_heap_t *heap, size_t size) {
    return ~(uintptr_t)allocate(heap, size);
}

/* It is not the first slot of its region, whose address any free there has in its registers. */
victim_t make_victim(ffma_heap_t *heap, size_t size) {
    const size_t tries = size < KIB ? 2048 : size < 2 * MIB ? 256 : 128;
    victim_t victim = {allocate_disguised(heap, size), size, heap, tries, false, false};
    for (size_t i = 0; i < 8 && size <= SLOT_MAX && ~(victim.disguised | ~(size_t)4095) <= 64;
         i++) {
        victim.disguised = allocate_disguised(heap, size);
    }
    forget_stack();
    return victim;
}

APART static void free_disguised(const victim_t *victim, void *volatile *place) {
    if (place != NULL) {
        *place = address_of(victim);
    }
    ffma_mem_free(address_of(victim));
}

void free_victim(const victim_t *victim) {
    free_disguised(victim, NULL);
    forget_stack();
}

victim_t freed_victim(size_t size, void *volatile *place) {
    const victim_t victim = make_victim(NULL, size);
    free_disguised(&victim, place);
    forget_stack();
    return victim;
}

/* Only a sweep leaves a freed block waiting. */
void await_passes(size_t count) {
    const uint64_t goal = stats_of(NULL)->sweep_passes + count;
    const ffma_stats_t *stats = NULL;
    size_t tries = 0;
    do {
        CHECK_THAT(tries++ < 10000, "no pass ends");
        forget_stack(); /* the statistics walk the heap, and leave addresses */
        ffma_mem_free(test_opaque(allocate(NULL, 24 * MIB)));
        stats = stats_of(NULL);
    } while (stats->sweep_passes < goal && (stats->sweep_bytes_waiting | stats->sweep_passes) != 0);
}

APART bool is_unmapped(const victim_t *victim) {
    const uintptr_t page = (uintptr_t)address_of(victim) & ~(test_page_size() - 1);
    if (victim->slice_may_go && !test_can_read((void *)page)) {
        return true;
    }
    return syscall(SYS_msync, page, test_page_size(), MS_ASYNC) != 0 && errno == ENOMEM;
}

/* A block may start elsewhere in the victim's slot or cell, so any overlap counts. */
static bool overlaps(const victim_t *victim, uintptr_t disguised) {
    const size_t apart = disguised > victim->disguised ? disguised - victim->disguised
                                                       : victim->disguised - disguised;
    return apart == 0 || apart < victim->size;
}

APART static bool is_handed_out(const victim_t *victim, size_t count) {
    static uintptr_t batch[BATCH_MAX];
    bool found = false;
    for (size_t i = 0; i < count; i++) {
        batch[i] = allocate_disguised(victim->heap, victim->size);
        found |= overlaps(victim, batch[i]);
        if (victim->is_filled) {
            memset((void *)~batch[i], 1, victim->size);
        }
    }
    for (size_t i = 0; i < count; i++) {
        ffma_mem_free((void *)~batch[i]);
    }
    return found;
}

static uint64_t live_slots(const ffma_stats_t *stats) {
    return stats->total.blocks - stats->large.blocks - stats->guarded.blocks;
}

/* The lowest free slots are reused first, and a slow pass lets a class grow, so a batch of any one
 * size may never reach the victim. This takes slots, and keeps them, until the class needs another
 * slice; and then one more batch, for those that the thread had ready. */
APART static bool is_among_free_slots(const victim_t *victim) {
    bool found = false;
    bool has_run_out = false;
    for (bool is_last = victim->size > SLOT_MAX; !is_last && !found;) {
        const ffma_stats_t before = *stats_of(victim->heap);
        for (size_t i = 0; i < victim->tries / ROUNDS; i++) {
            found |= overlaps(victim, allocate_disguised(victim->heap, victim->size));
        }
        const ffma_stats_t *const after = stats_of(victim->heap);
        is_last = has_run_out || live_slots(after) == live_slots(&before);
        has_run_out = after->total.slices > before.total.slices;
    }
    forget_stack();
    return found;
}

bool comes_back(const victim_t *victim) {
    bool back = false;
    for (size_t round = 0; round < ROUNDS && !back; round++) {
        await_passes(1);
        back = is_unmapped(victim);
        forget_stack();
        const size_t count = victim->is_filled ? 1 : victim->tries / ROUNDS;
        for (size_t tried = 0; tried < victim->tries / ROUNDS && !back; tried += count) {
            back = is_handed_out(victim, count) || is_unmapped(victim);
        }
        forget_stack();
    }
    return back || is_among_free_slots(victim);
}

/* A block that has been pointed to may have to sit out four passes in a row. No free in its region
 * comes between them, as that has addresses near the block's in its registers. */
void check_comes_back(const victim_t *victim) {
    await_passes(6);
    CHECK_THAT(comes_back(victim) || comes_back(victim), "it stayed away with no pointer to it");
}

void check_held_by(const victim_t *victim, void *volatile *place) {
    CHECK_THAT(!comes_back(victim), "it was reused while a pointer to it remained");
    *place = NULL;
    check_comes_back(victim);
}

bool sweep_is_whole(void) {
    return !test_is_emulated() && access("/proc/thread-self/pagemap", R_OK) == 0;
}
