/* The system calls on memory. None changes errno; ranges are whole pages. */
#ifndef FFMA_OS_MEMORY_H
#define FFMA_OS_MEMORY_H

#include "os/base.h"

typedef enum ffma_reserve_result {
    FFMA_RESERVED,
    FFMA_RESERVE_TAKEN,   /* that address cannot be had, but another may */
    FFMA_RESERVE_NO_ROOM, /* a limit on address space or on mappings */
} ffma_reserve_result_t;

/* Reserves inaccessible pages at exactly `address`, replacing nothing. */
ffma_reserve_result_t ffma_os_reserve_at(uintptr_t address, size_t length);

/* Reserves inaccessible pages where the kernel likes; 0 on failure. */
uintptr_t ffma_os_reserve(size_t length);

bool ffma_os_unmap(uintptr_t address, size_t length);

/* Replaces our own pages with fresh ones, dropping their contents and all advice. */
bool ffma_os_replace(uintptr_t address, size_t length, bool accessible);
bool ffma_os_replace_hugetlb(uintptr_t address, size_t length);

bool ffma_os_protect(uintptr_t address, size_t length, bool accessible);

/* Makes whole pages read-only, such as those of a struct that starts with FFMA_OWN_PAGES. */
bool ffma_os_freeze(void *object, size_t size);

/* Moves pages over our own range at `to`, which may be longer. `from` ends up unmapped. */
bool ffma_os_move(uintptr_t from, size_t from_length, uintptr_t to, size_t to_length);

/* Whether our own range is a single mapping, not counting its last page. */
bool ffma_os_is_one_mapping(uintptr_t address, size_t length);

bool ffma_os_lock_pages(uintptr_t address, size_t length);

typedef enum ffma_advice {
    FFMA_ADVISE_DISCARD,
    FFMA_ADVISE_POPULATE,
    FFMA_ADVISE_GUARD,
    FFMA_ADVISE_UNGUARD,
    FFMA_ADVISE_HUGE,
    FFMA_ADVISE_NOT_HUGE,
    FFMA_ADVISE_NO_DUMP,
    FFMA_ADVISE_WIPE_ON_FORK,
} ffma_advice_t;

/* Always false under an emulator that would only claim success. */
bool ffma_os_advise(uintptr_t address, size_t length, ffma_advice_t advice);

#endif
