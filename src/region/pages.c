/* Opening and closing pages, at the least cost in mappings that keeps every guard. */
#include "region/pages.h"

#include "hardening/canary.h"
#include "hardening/placement.h"
#include "hardening/scrub.h"
#include "hardening/seal.h"
#include "options/options.h"
#include "os/numa.h"
#include "os/probe.h"
#include "region/cause.h"
#include "report/report.h"

/* A marked gap costs page tables, and room in a core dump. Past this, two mappings are cheaper. */
#define WIDEST_GAP (24 * FFMA_MIB)
enum { FENCE = 64, FENCE_SALT = UINT16_MAX + 1 /* which no block has */ };

const ffma_source_t ffma_plain_source = {.node = FFMA_ANY_NODE};

static uintptr_t page_at(const ffma_pages_t *pages, size_t index) {
    return ffma_extent_start(pages, (ffma_extent_t){index, index + 1});
}

static bool is_open_at(const ffma_pages_t *pages, size_t index) {
    return ffma_pages_is_open(pages, page_at(pages, index));
}

/* Zeroes what is open in a range, which the program may have left protected. */
static void wipe(const ffma_pages_t *pages, ffma_extent_t range) {
    if (pages->source->supply == NULL) {
        FFMA_EACH_RUN(run, pages, range) {
            ffma_extent_protect(pages, run, true);
        }
    }
    for (size_t index = range.first; index < range.end; index++) {
        const uintptr_t page = page_at(pages, index);
        if (ffma_pages_is_open(pages, page) && ffma_scrub_find(page, ffma_host.page_size, 0) != 0) {
            ffma_scrub_fill(page, ffma_host.page_size, 0);
        }
    }
}

static void discard(const ffma_pages_t *pages, ffma_extent_t range) {
    if (!ffma_pages_are_plain(pages) || !ffma_extent_advise(pages, range, FFMA_ADVISE_DISCARD)) {
        wipe(pages, range);
    }
}

uint64_t ffma_source_seal(const ffma_source_t *source) {
    return ffma_seal_strongly(source, (uintptr_t)source->supply, (uintptr_t)source->take_back,
                              (uintptr_t)source->context, 0);
}

/* These are the only function pointers in metadata, so they are checked before each call. */
static bool has_callbacks(const ffma_source_t *source) {
    if (source->supply != NULL && source->seal != ffma_source_seal(source)) {
        ffma_report_corrupt_metadata(NULL, 0, "heap descriptor");
    }
    return source->supply != NULL;
}

static void give_back(const ffma_source_t *source, uintptr_t base, size_t length) {
    if (has_callbacks(source)) {
        source->take_back(source->context, (void *)base, length);
    } else {
        ffma_placement_release(base, length);
    }
}

bool ffma_pages_reserve(ffma_pages_t *pages, size_t length, size_t alignment,
                        const ffma_source_t *source) {
    const uintptr_t base = has_callbacks(source)
                               ? (uintptr_t)source->supply(source->context, length)
                               : ffma_placement_reserve(length, alignment);
    if (base == 0) {
        return ffma_fail(source->supply != NULL ? FFMA_CAUSE_SOURCE : FFMA_CAUSE_ADDRESS_SPACE);
    }
    *pages =
        (ffma_pages_t){.base = base, .length = length, .source = source, .reach = FFMA_HUGE_PAGE};
    if (base != ffma_page_down(base) || !ffma_ledger_open(pages)) {
        if (source->supply != NULL && ffma_scrub_find(base, length, 0) != 0) {
            ffma_scrub_fill(base, length, 0); /* they go back zeroed, however they came */
        }
        give_back(source, base, length);
        *pages = (ffma_pages_t){0};
        return ffma_fail(base != ffma_page_down(base) ? FFMA_CAUSE_SOURCE
                                                      : FFMA_CAUSE_ADDRESS_SPACE);
    }
    if (source->supply != NULL) {
        ffma_bits_put(pages->writable, 0, ffma_extent_whole(pages).end, true);
    }
    return true;
}

void ffma_pages_release(ffma_pages_t *pages) {
    ffma_pages_verify(pages);
    if (pages->source->secret || pages->source->supply != NULL) {
        wipe(pages, ffma_extent_whole(pages));
    }
    if (pages->holed) {
        FFMA_EACH_RUN(run, pages, ffma_extent_whole(pages)) {
            ffma_pages_close_with_protection(pages, run);
        }
    } else {
        give_back(pages->source, pages->base, pages->length);
    }
    ffma_ledger_close(pages);
}

void ffma_pages_set_fence(const ffma_pages_t *pages, uintptr_t page) {
    if (ffma_pages_is_open(pages, page)) {
        ffma_canary_fill_around(page, page, 0, page + FENCE, FENCE_SALT);
    }
}

void ffma_pages_erase_fence(const ffma_pages_t *pages, uintptr_t page) {
    if (ffma_pages_is_open(pages, page)) {
        ffma_scrub_fill(page, FENCE, 0);
    }
}

uintptr_t ffma_pages_find_in_fence(const ffma_pages_t *pages, uintptr_t page) {
    return ffma_pages_is_open(pages, page)
               ? ffma_canary_check_around(page, page, 0, page + FENCE, FENCE_SALT)
               : 0;
}

/* A page must be writable before it is marked, or the kernel will not merge its mapping, so it is
 * open for a moment. A range's guards take that step with it, before they have anything to guard.
 * One that already guards a neighbour stays PROT_NONE. */
static ffma_extent_t with_flanks(const ffma_pages_t *pages, ffma_extent_t range) {
    if (pages->flanked && ffma_pages_can_mark(pages) && ffma_pages_stats().markers) {
        range.first -= range.first > 1 && !ffma_bits_get(pages->writable, range.first - 1) &&
                       !is_open_at(pages, range.first - 2);
        range.end += range.end + 1 < ffma_extent_whole(pages).end &&
                     !ffma_bits_get(pages->writable, range.end) &&
                     !is_open_at(pages, range.end + 1);
    }
    return range;
}

/* Whether a gap that starts here may hold a live block's guard, or a freed block. */
static bool must_keep_faulting(const ffma_pages_t *pages, size_t first) {
    return pages->flanked &&
           (first < pages->unused_from || (first > 0 && is_open_at(pages, first - 1)));
}

/* Where to start making pages writable so that `range` joins the run below it. The gap between gets
 * markers. Without markers it is left open, so it is crossed only when mappings run short: at first
 * while that keeps a guard within every 2 MiB, and in the end always. */
static size_t joining_point(const ffma_pages_t *pages, ffma_extent_t range) {
    const bool is_short = ffma_pages_short_of_mappings();
    if (!ffma_pages_are_plain(pages) || !(is_short || ffma_pages_can_mark(pages))) {
        return range.first;
    }
    const size_t huge_page = FFMA_HUGE_PAGE / ffma_host.page_size;
    const size_t wanted = pages->reach / ffma_host.page_size;
    const size_t reach =
        is_short ? ffma_max(wanted, huge_page) : ffma_min(wanted, WIDEST_GAP / ffma_host.page_size);
    const size_t gap_first = ffma_bits_find_last(
        pages->writable, range.first - ffma_min(range.first, reach + 1), range.first, true);
    return range.first - gap_first <= reach && (is_short || !must_keep_faulting(pages, gap_first))
               ? gap_first
               : range.first;
}

static bool may_leave_open(const ffma_pages_t *pages, ffma_extent_t gap, ffma_extent_t range) {
    const size_t huge_page = FFMA_HUGE_PAGE / ffma_host.page_size;
    const size_t lowest = range.end - ffma_min(range.end, huge_page + 1);
    const size_t run_first = lowest < gap.first
                                 ? ffma_bits_find_last(pages->writable, lowest, gap.first, false)
                                 : gap.first;
    return ffma_ledger_is_full() ||
           (ffma_pages_short_of_mappings() && range.end - run_first <= huge_page);
}

/* Closes a gap that has just been made writable, and returns whether it still is. If the gap is
 * locked, that has also made it resident. */
static bool close_gap(ffma_pages_t *pages, ffma_extent_t gap, bool thin) {
    if (gap.first == gap.end || (ffma_pages_can_mark(pages) && ffma_ledger_mark(pages, gap))) {
        return true;
    }
    if (!thin && ffma_pages_close_with_protection(pages, gap)) {
        return false;
    }
    ffma_ledger_note_thinned();
    return true;
}

/* Makes `range` writable, and returns all that became so; nothing on failure. */
static ffma_extent_t make_writable(ffma_pages_t *pages, ffma_extent_t range) {
    const ffma_extent_t flanked = with_flanks(pages, range);
    const ffma_extent_t gap = {joining_point(pages, flanked), range.first};
    const bool thin = gap.first < flanked.first && may_leave_open(pages, gap, range);
    ffma_extent_t all = {thin || ffma_pages_can_mark(pages) ? gap.first : range.first, flanked.end};
    if (!ffma_extent_protect(pages, all, true)) {
        /* It may have worked on the first of several mappings. */
        ffma_pages_close_with_protection(pages, all);
        return (ffma_extent_t){0, 0};
    }
    if (!close_gap(pages, (ffma_extent_t){all.first, range.first}, thin)) {
        all.first = range.first;
    }
    if (!close_gap(pages, (ffma_extent_t){range.end, all.end}, false)) {
        all.end = range.end;
    }
    ffma_ledger_note_writable(pages, all, true);
    if (pages->fenced && all.first < range.first && all.first > 0 &&
        is_open_at(pages, all.first - 1)) {
        ffma_pages_set_fence(pages, page_at(pages, all.first));
    }
    return all;
}

static void advise(const ffma_pages_t *pages, ffma_extent_t range) {
    const ffma_source_t *const source = pages->source;
    if (pages->huge) {
        ffma_extent_advise(pages, range, FFMA_ADVISE_HUGE);
    } else if (ffma_options.hugepages == FFMA_HUGEPAGES_OFF) {
        ffma_extent_advise(pages, range, FFMA_ADVISE_NOT_HUGE);
    }
    if (source->node != FFMA_ANY_NODE) {
        ffma_numa_prefer(ffma_extent_start(pages, range), ffma_extent_length(range), source->node,
                         source->insist);
    }
}

/* A cgroup's limit on hugetlb pages shows only at the first touch, as SIGBUS. So the kernel makes
 * that touch. Returns false if the range is lost. */
static bool take_hugetlb(const ffma_pages_t *pages, ffma_extent_t range) {
    const uintptr_t low = ffma_align_up(page_at(pages, range.first), FFMA_HUGE_PAGE);
    const uintptr_t high = ffma_align_down(page_at(pages, range.end), FFMA_HUGE_PAGE);
    if (low >= high) {
        return true;
    }
    bool taken = ffma_os_replace_hugetlb(low, high - low);
    if (taken) {
        advise(pages, ffma_extent_of(pages, low, high - low));
    }
    for (uintptr_t page = low; page < high && taken; page += FFMA_HUGE_PAGE) {
        taken = ffma_os_can_read(page);
    }
    ffma_ledger_note_hugetlb(taken ? (high - low) / FFMA_HUGE_PAGE : 0);
    return taken || ffma_os_replace(low, high - low, true); /* a refusal may have unmapped it */
}

bool ffma_pages_treat(const ffma_pages_t *pages, ffma_extent_t range) {
    if (ffma_pages_use_hugetlb(pages) && !take_hugetlb(pages, range)) {
        return ffma_fail(FFMA_CAUSE_ADDRESS_SPACE);
    }
    advise(pages, range);
    return !pages->source->secret ||
           (ffma_extent_advise(pages, range, FFMA_ADVISE_NO_DUMP) &&
            ffma_extent_advise(pages, range, FFMA_ADVISE_WIPE_ON_FORK) &&
            ffma_os_lock_pages(ffma_extent_start(pages, range), ffma_extent_length(range))) ||
           ffma_fail(FFMA_CAUSE_SOURCE);
}

/* Whether any page of a closed range was in fact left open, and so may have been written. */
static bool has_open_pages(const ffma_pages_t *pages, ffma_extent_t range) {
    FFMA_EACH_RUN(run, pages, range) {
        if (ffma_bits_any(pages->marked, run.first, run.end, false)) {
            return true;
        }
    }
    return false;
}

bool ffma_pages_open(ffma_pages_t *pages, uintptr_t start, size_t length) {
    ffma_pages_verify(pages);
    const ffma_extent_t range = ffma_extent_of(pages, start, length);
    if (has_open_pages(pages, range)) {
        discard(pages, range);
    }
    if (length == 0 || pages->source->supply != NULL) {
        return true;
    }
    ffma_extent_t fresh = {range.end, range.end};
    if (ffma_bits_any(pages->writable, range.first, range.end, false)) {
        fresh = make_writable(pages, range);
        if (fresh.first == fresh.end) {
            return ffma_fail(FFMA_CAUSE_ADDRESS_SPACE);
        }
    } else if (!pages->flanked && length > ffma_host.page_size) {
        ffma_extent_protect(pages, range, true); /* a span's last block may have been protected */
    }
    bool opened = true;
    if (ffma_bits_any(pages->marked, range.first, range.end, true) &&
        !ffma_ledger_unmark(pages, range)) {
        opened = ffma_os_replace(start, length, true) || ffma_fail(FFMA_CAUSE_ADDRESS_SPACE);
        fresh.first = ffma_min(fresh.first, range.first);
        if (opened) {
            ffma_bits_put(pages->marked, range.first, range.end, false);
        }
    }
    if (!opened || (fresh.first < fresh.end && !ffma_pages_treat(pages, fresh))) {
        ffma_pages_close(pages, start, length);
        return false;
    }
    return true;
}

/* Whatever the program did to just these pages has split them from the marked page after them. */
bool ffma_pages_take_back(const ffma_pages_t *pages, uintptr_t start, size_t length) {
    const ffma_extent_t range = ffma_extent_of(pages, start, length);
    if (!ffma_pages_are_plain(pages) ||
        ffma_bits_any(pages->writable, range.first, range.end, false)) {
        return false;
    }
    if (range.end / 64 < (size_t)(pages->marked - pages->writable) &&
        ffma_bits_get(pages->marked, range.end) &&
        ffma_os_is_one_mapping(start, length + 2 * ffma_host.page_size)) {
        return true;
    }
    ffma_os_forget_advice(start, length);
    return ffma_extent_protect(pages, range, true);
}

static bool would_split_a_run(const ffma_pages_t *pages, ffma_extent_t range) {
    return range.first > 0 && range.end < ffma_extent_whole(pages).end &&
           ffma_bits_get(pages->writable, range.first - 1) &&
           ffma_bits_get(pages->writable, range.end);
}

static bool close_with_markers(ffma_pages_t *pages, ffma_extent_t range) {
    /* Markers need a page table, which would keep a huge page from forming here later. */
    const bool too_big = ffma_extent_length(range) >= FFMA_HUGE_PAGE &&
                         !(ffma_pages_short_of_mappings() && would_split_a_run(pages, range));
    if (too_big || !ffma_pages_can_mark(pages) || !ffma_ledger_mark(pages, range)) {
        return false;
    }
    /* A parked range can now merge with its neighbours again. */
    if (ffma_bits_any(pages->writable, range.first, range.end, false) &&
        ffma_extent_protect(pages, range, true)) {
        ffma_ledger_note_writable(pages, range, true);
    }
    return true;
}

bool ffma_pages_close_with_protection(ffma_pages_t *pages, ffma_extent_t range) {
    if (ffma_os_replace(ffma_extent_start(pages, range), ffma_extent_length(range), false)) {
        ffma_bits_put(pages->marked, range.first, range.end, false);
    } else {
        discard(pages, range);
        if (!ffma_extent_protect(pages, range, false)) {
            return false;
        }
    }
    ffma_ledger_note_writable(pages, range, false);
    return true;
}

void ffma_pages_close(ffma_pages_t *pages, uintptr_t start, size_t length) {
    ffma_pages_verify(pages);
    const ffma_extent_t range = ffma_extent_of(pages, start, length);
    if (pages->source->secret || pages->source->supply != NULL) {
        wipe(pages, range);
    }
    if (length == 0 || pages->source->supply != NULL || close_with_markers(pages, range)) {
        return;
    }
    if (ffma_ledger_is_full() && would_split_a_run(pages, range)) {
        discard(pages, range);
    } else if (ffma_pages_close_with_protection(pages, range)) {
        return;
    }
    ffma_ledger_note_thinned();
}

bool ffma_pages_shorten(ffma_pages_t *pages, size_t length) {
    ffma_pages_verify(pages);
    const ffma_extent_t tail = ffma_extent_of(pages, pages->base + length, pages->length - length);
    return pages->source->supply == NULL && !pages->holed &&
           ffma_pages_close_with_protection(pages, tail) &&
           ffma_placement_shorten(pages->base, pages->length, length) &&
           ffma_ledger_resize(pages, length);
}

bool ffma_pages_lengthen(ffma_pages_t *pages, size_t length) {
    ffma_pages_verify(pages);
    if (length <= pages->length) {
        return true;
    }
    if (pages->source->supply != NULL ||
        !ffma_placement_lengthen(pages->base, pages->length, length)) {
        return false;
    }
    if (!ffma_ledger_resize(pages, length)) {
        ffma_placement_shorten(pages->base, length, pages->length);
        return false;
    }
    return true;
}

bool ffma_pages_relock(ffma_pages_t *pages) {
    ffma_pages_verify(pages);
    bool locked = true;
    FFMA_EACH_RUN(run, pages, ffma_extent_whole(pages)) {
        locked =
            ffma_os_lock_pages(ffma_extent_start(pages, run), ffma_extent_length(run)) && locked;
    }
    return locked;
}

/* Writes a byte without changing it, so that a page faults once, not for a read and then again. */
FFMA_RACY void touch(uintptr_t address) {
    __atomic_fetch_or((volatile uint8_t *)address, 0, __ATOMIC_RELAXED);
}

void ffma_pages_populate(uintptr_t start, size_t length) {
    const uintptr_t low = ffma_page_down(start);
    const uintptr_t high = ffma_page_up(start + length);
    if (high - low > 2 * ffma_host.page_size &&
        ffma_os_advise(low, high - low, FFMA_ADVISE_POPULATE)) {
        return;
    }
    for (uintptr_t page = low; page < high; page += ffma_host.page_size) {
        touch(ffma_max(page, start));
    }
}
