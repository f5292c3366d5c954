/* The functions that measure, search, compare and duplicate. Where such a function stops depends on
 * the data, and only the bytes up to there must be in bounds.
 *
 * A search of a string is checked afterwards, by its result: to measure the string first would make
 * a loop over a long text quadratic. If it runs into a guard, the fault is reported instead. */
#include "check/input.h"
#include "intercept/paranoid/plain.h"

#define ALL SIZE_MAX

/* The columns that check. */
#define READS(start, count, chars)                                                                 \
    check_read(start, ffma_calls_bytes(count, ffma_char_size(chars)), function)
#define WHOLE(string, chars) ffma_calls_check_string(string, ALL, chars, function)
#define UP_TO_RESULT(part, chars) check_search(text, result, part, chars, function)
#define UP_TO_FIRST(most, chars) check_scan(text, (int)wanted, most, chars, function)
#define WHILE_EQUAL(most, chars) check_comparison(a, b, most, chars, function)

// NOLINTBEGIN(bugprone-macro-parentheses): char_t is a type
// clang-format off
/* A row for char, and one for wchar_t. */
#define TWINS(X, ROW, name, wide_name)                                                             \
    ROW(X, name, char, int, FFMA_BYTES) ROW(X, wide_name, wchar_t, wchar_t, FFMA_WIDE)

#define FIRST(X, name, char_t, wanted_t, width)                                                    \
    X(char_t *, name, (const char_t *text, wanted_t wanted), (text, wanted),                       \
      , UP_TO_RESULT(NULL, width),                                                                 \
      ffma_plain_first(text, (int)wanted, ALL, (width) | FFMA_STRING))
#define FIRST_OR_END(X, name, char_t, wanted_t, width)                                             \
    X(char_t *, name, (const char_t *text, wanted_t wanted), (text, wanted),                       \
      , UP_TO_RESULT(NULL, width),                                                                 \
      (char_t *)(uintptr_t)text + ffma_plain_index(text, (int)wanted, ALL, (width) | FFMA_STRING))
#define LAST(X, name, char_t, wanted_t, width)                                                     \
    X(char_t *, name, (const char_t *text, wanted_t wanted), (text, wanted),                       \
      WHOLE(text, width), ,                                                                        \
      ffma_plain_last(text, (int)wanted, ALL, (width) | FFMA_STRING))
#define SCAN(X, name, char_t, wanted_t, width)                                                     \
    X(char_t *, name, (const char_t *text, wanted_t wanted, size_t most), (text, wanted, most),    \
      UP_TO_FIRST(most, width), ,                                                                  \
      ffma_plain_first(text, (int)wanted, most, width))
#define SEARCH(X, name, char_t, wanted_t, kind)                                                    \
    X(char_t *, name, (const char_t *text, const char_t *part), (text, part),                      \
      WHOLE(part, kind), UP_TO_RESULT(part, kind),                                                 \
      ffma_plain_search(text, ALL, part, ALL, (kind) | FFMA_STRING))
#define ANY(X, name, char_t, wanted_t, width)                                                      \
    X(char_t *, name, (const char_t *text, const char_t *set), (text, set),                        \
      WHOLE(set, width), UP_TO_RESULT(NULL, width),                                                \
      ffma_plain_any(text, set, (width) | FFMA_STRING))
#define SPAN(X, name, char_t, inside, width)                                                       \
    X(size_t, name, (const char_t *text, const char_t *set), (text, set),                          \
      WHOLE(set, width), READS(text, result + 1, width),                                           \
      ffma_plain_span(text, set, inside, (width) | FFMA_STRING))
#define COMPARE(X, name, char_t, wanted_t, kind)                                                   \
    X(int, name, (const char_t *a, const char_t *b), (a, b),                                       \
      WHILE_EQUAL(ALL, kind), ,                                                                    \
      ffma_plain_compare(a, b, ALL, (kind) | FFMA_STRING))
#define COMPARE_SOME(X, name, char_t, wanted_t, kind)                                              \
    X(int, name, (const char_t *a, const char_t *b, size_t most), (a, b, most),                    \
      WHILE_EQUAL(most, kind), ,                                                                   \
      ffma_plain_compare(a, b, most, (kind) | FFMA_STRING))
/* These may read all of both operands, wherever they differ. */
#define COMPARE_ALL(X, name, char_t, wanted_t, width)                                              \
    X(int, name, (const char_t *a, const char_t *b, size_t count), (a, b, count),                  \
      READS(a, count, width); READS(b, count, width);                                              \
      if (is_at_a_guard(a, b, count)) { return ffma_plain_compare(a, b, count, width); }, ,        \
      ffma_plain_compare(a, b, count, width))
#define DUPLICATE(X, name, char_t, wanted_t, width)                                                \
    X(char_t *, name, (const char_t *text), (text),                                                \
      WHOLE(text, width), ,                                                                        \
      ffma_plain_duplicate(text, ALL, width))

#define EACH_CHECKED(X)                                                                            \
    TWINS(X, FIRST, strchr, wcschr)                                                                \
    TWINS(X, FIRST_OR_END, strchrnul, wcschrnul)                                                   \
    TWINS(X, LAST, strrchr, wcsrchr)                                                               \
    TWINS(X, SCAN, memchr, wmemchr)                                                                \
    TWINS(X, SEARCH, strstr, wcsstr)                                                               \
    TWINS(X, ANY, strpbrk, wcspbrk)                                                                \
    TWINS(X, COMPARE, strcmp, wcscmp)                                                              \
    TWINS(X, COMPARE_SOME, strncmp, wcsncmp)                                                       \
    TWINS(X, COMPARE_ALL, memcmp, wmemcmp)                                                         \
    TWINS(X, DUPLICATE, strdup, wcsdup)                                                            \
    FIRST(X, index, char, int, FFMA_BYTES)                                                         \
    LAST(X, rindex, char, int, FFMA_BYTES)                                                         \
    SEARCH(X, strcasestr, char, int, FFMA_FOLDED)                                                  \
    SPAN(X, strspn, char, true, FFMA_BYTES)                                                        \
    SPAN(X, wcsspn, wchar_t, true, FFMA_WIDE)                                                      \
    SPAN(X, strcspn, char, false, FFMA_BYTES)                                                      \
    SPAN(X, wcscspn, wchar_t, false, FFMA_WIDE)                                                    \
    COMPARE(X, strcasecmp, char, int, FFMA_FOLDED)                                                 \
    COMPARE(X, wcscasecmp, wchar_t, wchar_t, FFMA_FOLDED | FFMA_WIDE)                              \
    COMPARE_SOME(X, strncasecmp, char, int, FFMA_FOLDED)                                           \
    COMPARE_SOME(X, wcsncasecmp, wchar_t, wchar_t, FFMA_FOLDED | FFMA_WIDE)                        \
    COMPARE_ALL(X, bcmp, void, int, FFMA_BYTES)                                                    \
    X(void *, rawmemchr, (const void *text, int wanted), (text, wanted),                           \
      UP_TO_FIRST(ALL, FFMA_BYTES), ,                                                              \
      ffma_plain_first(text, wanted, ALL, FFMA_BYTES))                                             \
    X(void *, memrchr, (const void *text, int wanted, size_t size), (text, wanted, size),          \
      READS(text, size, FFMA_BYTES), ,                                                             \
      ffma_plain_last(text, wanted, size, FFMA_BYTES))                                             \
    X(void *, memmem, (const void *text, size_t size, const void *part, size_t part_size),         \
      (text, size, part, part_size),                                                               \
      READS(text, size, FFMA_BYTES); READS(part, part_size, FFMA_BYTES), ,                         \
      ffma_plain_search(text, size, part, part_size, FFMA_BYTES))                                  \
    X(char *, strndup, (const char *text, size_t most), (text, most),                              \
      ffma_calls_check_string(text, most, FFMA_BYTES, function), ,                                 \
      ffma_plain_duplicate(text, most, FFMA_BYTES))

/* To check these is to do their work, so their replacements are derived below. */
#define LENGTH(X, name, char_t, wanted_t, width)                                                   \
    X(size_t, name, (const char_t *text), (text), , , ffma_plain_index(text, 0, ALL, width))
#define BOUNDED_LENGTH(X, name, char_t, wanted_t, width)                                           \
    X(size_t, name, (const char_t *text, size_t most), (text, most), , ,                           \
      ffma_plain_index(text, 0, most, width))

#define EACH(X)                                                                                    \
    EACH_CHECKED(X) TWINS(X, LENGTH, strlen, wcslen) TWINS(X, BOUNDED_LENGTH, strnlen, wcsnlen)
// clang-format on
// NOLINTEND(bugprone-macro-parentheses)

EACH(FFMA_CALLS_DECLARE)
FFMA_CALLS_TABLE(EACH)

static size_t length_of(const void *string, size_t most, ffma_chars_t chars) {
    if ((chars & FFMA_WIDE) == 0) {
        return ffma_real_length(string, most);
    }
    return most == ALL ? ffma_real_wcslen(string) : ffma_real_wcsnlen(string, most);
}

FFMA_INLINE void check_read(const void *start, size_t size, const char *function) {
    if (size > ffma_input_room(start)) {
        ffma_check_read(start, size, function);
    }
}

/* The whole characters that may be read; ALL if there is no limit. */
FFMA_INLINE size_t room_for(const void *text, ffma_chars_t chars) {
    const size_t in_input = ffma_input_room(text);
    const size_t room = in_input != 0 ? in_input : ffma_readable(text);
    return room == SIZE_MAX || (chars & FFMA_WIDE) == 0 ? room : room / sizeof(wchar_t);
}

void ffma_calls_check_string(const void *string, size_t most, ffma_chars_t chars,
                             const char *function) {
    const size_t room = room_for(string, chars);
    if (room < most && length_of(string, room, chars) == room) {
        READS(string, room + 1, chars);
    }
}

size_t ffma_calls_measure(const void *string, size_t most, ffma_chars_t chars,
                          const char *function) {
    if ((chars & FFMA_WIDE) == 0) {
        return ffma_check_string(string, most, function);
    }
    ffma_calls_check_string(string, most, chars, function);
    return length_of(string, most, chars);
}

/* A search of `text` found `part`, or if that is NULL one character, at `result`. */
static void check_search(const void *text, const void *result, const void *part, ffma_chars_t chars,
                         const char *function) {
    if (result == NULL) {
        WHOLE(text, chars);
        return;
    }
    const size_t found = (part != NULL ? length_of(part, ALL, chars) : 1) * ffma_char_size(chars);
    ffma_check_read(text, (uintptr_t)result - (uintptr_t)text + found, function);
}

static void check_scan(const void *text, int wanted, size_t most, ffma_chars_t chars,
                       const char *function) {
    const size_t room = room_for(text, chars);
    if (room < most &&
        ((chars & FFMA_WIDE) != 0 ? ffma_real_wmemchr(text, (wchar_t)wanted, room) == NULL
                                  : ffma_real_memchr(text, wanted, room) == NULL)) {
        READS(text, room + 1, chars);
    }
}

static int compare(const void *a, const void *b, size_t most, ffma_chars_t chars) {
    const bool folds = (chars & FFMA_FOLDED) == FFMA_FOLDED;
    if ((chars & FFMA_WIDE) != 0) {
        return folds ? ffma_real_wcsncasecmp(a, b, most) : ffma_real_wcsncmp(a, b, most);
    }
    return folds ? ffma_real_strncasecmp(a, b, most) : ffma_real_strncmp(a, b, most);
}

static void check_comparison(const void *a, const void *b, size_t most, ffma_chars_t chars,
                             const char *function) {
    const size_t room = ffma_min(room_for(a, chars), room_for(b, chars));
    if (room < most && compare(a, b, room, chars) == 0 && length_of(a, room, chars) == room) {
        READS(a, room + 1, chars);
        READS(b, room + 1, chars);
    }
}

/* glibc compares a few bytes with one masked vector load, which is very slow if the
 * vector reaches a closed page, as it does for every small guarded block. */
FFMA_INLINE bool is_at_a_guard(const void *a, const void *b, size_t count) {
    enum { VECTOR = 32 };
    return count < VECTOR && ffma_max((uintptr_t)a % FFMA_MIN_PAGE, (uintptr_t)b % FFMA_MIN_PAGE) >
                                 FFMA_MIN_PAGE - VECTOR;
}

EACH_CHECKED(FFMA_CALLS_CHECK)

/* Ends the field that starts at `*rest`, and moves `*rest` past it: to NULL if it was the last. */
static char *cut(char **rest, const char *set, const char *function) {
    ffma_check_write(rest, sizeof *rest, function);
    char *const text = *rest;
    if (text == NULL) {
        return NULL;
    }
    WHOLE(set, FFMA_BYTES);
    const size_t length = ffma_real_strcspn(text, set);
    READS(text, length + 1, FFMA_BYTES);
    *rest = NULL;
    if (text[length] != '\0') {
        text[length] = '\0';
        *rest = text + length + 1;
    }
    return text;
}

static char *next_token(char *text, const char *set, char **rest, const char *function) {
    ffma_check_write(rest, sizeof *rest, function);
    text = text != NULL ? text : *rest;
    WHOLE(set, FFMA_BYTES);
    *rest = text + ffma_real_strspn(text, set);
    READS(text, (size_t)(*rest - text) + 1, FFMA_BYTES);
    char *const token = **rest != '\0' ? cut(rest, set, function) : NULL;
    if (*rest == NULL) {
        *rest = token + ffma_real_strlen(token);
    }
    return token;
}

static char *strtok_rest;

// clang-format off
FFMA_CALLS_DERIVE(size_t, strlen, (const char *text), ffma_check_string(text, ALL, function))
FFMA_CALLS_DERIVE(size_t, strnlen, (const char *text, size_t most),
                  ffma_check_string(text, most, function))
FFMA_CALLS_DERIVE(size_t, wcslen, (const wchar_t *text),
                  ffma_calls_measure(text, ALL, FFMA_WIDE, function))
FFMA_CALLS_DERIVE(size_t, wcsnlen, (const wchar_t *text, size_t most),
                  ffma_calls_measure(text, most, FFMA_WIDE, function))
FFMA_CALLS_DERIVE(int, __memcmpeq, (const void *a, const void *b, size_t size),
                  checked_memcmp(a, b, size))
FFMA_CALLS_DERIVE(char *, strsep, (char **rest, const char *set), cut(rest, set, function))
FFMA_CALLS_DERIVE(char *, strtok, (char *text, const char *set),
                  next_token(text, set, &strtok_rest, function))
FFMA_CALLS_DERIVE(char *, strtok_r, (char *text, const char *set, char **rest),
                  next_token(text, set, rest, function))
// clang-format on
