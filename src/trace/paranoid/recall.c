/* A walk is slow because each of its reads waits for the one before. But its result follows from
 * the words that it read, and a program that comes back to the same depth of its stack has mostly
 * come through frames of the same sizes. So this keeps, for each depth, where the last walks read.
 * It reads those places all at once, and looks up a hash of what they hold.
 *
 * Only a real walk enters a hash, which covers places and words alike. So a guess that is wrong, or
 * torn by another thread, finds nothing, and costs only time. */
#include "trace/paranoid/recall.h"

#include "hardening/keys.h"
#include "hardening/placement.h"
#include "trace/trace.h"

enum { DEPTHS = 1 << 11, WAYS = 2, KNOWN_STACKS = 1 << 15, FRAME_ALIGNMENT = 16 };

/* Any thread writes it, with no order. Places count words up from ffma_recall's frame. */
typedef struct guess {
    _Atomic uint16_t count;
    _Atomic uint16_t places[FFMA_TRAIL_PLACES];
} guess_t;

typedef struct tables {
    guess_t guesses[DEPTHS][WAYS];
    /* A hash's high bits, and an id. A release here passes on the stored stack to `look_up`. */
    _Atomic uint64_t known[KNOWN_STACKS];
} tables_t;

/* Set once, at start-up. */
static tables_t *tables;
static uint64_t factors[FFMA_TRAIL_PLACES];

bool ffma_recall_start(void) {
    for (uint64_t i = 0, factor = 0; i < FFMA_TRAIL_PLACES; i++) {
        factors[i] = factor = ffma_fold(factor ^ 0xd1b54a32d192ed03, 0x9e3779b97f4a7c15);
    }
    tables = ffma_placement_map(sizeof *tables);
    return tables != NULL;
}

/* These are summed. Each word has a factor of its own, so the same frames in another order do not
 * collide. An address leaves a word's top bits free for its place. */
FFMA_READS_STACK FFMA_INLINE uint64_t hash_at(const uintptr_t *frame, size_t index, size_t place) {
    return ffma_fold(frame[place] + (place << 48), factors[index]);
}

/* `last` is the highest place that may be read. */
FFMA_READS_STACK FFMA_INLINE uint32_t look_up(const guess_t *guess, const uintptr_t *frame,
                                              size_t last) {
    const size_t count = ffma_min(FFMA_LOAD(guess->count), FFMA_TRAIL_PLACES);
    uint64_t hash = 0;
    for (size_t i = 0; i < count; i++) {
        hash += hash_at(frame, i, ffma_min(FFMA_LOAD(guess->places[i]), last));
    }
    const uint64_t entry =
        atomic_load_explicit(&tables->known[hash % KNOWN_STACKS], memory_order_acquire);
    return (entry ^ hash) < FFMA_TRACE_STACKS ? entry % FFMA_TRACE_STACKS : 0;
}

static bool is_the_same(const guess_t *guess, const ffma_trail_t *trail) {
    size_t same = 0;
    while (same < trail->count && FFMA_LOAD(guess->places[same]) == trail->places[same]) {
        same++;
    }
    return same == trail->count && same == FFMA_LOAD(guess->count);
}

/* A new guess takes the first way, whose guess moves to the second. */
static void keep_guess(guess_t *ways, const ffma_trail_t *trail) {
    if (is_the_same(&ways[0], trail) || is_the_same(&ways[1], trail)) {
        return;
    }
    const uint16_t moved = (uint16_t)ffma_min(FFMA_LOAD(ways[0].count), FFMA_TRAIL_PLACES);
    for (size_t i = 0; i < moved; i++) {
        FFMA_STORE(ways[1].places[i], FFMA_LOAD(ways[0].places[i]));
    }
    FFMA_STORE(ways[1].count, moved);
    for (size_t i = 0; i < trail->count; i++) {
        FFMA_STORE(ways[0].places[i], trail->places[i]);
    }
    FFMA_STORE(ways[0].count, (uint16_t)trail->count);
}

FFMA_READS_STACK FFMA_NOINLINE static uint32_t learn(guess_t *ways, const uintptr_t *frame,
                                                     ffma_walker_t walk) {
    ffma_trail_t trail;
    trail.base = (uintptr_t)frame;
    const uint32_t id = walk(&trail);
    if (id == 0 || trail.count > FFMA_TRAIL_PLACES) {
        return id;
    }
    uint64_t hash = 0;
    for (size_t i = 0; i < trail.count; i++) {
        hash += hash_at(frame, i, trail.places[i]);
    }
    atomic_store_explicit(&tables->known[hash % KNOWN_STACKS],
                          ffma_align_down(hash, FFMA_TRACE_STACKS) | id, memory_order_release);
    keep_guess(ways, &trail);
    return id;
}

FFMA_READS_STACK FFMA_NOINLINE uint32_t ffma_recall(ffma_walker_t walk) {
    /* Asking for this also saves the caller's frame pointer, so no register bears on the walk. */
    const uintptr_t *const frame = __builtin_frame_address(0);
    const size_t depth = ffma_unwind_depth((uintptr_t)frame);
    if (FFMA_UNLIKELY(depth == 0)) {
        return walk(NULL);
    }
    guess_t *const ways = tables->guesses[depth / FRAME_ALIGNMENT % DEPTHS];
    uint32_t id = 0;
    for (size_t way = 0; way < WAYS && id == 0; way++) {
        id = look_up(&ways[way], frame, depth / sizeof *frame - 1);
    }
    if (FFMA_UNLIKELY(id == 0)) {
        id = learn(ways, frame, walk);
    }
    __asm__ volatile("" : "+r"(id)); /* no tail call: the frame must stay for the walk */
    return id;
}
