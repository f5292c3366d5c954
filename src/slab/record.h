/* Slot records. A region's slots lie on one grid from its base, guard pages and all, so a division
 * turns an address into a record. The slots that a guard cuts are never handed out.
 *
 *     default build:   | block | canary word | slack, all zero |
 *     with red zones:  | red zone | block | red zone |
 *
 * A record starts with a sealed word. A word of zeros belongs to a slot that is in its slice, or in
 * none.
 *
 *                            that word's value, from its low end   further words
 *     slots up to 256 bytes  status, size, the canary's salt
 *     bigger slots           status, size                          the canary's salt
 *     with red zones         status, the first's length, size      who allocated and freed it */
#ifndef FFMA_SLAB_RECORD_H
#define FFMA_SLAB_RECORD_H

#include "hardening/canary.h"
#include "hardening/quarantine.h"
#include "os/exchange.h"
#include "region/region.h"
#include "slab/classes.h"

enum {
    FFMA_SLOT_TAIL = FFMA_HAS_RED_ZONES ? FFMA_RED_ZONE : FFMA_CANARY_SIZE, /* at least */
    FFMA_RECORD_STATUS_BITS = 3,
    FFMA_RECORD_STATUS_MASK = 7,
    FFMA_RECORD_LEAD_BITS = FFMA_HAS_RED_ZONES ? 3 : 0,
    FFMA_RECORD_SIZE_SHIFT = FFMA_RECORD_STATUS_BITS + FFMA_RECORD_LEAD_BITS,
    FFMA_RECORD_SALT_SHIFT = FFMA_RECORD_SIZE_SHIFT + 8,
    FFMA_RECORD_SALT_MASK = 1023 << FFMA_RECORD_SALT_SHIFT,
    FFMA_LAST_NARROW_CLASS = 256 / FFMA_CLASS_QUANTUM,
};

/* One more status: free, on pages that may not be in memory. A size of 0 then means never used. */
#define FFMA_DORMANT ((ffma_status_t)3)

_Static_assert((FFMA_SLAB_MAX + 1) << FFMA_RECORD_SIZE_SHIFT <= FFMA_SEAL_VALUE_LIMIT &&
                   FFMA_RECORD_SALT_MASK < FFMA_SEAL_VALUE_LIMIT,
               "a record's value must fit a sealed word");

FFMA_INLINE bool ffma_record_has_salt_word(uint32_t size_class) {
    return !FFMA_HAS_RED_ZONES && size_class > FFMA_LAST_NARROW_CLASS;
}

FFMA_INLINE size_t ffma_record_words(uint32_t size_class) {
    return FFMA_KEEPS_EVENTS ? 5 : 1 + (size_t)ffma_record_has_salt_word(size_class);
}

/* The bits of a value that are salt. A branch here would be mispredicted in every checked copy. */
FFMA_INLINE uint32_t ffma_record_salt_mask(uint32_t size_class) {
    const uint32_t if_narrow = (uint32_t)ffma_record_has_salt_word(size_class) - 1;
    return if_narrow & (FFMA_HAS_RED_ZONES ? 0 : FFMA_RECORD_SALT_MASK);
}

/* A slot and its record, as read at one moment. */
typedef struct ffma_slot {
    uintptr_t address;
    _Atomic uint32_t *record;
    uint32_t size_class;
    uint32_t mask;
    uint32_t word;
    uint32_t value;
} ffma_slot_t;

/* Any thread may change a record. Every store that makes a slot free or live releases the writes to
 * its memory, and this load acquires them. */
FFMA_INLINE ffma_slot_t ffma_slot_read(ffma_item_t item, uint32_t size_class) {
    const uint32_t mask = ffma_seal_mask(item.record, item.address);
    const uint32_t word = atomic_load_explicit(item.record, memory_order_acquire);
    return (ffma_slot_t){item.address, item.record, size_class,
                         mask,         word,        ffma_unseal_word(word, mask)};
}

FFMA_INLINE ffma_item_t ffma_slot_item(uintptr_t base, uintptr_t records, uint32_t size_class,
                                       size_t index) {
    return (ffma_item_t){base + index * ffma_class_size(size_class),
                         (_Atomic uint32_t *)records + index * ffma_record_words(size_class)};
}

/* The slot that holds an address in a slab region. */
FFMA_INLINE ffma_slot_t ffma_slot_at(const ffma_view_t *view, uintptr_t address) {
    const uint32_t size_class = ffma_shape_class(view->shape);
    const size_t index = ffma_class_divide(size_class, address - view->base);
    return ffma_slot_read(ffma_slot_item(view->base, view->records, size_class, index), size_class);
}

FFMA_INLINE size_t ffma_slot_length(const ffma_slot_t *slot) {
    return ffma_class_size(slot->size_class);
}

FFMA_INLINE ffma_status_t ffma_slot_status(const ffma_slot_t *slot) {
    return (ffma_status_t)(slot->value & FFMA_RECORD_STATUS_MASK);
}

FFMA_INLINE size_t ffma_slot_size(const ffma_slot_t *slot) {
    return (slot->value & ~ffma_record_salt_mask(slot->size_class)) >> FFMA_RECORD_SIZE_SHIFT;
}

/* Counts the times that the slot is handed out. */
FFMA_INLINE uint32_t ffma_slot_uses(const ffma_slot_t *slot) {
    return ffma_record_has_salt_word(slot->size_class) ? FFMA_LOAD(slot->record[1])
                                                       : slot->value >> FFMA_RECORD_SALT_SHIFT;
}

/* All that the record says of a live block, which its canary then depends on. */
FFMA_INLINE uint64_t ffma_slot_salt(const ffma_slot_t *slot) {
    return slot->value |
           (ffma_record_has_salt_word(slot->size_class) ? (uint64_t)ffma_slot_uses(slot) << 32 : 0);
}

/* The bytes before the block. */
FFMA_INLINE size_t ffma_slot_lead(const ffma_slot_t *slot) {
    const uint32_t code = slot->value % (1U << FFMA_RECORD_SIZE_SHIFT) >> FFMA_RECORD_STATUS_BITS;
    const size_t least = FFMA_HAS_RED_ZONES && slot->size_class != 0 ? FFMA_RED_ZONE : 0;
    return least << code;
}

FFMA_INLINE uintptr_t ffma_slot_start(const ffma_slot_t *slot) {
    return slot->address + ffma_slot_lead(slot);
}

/* The checksum: a damaged record describes a block that cannot fit its slot. */
FFMA_INLINE bool ffma_slot_is_sound(const ffma_slot_t *slot) {
    if (FFMA_HAS_RED_ZONES && slot->size_class == 0) {
        return ffma_slot_size(slot) == 0;
    }
    return ffma_slot_lead(slot) + ffma_slot_size(slot) + FFMA_SLOT_TAIL <= ffma_slot_length(slot);
}

FFMA_INLINE uint32_t ffma_record_lead_code(size_t lead) {
    return lead != 0 ? ffma_log2(lead / FFMA_RED_ZONE) : 0;
}

/* Gives `slot` the value of a new block. The sealed word is not yet written. */
FFMA_INLINE void ffma_slot_compose(ffma_slot_t *slot, ffma_status_t status, size_t size,
                                   size_t lead, uint32_t uses) {
    slot->value = (uses << FFMA_RECORD_SALT_SHIFT & ffma_record_salt_mask(slot->size_class)) |
                  (uint32_t)size << FFMA_RECORD_SIZE_SHIFT |
                  ffma_record_lead_code(lead) << FFMA_RECORD_STATUS_BITS | status;
    if (ffma_record_has_salt_word(slot->size_class)) {
        FFMA_STORE(slot->record[1], uses);
    }
}

/* The slot's value with another status. A freed slot remembers its size, for reports. */
FFMA_INLINE uint32_t ffma_slot_as(const ffma_slot_t *slot, ffma_status_t status) {
    return (slot->value & ~(uint32_t)FFMA_RECORD_STATUS_MASK) | status;
}

FFMA_INLINE void ffma_slot_write(const ffma_slot_t *slot, uint32_t value) {
    atomic_store_explicit(slot->record, ffma_seal_word(value, slot->mask), memory_order_release);
}

/* Tells ffma_verify to look away while a free slot is written to. */
FFMA_INLINE void ffma_slot_begin(const ffma_slot_t *slot) {
    FFMA_STORE(*slot->record, ffma_seal_word(FFMA_BUSY, slot->mask));
    atomic_signal_fence(memory_order_seq_cst);
}

/* The atomic step of a free: of all the threads that read this record as live, one gets true. */
FFMA_INLINE bool ffma_slot_seize(const ffma_slot_t *slot) {
    return ffma_os_exchange(slot->record, slot->word,
                            ffma_seal_word(ffma_slot_as(slot, FFMA_BUSY), slot->mask));
}

typedef enum ffma_moment { FFMA_WHEN_ALLOCATED, FFMA_WHEN_FREED } ffma_moment_t;

FFMA_INLINE void ffma_slot_note(const ffma_slot_t *slot, ffma_moment_t moment, ffma_event_t event) {
    if (FFMA_KEEPS_EVENTS) {
        FFMA_STORE(slot->record[1 + 2 * moment], event.stack);
        FFMA_STORE(slot->record[2 + 2 * moment], event.thread);
    }
}

FFMA_INLINE ffma_event_t ffma_slot_event(const ffma_slot_t *slot, ffma_moment_t moment) {
    return FFMA_KEEPS_EVENTS ? (ffma_event_t){FFMA_LOAD(slot->record[1 + 2 * moment]),
                                              FFMA_LOAD(slot->record[2 + 2 * moment])}
                             : (ffma_event_t){0};
}

#endif
