/* ffma::fuzz, driven as an engine drives it. */
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fuzzing/target.h"
#include "paranoid/probe.h"

// NOLINTBEGIN(bugprone-reserved-identifier): what libFuzzer calls
int __sanitizer_install_malloc_and_free_hooks(void (*on_malloc)(const volatile void *, size_t),
                                              void (*on_free)(const volatile void *));
void __lsan_disable(void);
void __lsan_enable(void);
int __lsan_do_recoverable_leak_check(void);
// NOLINTEND(bugprone-reserved-identifier)

/* Where -fsanitize=fuzzer puts its counters. */
static volatile uint8_t counters[20] __attribute__((section("__sancov_cntrs")));

static test_outcome_t outcome;
static size_t calls;
static char *volatile kept;
static const volatile uint8_t *last_input;

__attribute__((noinline)) static int run(behaviour_t behaviour, const char *text) {
    static uint8_t shared[64]; /* with room after the input, as AFL++ has */
    for (size_t i = 0; i < COUNT(counters); i++) {
        counters[i] = 0;
    }
    target_behaviour = behaviour;
    return LLVMFuzzerTestOneInput(memcpy(shared, text, strlen(text)), strlen(text));
}

static void count_call(const uint8_t *data, size_t size) {
    (void)data, (void)size;
    calls++;
}

static void open_a_campaign(void) {
    run(count_call, "");
}

/* An input is a letter for what to do, and as many more bytes as the block should have. Every block
 * comes from one site, and no bug is new coverage unless its letter is a capital. */
static void obey(const uint8_t *data, size_t size) {
    char *const block = test_opaque(malloc(size - 1));
    volatile char *const bytes = block;
    const int letter = data[0] | ' ';
    counters[COUNT(counters) - 1] += letter != data[0];
    (void)(letter == 'r' ? bytes[size - 1] : letter == 'u' ? bytes[-1] : 0);
    (void)(letter == 'i' ? ((const volatile uint8_t *)data)[size] : 0);
    (void)(letter == 'c' ? memchr(data, '\n', test_opaque_size(size + 1)) != NULL && calls++ : 0);
    if (letter == 'p') {
        (void)(last_input != NULL ? *last_input : 0);
        last_input = data;
    }
    if (letter == 'k' || letter == 'o') {
        (letter == 'k' ? bytes : kept)[size - 1] = 'x';
    }
    if (letter == 'k' || letter == 'h') {
        kept = block;
        return;
    }
    free(block);
    (void)(letter == 'f' ? bytes[0] : 0);
    if (letter == 'w') {
        bytes[0] = 'x';
    }
}

#define SIXTEEN "0123456789abcdef"

typedef struct bug {
    const char *usual; /* what the campaign has run many times */
    const char *input;
    const char *report;
} bug_t;

static void replay(const void *bug) {
    run(obey, ((const bug_t *)bug)->input);
}

static void campaign(const void *context) {
    const bug_t *const bug = context;
    open_a_campaign();
    run(obey, "h" SIXTEEN "0");
    for (size_t i = 0; i <= 2000; i++) {
        run(obey, test_opaque_size(i) == 2000 ? bug->input : bug->usual);
    }
}

static void expect(void (*function)(const void *), const bug_t *bug, const char *report) {
    test_run_function(function, bug, &outcome);
    CHECK_THAT(outcome.signal == SIGABRT && strstr(outcome.err, report) != NULL, "%s: %s",
               bug->input, outcome.err);
}

static void a_late_bug_stops_its_own_input(void) {
    static const bug_t bugs[] = {
        {"." SIXTEEN, "r" SIXTEEN, "heap overflow: read"},
        {".123", "i123", "heap overflow: read"},
        {".123", "c123", "heap overflow: memchr"},
        {".123", "w123", " after free: "},
        {"." SIXTEEN "0", "k" SIXTEEN "0", "heap overflow: the end of an input"},
        {"." SIXTEEN "0", "o" SIXTEEN "0", "heap overflow: the end of an input"},
        {".123", "F123", "use after free: read"},
        {".123", "U123", "heap underflow: read"},
    };
    for (const bug_t *bug = bugs; bug < bugs + COUNT(bugs); bug++) {
        expect(campaign, bug, bug->report);
    }
}

static void a_late_write_to_a_slot_stops_its_own_input(void) {
    expect(campaign, &(bug_t){".123", "k123", NULL}, "heap overflow: the end of an input");
    expect(campaign, &(bug_t){".123", "w123", NULL}, "write after free: the end of an input");
}

static void a_saved_input_crashes_a_fresh_process(void) {
    static const bug_t bugs[] = {
        {NULL, "r" SIXTEEN, "heap overflow: read"}, {NULL, "i123", "heap overflow: read"},
        {NULL, "w123", "use after free: write"},    {NULL, "f123", "use after free: read"},
        {NULL, "u123", "heap underflow: read"},     {NULL, "p123", "use after free: read"},
    };
    for (const bug_t *bug = bugs; bug < bugs + COUNT(bugs); bug++) {
        expect(replay, bug, bug->report);
    }
}

static void need_trials(void) {
    if (test_is_emulated()) {
        test_skip("the emulator makes no child that sends no signal");
    }
}

static void a_read_into_padding_is_found(void) {
    static const char *const inputs[] = {"r1", "r123456", "r12345678", "r" SIXTEEN "12345"};
    need_trials();
    for (size_t i = 0; i < COUNT(inputs); i++) {
        expect(replay, &(bug_t){NULL, inputs[i], NULL}, "heap overflow: read");
    }
    expect(campaign, &(bug_t){".123", "r" SIXTEEN "12345", NULL}, "heap overflow: read");
}

static size_t alignment_needed;

/* Like code that keeps a tag in a pointer's low bits, or loads a vector from a block. */
static void need_alignment(const uint8_t *data, size_t size) {
    void *const block = test_opaque(malloc(size - 1));
    if ((uintptr_t)block % alignment_needed != 0) {
        CHECK(write(STDERR_FILENO, "unaligned\n", 10) == 10);
        if (data[0] == 'e') {
            exit(1);
        }
        abort();
    }
    free(block);
}

static void print_at_exit(void) {
    CHECK(write(STDOUT_FILENO, "exit\n", 5) == 5);
}

static void fuzz_what_needs_alignment(const void *unused) {
    static const char *const inputs[] = {"e123", "a1", "a12345678", "a" SIXTEEN "1"};
    (void)unused;
    atexit(print_at_exit);
    alignment_needed = 16;
    for (size_t i = 0; i < 2000; i++) {
        run(need_alignment, i == 0 ? "a" : inputs[i % COUNT(inputs)]);
    }
    exit(0);
}

static void code_that_needs_alignment_never_crashes(void) {
    test_run_function(fuzz_what_needs_alignment, NULL, &outcome);
    CHECK_THAT(outcome.exit_code == 0 && outcome.err[0] == '\0' &&
                   strcmp(outcome.out, "exit\n") == 0,
               "%s%s", outcome.out, outcome.err);
}

static void need_words_aligned_and_obey(const uint8_t *data, size_t size) {
    need_alignment((const uint8_t *)"a", 1 + 24);
    obey(data, size);
}

static void replay_beside_vectors(const void *bug) {
    alignment_needed = 16;
    run(need_words_aligned_and_obey, ((const bug_t *)bug)->input);
}

static void odd_sizes_are_still_tried_in_such_code(void) {
    need_trials();
    expect(replay_beside_vectors, &(bug_t){NULL, "r123", NULL}, "heap overflow: read");
}

static void check_input(const uint8_t *data, size_t size) {
    CHECK(size == 0 || (uintptr_t)data % 16 == 0);
    calls++;
}

static void options_turn_off_repeats_and_unaligned_blocks(void) {
    for (size_t i = 0; i < 100; i++) {
        run(check_input, "odd");
    }
    CHECK(calls == 100);
}

static void churn(const uint8_t *data, size_t size) {
    char *blocks[16];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = test_opaque(calloc(PROBE_SIZE, 1));
        CHECK(test_is_filled(blocks[i], PROBE_SIZE, 0));
        CHECK(data[0] != '?' || !test_can_read(blocks[i] + PROBE_SIZE) ||
              !test_can_read(blocks[i] - 1));
        memset(blocks[i], (int)size, PROBE_SIZE);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
        free(blocks[i]);
    }
}

static long page_faults(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt;
}

static void every_block_is_guarded_and_pages_are_reused(void) {
    enum { INPUTS = 10000 };
    open_a_campaign();
    const long before = page_faults();
    for (size_t i = 0; i < INPUTS; i++) {
        run(churn, i % 100 == 99 ? "?" : ".");
    }
    CHECK_THAT(page_faults() - before < 16 * INPUTS / 8, "%ld", page_faults() - before);
}

static void check_pattern(const uint8_t *data, size_t size) {
    (void)data, (void)size;
    uint64_t *const block = test_opaque(malloc(PROBE_SIZE));
    CHECK(*block != 0); // NOLINT(clang-analyzer-core.UndefinedBinaryOperatorResult)
    free(block);
}

static void fresh_blocks_hold_a_pattern(void) {
    run(check_pattern, ".");
}

static void cover(const uint8_t *data, size_t size) {
    count_call(data, size);
    counters[data[0] % COUNT(counters)] += (uint8_t)size;
}

static void new_coverage_runs_again_unseen_by_the_engine(void) {
    static const char *const inputs[] = {"a", "b", "aa", "aaa", "cccc", "w"};
    open_a_campaign();
    for (size_t i = 0; i < COUNT(inputs); i++) {
        calls = 0;
        run(cover, inputs[i]);
        CHECK(calls == 2 && counters[inputs[i][0] % (int)COUNT(counters)] == strlen(inputs[i]));
    }
    calls = 0;
    for (size_t i = 0; i < 50000; i++) {
        run(cover, "a");
    }
    CHECK_THAT(calls < 60000, "%zu", calls);
}

static void scribble(const uint8_t *data, size_t size) {
    ((volatile uint8_t *)(uintptr_t)data)[size - 1] = '!';
}

static void the_engine_sees_a_result_and_a_write_to_its_input(void) {
    uint8_t input[] = "0123456789";
    CHECK(run(count_call, "-") == -1 && run(count_call, "+") == 0);
    target_behaviour = scribble;
    LLVMFuzzerTestOneInput(input, 10);
    CHECK(input[9] == '!');
}

static void expect_failure(const uint8_t *data, size_t size) {
    CHECK(size == 1 && data[0] == '.' && test_opaque(malloc(1)) == NULL);
}

static void only_the_targets_allocations_fail(void) {
    for (size_t i = 0; i < 3; i++) {
        CHECK(test_opaque(malloc(1)) != NULL);
        run(expect_failure, ".");
    }
}

static void the_engines_blocks_get_no_guards_and_few_checks(void) {
    open_a_campaign();
    CHECK(!was_guarded(malloc(PROBE_SIZE)));
    volatile char *const block = test_opaque(malloc(PROBE_SIZE));
    const char canary = block[PROBE_SIZE];
    block[PROBE_SIZE] = 'x';
    for (size_t i = 0; i < 1000; i++) {
        run(churn, ".");
    }
    block[PROBE_SIZE] = canary;
}

static size_t mallocs, frees, largest;

static void on_malloc(const volatile void *block, size_t size) {
    (void)block;
    free(test_opaque(malloc(1))); /* as libFuzzer does when it prints */
    mallocs++;
    largest = size > largest ? size : largest;
}

static void on_free(const volatile void *block) {
    (void)block;
    frees++;
}

static void resize_and_ask_too_much(const uint8_t *data, size_t size) {
    (void)data;
    free(test_opaque(realloc(test_opaque(malloc(size)), 300000)));
    CHECK(test_opaque(malloc(test_opaque_size(SIZE_MAX / 2))) == NULL);
}

static void lose_a_block(const uint8_t *data, size_t size) {
    (void)data, (void)size;
    test_opaque(malloc(4321));
}

static void look_for_leaks(const void *unused) {
    (void)unused;
    open_a_campaign();
    test_opaque(malloc(1234)); /* the engine's */
    __lsan_disable();
    run(lose_a_block, ".");
    __lsan_enable();
    CHECK(__lsan_do_recoverable_leak_check() == 0);
    for (size_t i = 0; i < 3; i++) {
        run(lose_a_block, ".");
    }
    CHECK(__lsan_do_recoverable_leak_check() == 1);
}

static void libfuzzers_hooks_see_the_targets_blocks(void) {
    CHECK(__sanitizer_install_malloc_and_free_hooks(on_malloc, on_free) != 0);
    open_a_campaign();
    run(resize_and_ask_too_much, ".");
    test_opaque(malloc(1));
    CHECK(mallocs > 2 && mallocs == frees && largest == SIZE_MAX / 2);
    run(lose_a_block, ".");
    CHECK(mallocs > frees);
}

static void only_the_targets_leaks_are_reported(void) {
    need_trials();
    test_run_function(look_for_leaks, NULL, &outcome);
    CHECK_THAT(outcome.exit_code == 0 && strstr(outcome.err, "ffma: leak") != NULL &&
                   strstr(outcome.err, "1234") == NULL,
               "%s", outcome.err);
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(a_late_bug_stops_its_own_input, "symbolize=off"),
        TEST_CASE(a_late_write_to_a_slot_stops_its_own_input, "symbolize=off:guard_memory=0"),
        TEST_CASE(a_saved_input_crashes_a_fresh_process, "symbolize=off"),
        TEST_CASE(a_read_into_padding_is_found, "symbolize=off"),
        TEST_CASE(code_that_needs_alignment_never_crashes, NULL),
        TEST_CASE(odd_sizes_are_still_tried_in_such_code, "symbolize=off"),
        TEST_CASE(options_turn_off_repeats_and_unaligned_blocks, "fuzz_rerun=off:fuzz_exact=off"),
        TEST_CASE(every_block_is_guarded_and_pages_are_reused, NULL),
        TEST_CASE(every_block_is_guarded_and_pages_are_reused, "guards=mprotect"),
        TEST_CASE(fresh_blocks_hold_a_pattern, NULL),
        TEST_CASE(new_coverage_runs_again_unseen_by_the_engine, NULL),
        TEST_CASE(the_engine_sees_a_result_and_a_write_to_its_input, NULL),
        TEST_CASE(only_the_targets_allocations_fail, "fail_rate=1"),
        TEST_CASE(the_engines_blocks_get_no_guards_and_few_checks, NULL),
        TEST_CASE(libfuzzers_hooks_see_the_targets_blocks, NULL),
        TEST_CASE(only_the_targets_leaks_are_reported, "symbolize=off"),
    };
    return test_main(argc, argv, cases, COUNT(cases));
}
