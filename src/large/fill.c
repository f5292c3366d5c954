/* mincore would tell what is resident, but common sandboxes kill a process that calls it. So the
 * kernel is timed as it visits a sample's pages, as it spends time only on those that are there.
 * Timing faults would not do: under shadow paging, resident pages take them too. */
#include "large/fill.h"

#include "os/probe.h"
#include "region/pages.h"

enum {
    SAMPLES = 4,
    PAGE_NS_MIN = 3, /* no resident page is visited in less, so a quicker sample is empty */
    /* A filled block is evidence only for blocks up to this many times bigger. */
    FACTOR_MAX = 8,
    /* Huge pages end after two blocks in a row that seem sparse, or 32 that show nothing. */
    DOUBT_MAX = 32,
    DOUBT_IF_SPARSE = 16,
};

/* Whether the sample took nearly as long to visit as it does once all of it is resident. */
static bool is_mostly_resident(uintptr_t start, size_t length) {
    const uint64_t as_found = ffma_os_time_a_visit(start, length);
    const uint64_t overhead = ffma_os_time_a_visit(start, ffma_host.page_size);
    if (as_found < overhead + length / ffma_host.page_size * PAGE_NS_MIN) {
        return false;
    }
    ffma_pages_populate(start, length);
    return 3 * as_found >= 2 * ffma_os_time_a_visit(start, length) + overhead;
}

static bool seems_resident(uintptr_t start, size_t length) {
    const size_t width = ffma_min(FFMA_FILL_SAMPLE * ffma_host.page_size, length);
    const size_t samples = length / width >= SAMPLES ? SAMPLES : 1;
    const size_t step = (length - width) / samples;
    size_t misses = 0;
    for (size_t i = 0; i < samples && misses <= samples / 4; i++) {
        misses += !is_mostly_resident(ffma_page_down(start + step * i + step / 2), width);
    }
    return misses <= samples / 4;
}

/* One touch makes all of a huge page resident, so only the small pages after the last one count. */
ffma_fill_t ffma_fill_of(uintptr_t start, size_t length, bool huge) {
    const size_t few = FFMA_FILL_SAMPLE / 2 * ffma_host.page_size;
    if (length < few) {
        return FFMA_FILLED; /* too few pages to time, or to matter */
    }
    const size_t telling = huge ? ffma_min((start + length) % FFMA_HUGE_PAGE, length) : length;
    if (telling < few) {
        return FFMA_UNTOLD;
    }
    return seems_resident(start + length - telling, telling) ? FFMA_FILLED : FFMA_SPARSE;
}

void ffma_habit_note(ffma_habit_t *habit, size_t length, ffma_fill_t fill) {
    if (fill == FFMA_FILLED) {
        *habit = (ffma_habit_t){.filled_length = length};
        return;
    }
    habit->doubt += fill == FFMA_SPARSE ? DOUBT_IF_SPARSE : 1;
    if (habit->doubt >= DOUBT_MAX) {
        *habit = (ffma_habit_t){0};
    }
}

bool ffma_habit_fills(const ffma_habit_t *habit, size_t length) {
    return length / FACTOR_MAX <= habit->filled_length;
}
