/* Canaries of any length. */
#include "hardening/canary.h"

static const uint8_t opening[] = {FFMA_CANARY_OPENING, 0};

static size_t opening_length(uintptr_t end, uintptr_t high) {
    return FFMA_HAS_RED_ZONES ? 0 : ffma_min(high - end, sizeof opening);
}

static uint64_t pattern_of(uintptr_t start, uint32_t salt) {
    return ffma_canary_secret(start, salt) | 0x8080808080808080U;
}

void ffma_canary_fill_around(uintptr_t low, uintptr_t start, size_t size, uintptr_t high,
                             uint32_t salt) {
    const uint64_t pattern = pattern_of(start, salt);
    const uintptr_t end = start + size;
    const size_t opened = opening_length(end, high);
    for (size_t i = 0; i < opened; i++) {
        ((uint8_t *)end)[i] = opening[i];
    }
    ffma_scrub_fill(low, start - low, pattern);
    ffma_scrub_fill(end + opened, high - end - opened, pattern);
}

uintptr_t ffma_canary_check_around(uintptr_t low, uintptr_t start, size_t size, uintptr_t high,
                                   uint32_t salt) {
    const uint64_t pattern = pattern_of(start, salt);
    const uintptr_t end = start + size;
    const size_t opened = opening_length(end, high);
    for (size_t i = 0; i < opened; i++) {
        if (((const uint8_t *)end)[i] != opening[i]) {
            return end + i;
        }
    }
    const uintptr_t after = ffma_scrub_find(end + opened, high - end - opened, pattern);
    return after != 0 ? after : ffma_scrub_find(low, start - low, pattern);
}
