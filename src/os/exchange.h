/* A compare-and-swap that is cheaper while the process has one thread. */
#ifndef FFMA_OS_EXCHANGE_H
#define FFMA_OS_EXCHANGE_H

#include "os/base.h"

#if defined(__x86_64__) && __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define FFMA_CAN_SPARE_THE_BUS_LOCK
#endif

/* Stores `value` if `word` holds `expected`, with acquire order, and says whether it did. */
FFMA_INLINE bool ffma_os_exchange(_Atomic uint32_t *word, uint32_t expected, uint32_t value) {
#ifdef FFMA_CAN_SPARE_THE_BUS_LOCK
    /* One instruction is atomic against signals even with no lock prefix. */
    bool stored = false;
    __asm__ volatile("cmpb $0, %4; jne 1f; lock; 1: cmpxchgl %3, %1"
                     : "=@ccz"(stored), "+m"(*(uint32_t *)word), "+a"(expected)
                     : "r"(value), "m"(__libc_single_threaded)
                     : "memory");
    return stored;
#else
    return atomic_compare_exchange_strong_explicit(word, &expected, value, memory_order_acquire,
                                                   memory_order_relaxed);
#endif
}

#endif
