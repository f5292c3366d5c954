/* The defences of hardening/, each by itself, and where the allocator keeps its secrets. */
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "ffma.h"
#include "hardening/canary.h"
#include "hardening/placement.h"
#include "hardening/seal.h"
#include "hardening/shuffle.h"
#include "options/options.h"
#include "region/lookup.h"
#include "slab/classes.h"
#include "span/sealed.h"
#include "support/support.h"

enum { MARGIN = 128, LONGEST = 700, IN_QUARTERS = 16 * 1024, UNTOUCHED = 0x5A };

static _Alignas(64) unsigned char area[MARGIN + 64 + IN_QUARTERS + 256 + MARGIN];

static void check_scrub(size_t offset, size_t length, uint64_t pattern) {
    unsigned char *const start = (unsigned char *)memset(area, UNTOUCHED, sizeof area) + offset;
    ffma_scrub_fill((uintptr_t)start, length, pattern);
    CHECK(test_is_filled(area, offset, UNTOUCHED));
    CHECK(test_is_filled(start + length, sizeof area - offset - length, UNTOUCHED));
    CHECK(ffma_scrub_find((uintptr_t)start, length, pattern) == 0);
    for (size_t i = 0; i < length; i++) {
        CHECK(start[i] == (unsigned char)(pattern >> (offset + i) % 8 * 8));
        start[i] ^= (unsigned char)(1U << i % 8);
        CHECK_THAT(ffma_scrub_find((uintptr_t)start, length, pattern) == (uintptr_t)start + i,
                   "byte %zu of %zu at offset %zu", i, length, offset);
        start[i] ^= (unsigned char)(1U << i % 8);
    }
}

static void check_level(ffma_vector_level_t level) {
    if (ffma_scrub_start(level) != level) {
        test_skip("this processor lacks vectors of that width");
    }
    for (size_t length = 0; length <= LONGEST; length += length < 140 ? 1 : 7) {
        check_scrub(MARGIN, length, 0);
        check_scrub(MARGIN + length * 7 % 64, length, 0);
        check_scrub(MARGIN + (length * 11 + 3) % 64, length, 0x8877665544332211U);
    }
    check_scrub(MARGIN, IN_QUARTERS, 0);
    check_scrub(MARGIN + 61, IN_QUARTERS + 255, 0x8877665544332211U);
    const size_t page = test_page_size();
    char *fenced = ffma_placement_map(page);
    for (size_t length = 0; length <= 200; length++) {
        CHECK(ffma_scrub_find((uintptr_t)fenced, length, 0) == 0);
        CHECK(ffma_scrub_find((uintptr_t)fenced + page - length, length, 0) == 0);
    }
}

static void scrub_is_exact_with_128_bit_vectors(void) {
    check_level(FFMA_VECTOR_128);
}

static void scrub_is_exact_with_256_bit_vectors(void) {
    check_level(FFMA_VECTOR_256);
}

static void scrub_is_exact_with_512_bit_vectors(void) {
    check_level(FFMA_VECTOR_512);
}

static void inline_scrub_is_exact(void) {
    unsigned char *const start = area + MARGIN;
    for (size_t length = 16; length <= FFMA_SCRUB_SHORT_MAX; length += 16) {
        memset(area, UNTOUCHED, sizeof area);
        ffma_scrub_zero_short((uintptr_t)start, length);
        CHECK_THAT(test_is_filled(start, length, 0), "%zu", length);
        CHECK(test_is_filled(area, MARGIN, UNTOUCHED));
        CHECK(test_is_filled(start + length, MARGIN, UNTOUCHED));
        for (size_t i = 0; i < length; i++) {
            CHECK(ffma_scrub_is_zero_short((uintptr_t)start, length));
            start[i] = 1;
            CHECK_THAT(!ffma_scrub_is_zero_short((uintptr_t)start, length), "%zu of %zu", i,
                       length);
            start[i] = 0;
        }
    }
}

static void the_check_of_a_tail_is_exact(void) {
    unsigned char *const end = area + MARGIN + FFMA_SCRUB_SHORT_MAX;
    for (size_t vectors = 1; vectors <= 4; vectors++) {
        for (size_t length = 0; length <= FFMA_SCRUB_SHORT_MAX; length++) {
            memset(area, UNTOUCHED, MARGIN + FFMA_SCRUB_SHORT_MAX + MARGIN);
            memset(end - length, 0, length);
            CHECK_THAT(ffma_scrub_ends_in_zeros((uintptr_t)end, length, vectors), "%zu", length);
            for (unsigned char *at = end - length; at < end; at++) {
                *at = 1;
                CHECK_THAT(!ffma_scrub_ends_in_zeros((uintptr_t)end, length, vectors), "%td of %zu",
                           end - at, length);
                *at = 0;
            }
        }
    }
}

static void a_canary_names_its_changed_byte(void) {
    const uintptr_t low = (uintptr_t)area;
    const uintptr_t start = low + 32;
    for (size_t size = 0; size < 40; size++) {
        ffma_canary_set(start, size, 7);
        CHECK(ffma_canary_check(start, size, 7) == 0 &&
              area[32 + size + FFMA_CANARY_SIZE - 1] == 0);
        CHECK(ffma_canary_check(start, size, 8) != 0);
        for (size_t i = 32 + size; i < 32 + size + FFMA_CANARY_SIZE; i++) {
            area[i] ^= 0x10;
            CHECK(ffma_canary_check(start, size, 7) == low + i);
            area[i] ^= 0x10;
        }
        memset(area, 0, sizeof area);
        ffma_canary_fill_around(low, start, size, low + 150, 7);
        CHECK(ffma_canary_check_around(low, start, size, low + 150, 8) != 0);
        for (size_t i = 0; i < 160; i++) {
            const bool is_canary = i < 150 && i - 32 >= size;
            const bool ends_a_string = !FFMA_HAS_RED_ZONES && i == 32 + size + 1;
            CHECK(ends_a_string ? area[i] == 0 : (area[i] >= 0x80) == is_canary);
            area[i] ^= 1;
            CHECK(ffma_canary_check_around(low, start, size, low + 150, 7) ==
                  (is_canary ? low + i : 0));
            area[i] ^= 1;
        }
    }
}

static uint64_t seal_of(const uint64_t in[5]) {
    return ffma_seal((const void *)in[0], in[1], in[2], in[3], in[4]);
}

static void a_seal_depends_on_every_bit_and_on_its_place(void) {
    uint64_t seed = 1;
    for (size_t trial = 0; trial < 100; trial++) {
        uint64_t in[5] = {0};
        for (size_t i = 0; i < COUNT(in) && trial > 0; i++) {
            in[i] = test_random(&seed) >> trial % 64;
        }
        const uint64_t seal = seal_of(in);
        for (size_t bit = 0; bit < 64 * COUNT(in); bit++) {
            in[bit / 64] ^= (uint64_t)1 << bit % 64;
            CHECK_THAT(seal_of(in) != seal, "bit %zu", bit);
            in[bit / 64] ^= (uint64_t)1 << bit % 64;
        }
    }
}

static void no_second_change_makes_up_for_the_first(void) {
    uint64_t in[5] = {0x7000, 1, 2, 3, 4};
    const uint64_t seal = seal_of(in);
    for (size_t first = 0; first < 64 * COUNT(in); first++) {
        in[first / 64] ^= (uint64_t)1 << first % 64;
        for (size_t second = 0; second < first; second++) {
            in[second / 64] ^= (uint64_t)1 << second % 64;
            CHECK_THAT(seal_of(in) != seal, "bits %zu and %zu", first, second);
            in[second / 64] ^= (uint64_t)1 << second % 64;
        }
        in[first / 64] ^= (uint64_t)1 << first % 64;
    }
}

static void a_run_cannot_be_reordered(void) {
    for (uint64_t change = 0; change < 256; change++) {
        uint64_t words[5] = {1, 2, 3, 4, 5};
        const uint64_t seal = ffma_seal_run(words, COUNT(words));
        memcpy(words, (uint64_t[]){3, 4 ^ change, 1, 2 ^ change, 5}, sizeof words);
        CHECK_THAT(ffma_seal_run(words, COUNT(words)) != seal, "change %zu", (size_t)change);
    }
}

static void a_sealed_word_exposes_every_flipped_bit(void) {
    uint64_t seed = 2;
    size_t accepted_elsewhere = 0;
    CHECK(mprotect(&ffma_keys, sizeof ffma_keys, PROT_READ | PROT_WRITE) == 0);
    for (size_t trial = 0; trial < 20000; trial++) {
        /* The odds are over the keys: under any one, moves by the same distance fare alike. */
        ffma_keys.record[0] = test_random(&seed);
        ffma_keys.record[1] = test_random(&seed);
        const uint32_t value = (uint32_t)test_random_below(&seed, FFMA_SEAL_VALUE_LIMIT);
        const uint32_t mask = ffma_seal_mask(&area[trial % 100], trial * 16);
        const uint32_t word = ffma_seal_word(value, mask);
        CHECK(ffma_unseal_word(word, mask) == value);
        for (size_t bit = 0; bit < 32; bit++) {
            CHECK(ffma_unseal_word(word ^ 1U << bit, mask) >= FFMA_SEAL_VALUE_LIMIT);
        }
        const uint32_t other = ffma_seal_mask(&area[trial % 100 + 4], trial * 16 + 16);
        accepted_elsewhere += ffma_unseal_word(word, other) < FFMA_SEAL_VALUE_LIMIT;
    }
    CHECK_THAT(accepted_elsewhere < 20000 / 256 * 3, "%zu", accepted_elsewhere);
}

static void keys_and_options_are_read_only(void) {
    CHECK(test_can_read(&ffma_keys) && !test_can_write(&ffma_keys));
    CHECK(!test_can_write(&ffma_keys.unspread));
    CHECK(test_can_read(&ffma_options) && !test_can_write(&ffma_options));
    CHECK(!test_can_write((char *)&ffma_options + sizeof ffma_options - 1));
}

/* Changes each key in turn, to see what depends on it. */
static void canaries_and_checksums_have_separate_keys(void) {
    uint64_t *const keys[] = {ffma_keys.canary, ffma_keys.record, ffma_keys.seal};
    CHECK(mprotect(&ffma_keys, sizeof ffma_keys, PROT_READ | PROT_WRITE) == 0);
    for (size_t i = 0; i < COUNT(keys); i++) {
        CHECK(keys[i][0] != keys[i][1] && keys[i][0] != keys[(i + 1) % COUNT(keys)][0]);
        const uint64_t word = ffma_canary_word(4096, 5);
        const uint64_t pattern = ffma_canary_secret(4096, 0);
        const uint32_t mask = ffma_seal_mask(area, 4096);
        const uint64_t seal = ffma_seal(area, 1, 2, 3, 4);
        *(uint64_t *)test_opaque(keys[i]) += 0x0123456789ABCDEFU;
        CHECK((ffma_canary_word(4096, 5) != word) == (i == 0));
        CHECK((ffma_canary_secret(4096, 0) != pattern) == (i == 0));
        CHECK((ffma_seal_mask(area, 4096) != mask) == (i == 1));
        CHECK((ffma_seal(area, 1, 2, 3, 4) != seal) == (i == 2));
    }
}

/* Follows a stream with libsodium alone, for as long as that predicts it. */
static void the_stream_is_chacha20_and_is_reseeded(void) {
    static const unsigned char nonce[crypto_stream_chacha20_NONCEBYTES];
    ffma_random_t random = {0};
    ffma_random_init(&random);
    size_t refills = 0;
    for (bool predicted = true; predicted && refills < 4096; refills++) {
        unsigned char expected[FFMA_RANDOM_BUFFER];
        crypto_stream_chacha20(expected, sizeof expected, nonce, random.bytes);
        for (size_t i = FFMA_RANDOM_KEY; i < sizeof expected; i++) {
            predicted = ffma_random_byte(&random) == expected[i] && predicted;
        }
    }
    printf("predicted for %zu refills\n", refills);
    /* The paranoid build's seed alone must replay a run. */
    CHECK(FFMA_PARANOID ? refills == 4096 : refills > 100 && refills < 4096);
}

static void print_random(const void *unused) {
    (void)unused;
    printf("%lx", ffma_random_shared_below(UINT64_MAX));
}

static void a_fork_parts_the_stream(void) {
    static test_outcome_t first;
    static test_outcome_t second;
    char own[32];
    test_run_function(print_random, NULL, &first);
    snprintf(own, sizeof own, "%lx", ffma_random_shared_below(UINT64_MAX));
    test_run_function(print_random, NULL, &second);
    CHECK(strcmp(first.out, second.out) != 0 && strcmp(first.out, own) != 0);
}

static void the_quarantine_holds_each_item_for_half_its_length(void) {
    uint64_t seed = 4;
    for (uint32_t length = 4; length <= 64; length *= 4) {
        ffma_item_t ring[64] = {{0}};
        ffma_quarantine_t quarantine = {ring, 0, length - 1};
        uintptr_t inside = 0;
        uintptr_t longest = 0;
        for (uintptr_t now = 1; now <= 20000; now++) {
            const ffma_item_t left = ffma_quarantine_swap(&quarantine, (ffma_item_t){now, NULL},
                                                          (uint32_t)test_random(&seed));
            inside += now - left.address;
            if (left.address != 0) {
                CHECK(now - left.address > length / 2);
                longest = ffma_max(longest, now - left.address);
            }
        }
        for (size_t i = 0; i < length; i++) {
            inside -= ring[i].address;
        }
        CHECK(inside == 0 && longest > 2 * length);
    }
}

static void the_shuffle_is_even(void) {
    enum { WIDTH = 8, TRIALS = 16000 };
    size_t seen[WIDTH][WIDTH] = {{0}};
    ffma_random_t random = {0};
    ffma_random_init(&random);
    for (size_t trial = 0; trial < TRIALS; trial++) {
        ffma_item_t items[WIDTH];
        for (size_t i = 0; i < WIDTH; i++) {
            items[i] = (ffma_item_t){i, NULL};
        }
        ffma_shuffle(items, WIDTH, WIDTH, &random);
        for (size_t i = 0; i < WIDTH; i++) {
            seen[i][items[i].address]++;
        }
    }
    for (size_t i = 0; i < WIDTH * WIDTH; i++) {
        CHECK(labs((long)seen[i / WIDTH][i % WIDTH] - TRIALS / WIDTH) < TRIALS / WIDTH / 5);
    }
}

static void each_size_gets_the_tightest_class(void) {
    for (size_t bytes = 1; bytes <= ffma_classes[FFMA_CLASSES - 1].slot_size; bytes++) {
        const uint32_t size_class = ffma_class_for(bytes);
        const size_t slot = ffma_classes[size_class].slot_size;
        CHECK(slot >= bytes && (size_class == 1 || ffma_classes[size_class - 1].slot_size < bytes));
        CHECK_THAT(bytes <= 128 || (slot - bytes) * 8 <= bytes, "%zu in %zu", bytes, slot);
        const size_t index = bytes * 977;
        CHECK(ffma_class_divide(size_class, index * slot) == index);
        CHECK(ffma_class_divide(size_class, index * slot - 1) == index - 1);
    }
}

/* How far it is from `address` to the first page that faults. */
static size_t distance_to_guard(uintptr_t address, int direction) {
    size_t distance = 0;
    while (test_can_read((const char *)address + direction * (ptrdiff_t)distance)) {
        distance += test_page_size();
    }
    return distance;
}

static void metadata_lies_apart_and_regions_have_outer_guards(void) {
    for (size_t size = 10; size < 100 * MIB; size *= 10) {
        ffma_view_t view;
        CHECK(ffma_lookup((uintptr_t)ffma_mem_alloc(size), &view));
        const uintptr_t places[] = {(uintptr_t)view.region, view.region->metadata};
        for (size_t i = 0; i < COUNT(places); i++) {
            CHECK(ffma_mem_remaining((void *)places[i]) == SIZE_MAX);
            CHECK(ffma_placement_in_window(places[i]) &&
                  labs((long)(places[i] - view.base)) > (long)MIB);
            CHECK(distance_to_guard(places[i], 1) + distance_to_guard(places[i], -1) < 64 * MIB);
        }
        /* A guard is a page that faults, and that nothing else can be mapped over. */
        const uintptr_t guards[] = {view.base - test_page_size(), view.base + view.length};
        for (size_t i = 0; i < COUNT(guards); i++) {
            void *taken = mmap((void *)guards[i], 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            CHECK(taken != (void *)guards[i] && !test_can_read((void *)guards[i]));
        }
    }
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(scrub_is_exact_with_128_bit_vectors, NULL),
        TEST_CASE(scrub_is_exact_with_256_bit_vectors, NULL),
        TEST_CASE(scrub_is_exact_with_512_bit_vectors, NULL),
        TEST_CASE(inline_scrub_is_exact, NULL),
        TEST_CASE(the_check_of_a_tail_is_exact, NULL),
        TEST_CASE(a_canary_names_its_changed_byte, NULL),
        TEST_CASE(a_seal_depends_on_every_bit_and_on_its_place, NULL),
        TEST_CASE(no_second_change_makes_up_for_the_first, NULL),
        TEST_CASE(a_run_cannot_be_reordered, NULL),
        TEST_CASE(a_sealed_word_exposes_every_flipped_bit, NULL),
        TEST_CASE(keys_and_options_are_read_only, NULL),
        TEST_CASE(canaries_and_checksums_have_separate_keys, NULL),
        TEST_CASE(the_stream_is_chacha20_and_is_reseeded, NULL),
        TEST_CASE(a_fork_parts_the_stream, NULL),
        TEST_CASE(the_quarantine_holds_each_item_for_half_its_length, NULL),
        TEST_CASE(the_shuffle_is_even, NULL),
        TEST_CASE(each_size_gets_the_tightest_class, NULL),
        TEST_CASE(metadata_lies_apart_and_regions_have_outer_guards, NULL),
    };
    CHECK(ffma_verify() == 0); /* starts the allocator */
    return test_main(argc, argv, cases, COUNT(cases));
}
