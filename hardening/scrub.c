/* The vector loops behind scrub.h, once for each width, and the choice between them. */
#include "hardening/scrub.h"

/* From this length on, the four quarters of a range are walked side by side. A processor fetches
 * only so far ahead in each stream, so four keep more cache misses in flight than one. */
#define LONG_RANGE (16 * FFMA_KIB)

/* Set at start-up. Any value is safe, unlike a function pointer. */
static ffma_vector_level_t level;

/* The word that the pattern puts at `address`. */
static uint64_t phased(uint64_t pattern, uintptr_t address) {
    const uint32_t bits = (uint32_t)(address % 8) * 8;
    return pattern >> bits | pattern << ((64 - bits) % 64);
}

/* Each takes a range of at least a vector and a word. An unaligned vector covers each end, and
 * aligned ones the middle, four at a time. The last three overlap rather than loop, as that loop's
 * count would be mispredicted. The checks also serve ffma_verify, which reads slots that other
 * threads are using. */
// NOLINTBEGIN(bugprone-macro-parentheses): TARGET is an attribute
#define DEFINE_LOOPS(BYTES, TARGET)                                                                \
    typedef uint64_t vector##BYTES __attribute__((vector_size(BYTES), aligned(1), may_alias));     \
                                                                                                   \
    TARGET static void fill##BYTES(uintptr_t start, uintptr_t end, uint64_t pattern) {             \
        const vector##BYTES zero = {0};                                                            \
        const vector##BYTES middle = zero | pattern;                                               \
        vector##BYTES *at = (vector##BYTES *)ffma_align_down(start + BYTES, BYTES);                \
        vector##BYTES *const last = (vector##BYTES *)ffma_align_down(end - BYTES, 8);              \
        *(vector##BYTES *)start = zero | phased(pattern, start);                                   \
        if (end - start >= LONG_RANGE) {                                                           \
            const size_t run = (end - start) / BYTES / 4 - 1;                                      \
            for (size_t i = 0; i < run; i++) {                                                     \
                at[i] = at[run + i] = at[2 * run + i] = at[3 * run + i] = middle;                  \
            }                                                                                      \
            at += 4 * run;                                                                         \
        }                                                                                          \
        for (; at + 3 < last; at += 4) {                                                           \
            at[0] = at[1] = at[2] = at[3] = middle;                                                \
        }                                                                                          \
        *UP_TO(at, last) = *UP_TO(at + 1, last) = *UP_TO(at + 2, last) = *last = middle;           \
        *(ffma_word_t *)(end - 8) = phased(pattern, end);                                          \
    }                                                                                              \
                                                                                                   \
    TARGET FFMA_RACY bool differs##BYTES(uintptr_t start, uintptr_t end, uint64_t pattern) {       \
        const vector##BYTES *at = (const vector##BYTES *)ffma_align_down(start + BYTES, BYTES);    \
        const vector##BYTES *const last = (const vector##BYTES *)ffma_align_down(end - BYTES, 8);  \
        vector##BYTES seen =                                                                       \
            (*(const vector##BYTES *)start ^ phased(pattern, start)) | (*last ^ pattern);          \
        if (end - start >= LONG_RANGE) {                                                           \
            const size_t run = (end - start) / BYTES / 4 - 1;                                      \
            for (size_t i = 0; i < run; i++) {                                                     \
                seen |= ((at[i] ^ pattern) | (at[run + i] ^ pattern)) |                            \
                        ((at[2 * run + i] ^ pattern) | (at[3 * run + i] ^ pattern));               \
            }                                                                                      \
            at += 4 * run;                                                                         \
        }                                                                                          \
        for (; at + 3 < last; at += 4) {                                                           \
            seen |=                                                                                \
                ((at[0] ^ pattern) | (at[1] ^ pattern)) | ((at[2] ^ pattern) | (at[3] ^ pattern)); \
        }                                                                                          \
        seen |= (*UP_TO(at, last) ^ pattern) | (*UP_TO(at + 1, last) ^ pattern) |                  \
                (*UP_TO(at + 2, last) ^ pattern);                                                  \
        uint64_t any = *(const ffma_word_t *)(end - 8) ^ phased(pattern, end);                     \
        _Pragma("GCC unroll 8") for (size_t lane = 0; lane < BYTES / 8; lane++) {                  \
            any |= seen[lane];                                                                     \
        }                                                                                          \
        return any != 0;                                                                           \
    }
#define UP_TO(at, last) ((__typeof__(at))ffma_min((uintptr_t)(at), (uintptr_t)(last)))
// NOLINTEND(bugprone-macro-parentheses)

#ifdef __x86_64__
#define WITH(feature) __attribute__((target(feature)))
#else
#define WITH(feature)
#endif

DEFINE_LOOPS(16, )
DEFINE_LOOPS(32, WITH("avx2"))
DEFINE_LOOPS(64, WITH("avx512f"))

/* glibc has asked the processor already, and asking again traps in a virtual machine. */
#if defined(__x86_64__) && __has_include(<sys/platform/x86.h>)
#include <sys/platform/x86.h>
#define HAS(glibc_name, compiler_name) CPU_FEATURE_ACTIVE(glibc_name)
#elif defined(__x86_64__)
#define HAS(glibc_name, compiler_name) (__builtin_cpu_init(), __builtin_cpu_supports(compiler_name))
#else
#define HAS(glibc_name, compiler_name) false
#endif

static ffma_vector_level_t widest_level(void) {
    /* Processors older than VBMI2 slow their clock for 512-bit code. */
    if (HAS(AVX512F, "avx512f") && HAS(AVX512_VBMI2, "avx512vbmi2")) {
        return FFMA_VECTOR_512;
    }
    return HAS(AVX2, "avx2") ? FFMA_VECTOR_256 : FFMA_VECTOR_128;
}

ffma_vector_level_t ffma_scrub_start(ffma_vector_level_t most) {
    level = (ffma_vector_level_t)ffma_min(widest_level(), most);
    return level;
}

void ffma_scrub_fill(uintptr_t start, size_t length, uint64_t pattern) {
    const uintptr_t end = start + length;
    if (length >= 64 + 8 && level == FFMA_VECTOR_512) {
        fill64(start, end, pattern);
    } else if (length >= 32 + 8 && level != FFMA_VECTOR_128) {
        fill32(start, end, pattern);
    } else if (length >= 16 + 8) {
        fill16(start, end, pattern);
    } else {
        for (uintptr_t at = start; at < end; at++) {
            *(uint8_t *)at = (uint8_t)phased(pattern, at);
        }
    }
}

FFMA_RACY uintptr_t find_byte(uintptr_t start, uintptr_t end, uint64_t pattern) {
    for (uintptr_t at = start; at < end; at++) {
        if (*(const uint8_t *)at != (uint8_t)phased(pattern, at)) {
            return at;
        }
    }
    return 0;
}

uintptr_t ffma_scrub_find(uintptr_t start, size_t length, uint64_t pattern) {
    const uintptr_t end = start + length;
    bool suspect = true;
    if (length >= 64 + 8 && level == FFMA_VECTOR_512) {
        suspect = differs64(start, end, pattern);
    } else if (length >= 32 + 8 && level != FFMA_VECTOR_128) {
        suspect = differs32(start, end, pattern);
    } else if (length >= 16 + 8) {
        suspect = differs16(start, end, pattern);
    }
    return suspect ? find_byte(start, end, pattern) : 0;
}
