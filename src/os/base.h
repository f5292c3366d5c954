/* Compiler attributes and address arithmetic that every layer uses. */
#ifndef FFMA_OS_BASE_H
#define FFMA_OS_BASE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "os/build.h"

#define FFMA_INLINE static inline __attribute__((always_inline))
#define FFMA_NOINLINE __attribute__((noinline))
#define FFMA_COLD __attribute__((cold, noinline))
#define FFMA_HIDDEN __attribute__((visibility("hidden")))
#define FFMA_TLS _Thread_local __attribute__((tls_model("initial-exec")))
#define FFMA_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define FFMA_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define FFMA_ASSUME(condition) ((condition) ? (void)0 : __builtin_unreachable())
#define FFMA_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define FFMA_CONTAINER(pointer, type, member)                                                      \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Marks a function that reads user memory while its owner may write it, and says why that is
 * harmless. ThreadSanitizer skips it. */
#ifdef __SANITIZE_THREAD__
#define FFMA_RACY static __attribute__((no_sanitize("thread"), noinline, unused))
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define FFMA_RACY static __attribute__((no_sanitize("thread"), noinline, unused))
#endif
#endif
#ifndef FFMA_RACY
#define FFMA_RACY static inline
#endif

#define FFMA_KIB ((size_t)1024)
#define FFMA_MIB (1024 * FFMA_KIB)
#define FFMA_GIB (1024 * FFMA_MIB)
#define FFMA_MIN_PAGE (4 * FFMA_KIB)
#define FFMA_HUGE_PAGE (2 * FFMA_MIB)
#ifdef __x86_64__
#define FFMA_MAX_PAGE 4096
#else
#define FFMA_MAX_PAGE 65536
#endif

/* Put on a struct's first member, it gives the struct whole pages, for ffma_os_freeze. */
#define FFMA_OWN_PAGES _Alignas(FFMA_MAX_PAGE)

#define FFMA_LOAD(object) atomic_load_explicit(&(object), memory_order_relaxed)
#define FFMA_STORE(object, value) atomic_store_explicit(&(object), value, memory_order_relaxed)
#define FFMA_ADD(object, value) atomic_fetch_add_explicit(&(object), value, memory_order_relaxed)
#define FFMA_SUB(object, value) atomic_fetch_sub_explicit(&(object), value, memory_order_relaxed)

FFMA_INLINE size_t ffma_min(size_t a, size_t b) {
    return a < b ? a : b;
}

FFMA_INLINE size_t ffma_max(size_t a, size_t b) {
    return a > b ? a : b;
}

FFMA_INLINE size_t ffma_clamp(size_t value, size_t low, size_t high) {
    return ffma_min(ffma_max(value, low), high);
}

FFMA_INLINE bool ffma_is_power_of_two(size_t value) {
    return value != 0 && (value & (value - 1)) == 0;
}

/* The position of the highest set bit; `value` is not 0. */
FFMA_INLINE uint32_t ffma_log2(size_t value) {
    return 63U - (uint32_t)__builtin_clzl(value);
}

/* `alignment` is a power of two in both. */
FFMA_INLINE size_t ffma_align_down(size_t value, size_t alignment) {
    return value & ~(alignment - 1);
}

FFMA_INLINE size_t ffma_align_up(size_t value, size_t alignment) {
    return ffma_align_down(value + alignment - 1, alignment);
}

#endif
