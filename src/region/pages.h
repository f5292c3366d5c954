/* A guarded reservation whose pages are opened and closed in ranges. A closed page faults and costs
 * no memory. This module alone decides how: by a guard marker, by PROT_NONE, or, when mappings run
 * short or the kernel refuses both, not at all, which is counted as a thinned guard.
 *
 * The caller serialises all calls on one reservation. Ranges are whole pages inside it. */
#ifndef FFMA_REGION_PAGES_H
#define FFMA_REGION_PAGES_H

#include "region/ledger.h"

uint64_t ffma_source_seal(const ffma_source_t *source);

/* Ordinary memory from the kernel. */
FFMA_HIDDEN extern const ffma_source_t ffma_plain_source;

/* Reserves `length` closed bytes at a random multiple of `alignment`. `pages` must not move. */
bool ffma_pages_reserve(ffma_pages_t *pages, size_t length, size_t alignment,
                        const ffma_source_t *source);

/* Unmaps it all. */
void ffma_pages_release(ffma_pages_t *pages);

/* Makes a closed range readable, writable and zero. On failure it stays closed. */
bool ffma_pages_open(ffma_pages_t *pages, uintptr_t start, size_t length);

/* Drops a range's contents and closes it. It cannot fail: at worst the range is zeroed. */
void ffma_pages_close(ffma_pages_t *pages, uintptr_t start, size_t length);

/* Closes a range as PROT_NONE, whatever that costs in mappings. False if it was only zeroed. */
bool ffma_pages_close_with_protection(ffma_pages_t *pages, ffma_extent_t range);

/* Gives pages that have just become writable the treatment that their source asks for. */
bool ffma_pages_treat(const ffma_pages_t *pages, ffma_extent_t range);

/* Undoes a program's mprotect, and its advice on forks and dumps, for a range that is open or
 * marked. Returns false if the range is not all there. It reads only that range's part of the
 * ledger, so the range's holder needs no lock. */
bool ffma_pages_take_back(const ffma_pages_t *pages, uintptr_t start, size_t length);

/* A block that ends at a page boundary has no canary, so if the page there was left open it gets a
 * fence: canary bytes at its start. These set that, erase it, and find its first changed byte or 0.
 */
void ffma_pages_set_fence(const ffma_pages_t *pages, uintptr_t page);
void ffma_pages_erase_fence(const ffma_pages_t *pages, uintptr_t page);
uintptr_t ffma_pages_find_in_fence(const ffma_pages_t *pages, uintptr_t page);

/* Gives up a closed tail; and adds one, if the addresses after the reservation are free. */
bool ffma_pages_shorten(ffma_pages_t *pages, size_t length);
bool ffma_pages_lengthen(ffma_pages_t *pages, size_t length);

/* Locks a secret reservation again in the child of a fork. */
bool ffma_pages_relock(ffma_pages_t *pages);

/* Takes the faults of an open range now, in one call where the kernel can. Contents are kept. */
void ffma_pages_populate(uintptr_t start, size_t length);

#endif
