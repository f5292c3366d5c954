/* A freed block whose address the test knows, but holds only in disguise. */
#ifndef FFMA_TESTS_SWEEP_VICTIM_H
#define FFMA_TESTS_SWEEP_VICTIM_H

#include "heaps/heaps.h"

#define APART __attribute__((noinline))
#define SLOTS_ONLY "sweep=on:guard_memory=0"

/* It has no padding, which could carry most of an old pointer. */
typedef struct victim {
    uintptr_t disguised; /* the complement of its address */
    size_t size;
    ffma_heap_t *heap;  /* NULL for the default one */
    size_t tries;       /* allocations that would bring it back from any fixed quarantine */
    uint32_t is_filled; /* as the blocks that follow it must then be, to come from the same place */
    uint32_t slice_may_go; /* so it also counts as back once its page is closed */
} victim_t;

/* The caller must not keep the result, and should call forget_stack after it has returned. */
static inline char *address_of(const victim_t *victim) {
    return test_opaque((char *)~test_opaque_size(victim->disguised));
}

/* Wipes the dead part of the stack. */
void forget_stack(void);

/* Allocates a victim. The second also stores a pointer to it, and frees it. */
victim_t make_victim(ffma_heap_t *heap, size_t size);
victim_t freed_victim(size_t size, void *volatile *place);

void free_victim(const victim_t *victim);

/* Frees other blocks until `count` more passes have ended. With the sweep off it does nothing. */
void await_passes(size_t count);

/* Whether its address has been given back to the kernel. */
bool is_unmapped(const victim_t *victim);

/* Whether, through many passes and allocations of its size, its address is handed out again or
 * given back to the kernel. */
bool comes_back(const victim_t *victim);

void check_comes_back(const victim_t *victim);

/* Checks that it stays away until `*place` is cleared, and then comes back. */
void check_held_by(const victim_t *victim, void *volatile *place);

/* Whether the kernel lets the sweep see all that it should. An emulator does not. */
bool sweep_is_whole(void);

static inline void need_real_kernel(void) {
    if (!sweep_is_whole()) {
        test_skip("this needs a pagemap, and no emulator");
    }
}

#endif
