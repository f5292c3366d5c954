/* Under a limit on memory, most of it can be used, the rest is ENOMEM, and what one size has freed
 * serves any other. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "field/field.h"

#define LIMIT (256 * MIB)

static void fill_with(size_t size, size_t least) {
    field_chain_t chain = {0};
    CHECK_THAT(!field_chain_grow(&chain, size, LIMIT + 1), "%zu-byte blocks passed the limit",
               size);
    CHECK_THAT(chain.bytes >= least, "%zu-byte blocks got only %zu MiB", size, chain.bytes / MIB);
    field_chain_free(&chain);
}

static void fill_with_each_size_in_turn(void) {
    static const size_t sizes[] = {200 * KIB, 2000, 130 * MIB, 100 * KIB, 3 * MIB, 20 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        fill_with(sizes[i], LIMIT / 2);
    }
    ffma_verify();
}

static void set_limit(int resource) {
    const struct rlimit limit = {LIMIT, LIMIT};
    CHECK(setrlimit(resource, &limit) == 0);
}

static void fill_under_a_late_limit(int resource) {
    void *kept[] = {field_alloc_touched(100), field_alloc_touched(MIB)};
    CHECK(field_workload() == 0);
    set_limit(resource);
    fill_with_each_size_in_turn();
    ffma_mem_free(kept[0]);
    ffma_mem_free(kept[1]);
}

static void restart_under_a_limit(int resource) {
    set_limit(resource);
    test_exec_self(getenv("FFMA_OPTIONS"),
                   (const char *const[]){"the_memory_limit_option_is_shared_by_all_sizes", NULL});
}

static void an_address_space_limit_set_before_start_is_shared_by_all_sizes(void) {
    restart_under_a_limit(RLIMIT_AS);
}

static void a_data_limit_set_before_start_is_shared_by_all_sizes(void) {
    restart_under_a_limit(RLIMIT_DATA);
}

static void an_address_space_limit_set_later_is_shared_by_all_sizes(void) {
    fill_under_a_late_limit(RLIMIT_AS);
}

/* Nothing warns of the limit, so the slots go to huge pages, which have a guard of their own size.
 */
static void the_first_size_to_meet_a_late_limit_gets_most_of_it(void) {
    ffma_mem_free(field_alloc_touched(100));
    const size_t limit = test_status_bytes("VmSize") + LIMIT;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    fill_with(2000, LIMIT / 3 * 2);
}

static void a_data_limit_set_later_is_shared_by_all_sizes(void) {
    fill_under_a_late_limit(RLIMIT_DATA);
}

static void the_memory_limit_option_is_shared_by_all_sizes(void) {
    fill_with_each_size_in_turn();
}

static pthread_barrier_t barrier;

static void *fill_and_sleep(void *unused) {
    fill_with(70000, LIMIT / 2);
    fill_with(MIB, LIMIT / 2);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return unused;
}

static void what_a_sleeping_thread_freed_gives_way(void) {
    set_limit(RLIMIT_AS);
    CHECK(pthread_barrier_init(&barrier, NULL, 2) == 0);
    field_thread(fill_and_sleep, NULL);
    pthread_barrier_wait(&barrier);
    fill_with(130 * MIB, LIMIT / 2);
}

/* Room that realloc reserves for later growth must not cost the growth that was asked for. */
static void a_buffer_can_grow_to_a_third_of_the_limit(void) {
    set_limit(RLIMIT_AS);
    char *buffer = NULL;
    for (size_t size = MIB; size <= LIMIT / 3; size += MIB) {
        buffer = realloc(buffer, size);
        CHECK_THAT(buffer != NULL, "%zu MiB", size / MIB);
        CHECK(size == MIB || buffer[0] == 1);
        buffer[0] = 1;
    }
    free(buffer);
}

/* glibc passes such a request straight to mmap. */
static void a_terabyte_is_refused_if_mmap_would_refuse_it(void) {
    const size_t size = (size_t)1 << 40;
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mapping == MAP_FAILED || munmap(mapping, size) == 0);
    errno = 0;
    void *block = malloc(size);
    CHECK((block == NULL) == (mapping == MAP_FAILED));
    CHECK(block != NULL || errno == ENOMEM);
    free(block);
    CHECK(field_workload() == 0);
}

static size_t cached_after_freeing(void) {
    static const size_t sizes[] = {1000, 20000, 300 * KIB, 3 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        field_chain_t chain = {0};
        CHECK(field_chain_grow(&chain, sizes[i], 16 * MIB));
        field_chain_free(&chain);
    }
    return field_stats()->bytes_cached;
}

static void the_cache_stays_within_its_size_and_trim_empties_it(void) {
    const size_t cached = cached_after_freeing();
    CHECK_THAT(cached > 0 && cached <= 4 * MIB, "%zu bytes", cached);
    ffma_trim();
    CHECK(field_stats()->bytes_cached == 0);
}

static void a_cache_of_size_zero_keeps_nothing(void) {
    CHECK(cached_after_freeing() == 0);
}

static void warm_up_makes_memory_resident_at_start(void) {
    ffma_mem_free(field_alloc_touched(1));
    CHECK_THAT(test_resident_bytes() >= 30 * MIB, "%zu bytes", test_resident_bytes());
    CHECK(field_workload() == 0);
}

int main(int argc, char **argv) {
    static const test_case_t cases[] = {
        TEST_CASE(an_address_space_limit_set_before_start_is_shared_by_all_sizes, ""),
        TEST_CASE(a_data_limit_set_before_start_is_shared_by_all_sizes, ""),
        TEST_CASE(an_address_space_limit_set_later_is_shared_by_all_sizes, ""),
        TEST_CASE(the_first_size_to_meet_a_late_limit_gets_most_of_it, "guard_memory=0"),
        IN_BOTH_GUARD_MODES(a_data_limit_set_later_is_shared_by_all_sizes),
        TEST_CASE(the_memory_limit_option_is_shared_by_all_sizes, "memory_limit=256M"),
        TEST_CASE(what_a_sleeping_thread_freed_gives_way, ""),
        TEST_CASE(a_buffer_can_grow_to_a_third_of_the_limit, ""),
        TEST_CASE(a_terabyte_is_refused_if_mmap_would_refuse_it, ""),
        TEST_CASE(the_cache_stays_within_its_size_and_trim_empties_it, "cache_size=4M"),
        TEST_CASE(a_cache_of_size_zero_keeps_nothing, "cache_size=0"),
        TEST_CASE(warm_up_makes_memory_resident_at_start, "warmup=32M"),
    };
    return test_main(argc, argv, cases, COUNT(cases));
}
