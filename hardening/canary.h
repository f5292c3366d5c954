/* Canaries: bytes that start exactly where a block ends. One depends on its block's address, and on
 * a salt that changes each time that address is handed out, so a canary that leaks is soon stale.
 */
#ifndef FFMA_HARDENING_CANARY_H
#define FFMA_HARDENING_CANARY_H

#include "hardening/keys.h"
#include "hardening/scrub.h"

/* A canary opens with this byte and then a zero. No text in ASCII or UTF-8 holds the first, so a
 * string that overruns by one always changes it. The second ends the read of a string that has no
 * terminator, before any secret. */
enum { FFMA_CANARY_OPENING = 0xC1, FFMA_CANARY_SIZE = 8 };

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a word's low byte must come first");

FFMA_INLINE uint64_t ffma_canary_secret(uintptr_t start, uint64_t salt) {
    return ffma_fold(start ^ ffma_keys.canary[0], salt ^ ffma_keys.canary[1]);
}

/* The one-word canary of a slot's block: the opening, five secret bytes, and a zero, which may be
 * the byte before the next block. */
FFMA_INLINE uint64_t ffma_canary_word(uintptr_t start, uint64_t salt) {
    return (ffma_canary_secret(start, salt) & 0x00FFFFFFFFFF0000U) | FFMA_CANARY_OPENING;
}

FFMA_INLINE void ffma_canary_set(uintptr_t start, size_t size, uint64_t salt) {
    *(ffma_word_t *)(start + size) = ffma_canary_word(start, salt);
}

/* Its first changed byte, or 0. ffma_verify asks while the owner may be freeing the block, and then
 * looks again. */
FFMA_RACY uintptr_t ffma_canary_check(uintptr_t start, size_t size, uint64_t salt) {
    const uint64_t changed = *(const ffma_word_t *)(start + size) ^ ffma_canary_word(start, salt);
    return FFMA_LIKELY(changed == 0) ? 0 : start + size + (uint32_t)__builtin_ctzl(changed) / 8;
}

/* The same two for a canary that is all of [low, high) outside its block. Past the opening, none of
 * its bytes is NUL or ASCII. A build with red zones leaves the opening out, to see a NUL anywhere.
 */
void ffma_canary_fill_around(uintptr_t low, uintptr_t start, size_t size, uintptr_t high,
                             uint32_t salt);
uintptr_t ffma_canary_check_around(uintptr_t low, uintptr_t start, size_t size, uintptr_t high,
                                   uint32_t salt);

#endif
