/* The paranoid build walks often, so each return address's rule is decoded once, packed into a
 * word, and kept in a cache that all threads share. */
#include "trace/unwind.h"

#include <signal.h>
#include <ucontext.h>

#include "hardening/placement.h"
#include "os/process.h"
#include "os/stack.h"
#include "trace/cfi.h"
#include "trace/module.h"

enum { WORD = 8, CACHE_WAYS = 2, CACHE_ENTRIES = 1 << 14, MOST_OWN_FRAMES = 32 };

/* A rule, from the low bits up: flags, the frame pointer's slot, the return address's, the offset.
 */
enum {
    RULE_SIMPLE = 1, /* both slots lie between the base register and the CFA */
    RULE_FROM_FRAME_POINTER = 2,
    RULE_OWN = 4,
    RULE_REALIGNED = 8, /* the offset is negated */
    RULE_SIGNAL = 16,
    RULE_LAST = 32,
    FRAME_SLOT_SHIFT = 8,
    RETURN_SLOT_SHIFT = 24,
    OFFSET_SHIFT = 40,
    MOST_SLOT = UINT16_MAX,
    MOST_OFFSET = (1 << 24) - 1,
};

/* Any thread writes an entry, with no order. A reader that sees halves of two writes finds that
 * `check` fits neither, and decodes the rule again. */
typedef struct entry {
    _Atomic uint64_t rule;
    _Atomic uint64_t check;
} entry_t;

static entry_t *cache;           /* set once, at start-up */
static _Atomic uintptr_t end_pc; /* any thread writes it, and it orders nothing */

/* What this thread knows of the stack that it started on, in pages down from its top. Other stacks
 * can be unmapped at any time, so nothing is remembered about them. Packed, as static TLS is
 * scarce. */
static FFMA_TLS struct {
    uint64_t top_page : 36;
    uint64_t readable : 14;
    uint64_t limit : 14; /* the stack ends within this many */
} own_stack;

enum { MOST_STACK_PAGES = (1 << 14) - 1 };

FFMA_INLINE uintptr_t own_top(void) {
    return (uintptr_t)own_stack.top_page * FFMA_MIN_PAGE;
}

typedef struct cursor {
    uintptr_t pc;
    uintptr_t sp;
    uintptr_t fp;
    uintptr_t link; /* the link register, known only where a signal came */
    uintptr_t end;  /* all from `sp` up to here is readable */
} cursor_t;

#define WORD_AT(address) (*(const uintptr_t *)(address))

#ifdef __x86_64__

/* mov $SYS_rt_sigreturn, %rax, and the first byte of syscall. */
#define TRAMPOLINE UINT64_C(0x0f0000000fc0c748)
enum { CONTEXT_OFFSET = 0 };

#define START_HERE(cursor)                                                                         \
    __asm__ volatile("mov %%rbp, %0\n\tmov %%rsp, %1\n\tlea 0(%%rip), %2"                          \
                     : "=&a"((cursor).fp), "=&c"((cursor).sp), "=&d"((cursor).pc))

FFMA_READS_STACK static cursor_t interrupted(const ucontext_t *context) {
    const greg_t *registers = context->uc_mcontext.gregs;
    return (cursor_t){.pc = (uintptr_t)registers[REG_RIP] + 1,
                      .sp = (uintptr_t)registers[REG_RSP],
                      .fp = (uintptr_t)registers[REG_RBP]};
}

FFMA_INLINE uintptr_t without_signature(uintptr_t address) {
    return address;
}

FFMA_INLINE uint64_t return_slot(uint64_t rule) {
    (void)rule;
    return 1;
}

#else

/* mov x8, #SYS_rt_sigreturn; svc #0 */
#define TRAMPOLINE UINT64_C(0xd4000001d2801168)
enum { CONTEXT_OFFSET = sizeof(siginfo_t) };

#define START_HERE(cursor)                                                                         \
    __asm__ volatile("mov %0, x29\n\tmov %1, sp\n\tadr %2, ."                                      \
                     : "=&r"((cursor).fp), "=&r"((cursor).sp), "=&r"((cursor).pc)                  \
                     :                                                                             \
                     : "x30")

FFMA_READS_STACK static cursor_t interrupted(const ucontext_t *context) {
    const mcontext_t *machine = &context->uc_mcontext;
    return (cursor_t){.pc = machine->pc + 1,
                      .sp = machine->sp,
                      .fp = machine->regs[29],
                      .link = machine->regs[30]};
}

FFMA_INLINE uintptr_t without_signature(uintptr_t address) {
    register uintptr_t link __asm__("x30") = address;
    __asm__("hint #7" : "+r"(link)); /* xpaclri, or nothing on older processors */
    return link;
}

FFMA_INLINE uint64_t return_slot(uint64_t rule) {
    return (uint16_t)(rule >> RETURN_SLOT_SHIFT);
}

#endif

/* Up to the last register that `interrupted` reads. */
enum { CONTEXT_SIZE = offsetof(ucontext_t, uc_mcontext) + 35 * sizeof(uint64_t) };

FFMA_INLINE uint64_t frame_slot(uint64_t rule) {
    return (uint16_t)(rule >> FRAME_SLOT_SHIFT);
}

bool ffma_unwind_start(void) {
    cache = ffma_placement_map(CACHE_ENTRIES * sizeof *cache);
    return cache != NULL;
}

void ffma_unwind_end_at(const void *return_address) {
    FFMA_STORE(end_pc, without_signature((uintptr_t)return_address));
}

static uintptr_t page_end(uintptr_t address) {
    return ffma_align_down(address, FFMA_MIN_PAGE) + FFMA_MIN_PAGE;
}

/* `size` is at most a page. */
static bool probe(uintptr_t address, size_t size) {
    return ffma_os_is_readable(address) &&
           (address + size <= page_end(address) || ffma_os_is_readable(address + size - 1));
}

/* Memory that is readable all the way up to the top of this thread's stack is part of it. */
FFMA_COLD static bool grow_own_stack(uintptr_t sp) {
    if (own_top() == 0) {
        own_stack.limit = MOST_STACK_PAGES;
        own_stack.top_page = page_end(ffma_os_stack_top()) / FFMA_MIN_PAGE & 0xFFFFFFFFFU;
    }
    const uintptr_t pages = (own_top() - page_end(sp)) / FFMA_MIN_PAGE + 1;
    if (sp >= own_top() || pages > own_stack.limit) {
        return false;
    }
    for (uint32_t page = (uint32_t)pages; page > own_stack.readable; page--) {
        if (!ffma_os_is_readable(own_top() - page * FFMA_MIN_PAGE)) {
            own_stack.limit = (page - 1) & MOST_STACK_PAGES;
            return false;
        }
    }
    own_stack.readable = pages & MOST_STACK_PAGES;
    return true;
}

FFMA_INLINE bool on_own_stack(uintptr_t sp) {
    return own_top() - sp - 1 < (size_t)own_stack.readable * FFMA_MIN_PAGE || grow_own_stack(sp);
}

size_t ffma_unwind_depth(uintptr_t sp) {
    return on_own_stack(sp) ? own_top() - sp : 0;
}

static uint64_t pack(const ffma_cfi_t *cfi) {
    const uint64_t offset = cfi->realigned ? 0 - (uint64_t)cfi->offset : (uint64_t)cfi->offset;
    const uint64_t deepest = ffma_max((uint64_t)cfi->return_slot, (uint64_t)cfi->frame_slot);
    const uint64_t rule = offset << OFFSET_SHIFT | (uint64_t)cfi->return_slot << RETURN_SLOT_SHIFT |
                          (uint64_t)cfi->frame_slot << FRAME_SLOT_SHIFT |
                          (cfi->from_frame_pointer ? RULE_FROM_FRAME_POINTER : 0U);
    if (offset > MOST_OFFSET || deepest > MOST_SLOT ||
        return_slot(rule) != (uint64_t)cfi->return_slot) {
        return RULE_LAST;
    }
    if (cfi->realigned) {
        return rule | RULE_REALIGNED;
    }
    return cfi->return_slot != 0 && deepest * WORD <= offset ? rule | RULE_SIMPLE : rule;
}

FFMA_READS_STACK static uint64_t decode(uintptr_t pc) {
    ffma_cfi_t cfi;
    const uint64_t own = ffma_module_is_ffma(pc - 1) ? RULE_OWN : 0;
    if (ffma_cfi_find(pc - 1, &cfi)) {
        return pack(&cfi) | own;
    }
    return (probe(pc, WORD) && WORD_AT(pc) == TRAMPOLINE ? RULE_SIGNAL : RULE_LAST) | own;
}

FFMA_INLINE uint64_t check_of(uintptr_t pc, uint64_t rule) {
    return pc ^ rule * UINT64_C(0x9e3779b97f4a7c15);
}

FFMA_INLINE bool holds(entry_t *entry, uintptr_t pc, uint64_t *rule) {
    *rule = FFMA_LOAD(entry->rule);
    return FFMA_LOAD(entry->check) == check_of(pc, *rule);
}

/* The newcomer takes the first way, whose rule moves to the second. */
FFMA_COLD static uint64_t learn(entry_t *ways, uintptr_t pc) {
    /* In a static program the loader allocates while its index of modules is half built. */
    if (!ffma_os_libc_has_started()) {
        return RULE_LAST | RULE_OWN;
    }
    const uint64_t rule = decode(pc);
    FFMA_STORE(ways[1].rule, FFMA_LOAD(ways[0].rule));
    FFMA_STORE(ways[1].check, FFMA_LOAD(ways[0].check));
    FFMA_STORE(ways[0].rule, rule);
    FFMA_STORE(ways[0].check, check_of(pc, rule));
    return rule;
}

FFMA_INLINE uint64_t rule_at(entry_t *entries, uintptr_t pc) {
    entry_t *ways = &entries[pc % CACHE_ENTRIES / CACHE_WAYS * CACHE_WAYS];
    uint64_t rule = 0;
    if (FFMA_LIKELY(holds(&ways[0], pc, &rule)) || holds(&ways[1], pc, &rule)) {
        return rule;
    }
    return learn(ways, pc);
}

/* Reads a word, asking the kernel first unless it lies in the range known to be readable. */
FFMA_READS_STACK static bool fetch(const cursor_t *cursor, uintptr_t address, uintptr_t *word) {
    const bool known =
        address >= cursor->sp && address < cursor->end && cursor->end - address >= WORD;
    if (!known && !probe(address, WORD)) {
        return false;
    }
    *word = WORD_AT(address);
    return true;
}

static cursor_t resume(const ucontext_t *context) {
    cursor_t cursor = interrupted(context);
    if (cursor.sp > INTPTR_MAX) {
        return (cursor_t){0}; /* sums would wrap */
    }
    cursor.end = on_own_stack(cursor.sp) ? own_top() : 0;
    return cursor;
}

/* Every case, with every read checked. The cursor has no `pc` if the walk ends here. */
FFMA_NOINLINE static cursor_t step_with_care(cursor_t from, uint64_t rule) {
    const cursor_t none = {0};
    if ((rule & RULE_SIGNAL) != 0) {
        const uintptr_t context = from.sp + CONTEXT_OFFSET;
        return probe(context, CONTEXT_SIZE) ? resume((const ucontext_t *)context) : none;
    }
    cursor_t to = {.pc = from.link, .fp = from.fp};
    to.sp = ((rule & RULE_FROM_FRAME_POINTER) != 0 ? from.fp : from.sp) + (rule >> OFFSET_SHIFT);
    if ((rule & RULE_REALIGNED) != 0 && !(fetch(&from, from.fp - (rule >> OFFSET_SHIFT), &to.sp) &&
                                          fetch(&from, from.fp, &to.fp))) {
        return none;
    }
    const uintptr_t return_at = to.sp - return_slot(rule) * WORD;
    if (to.sp < from.sp || (return_at != to.sp && !fetch(&from, return_at, &to.pc))) {
        return none;
    }
    /* The page just read needs no second question. */
    if (return_at != to.sp && return_at + WORD > from.end) {
        from.sp = ffma_align_down(return_at, FFMA_MIN_PAGE);
        from.end = page_end(return_at);
    }
    if (frame_slot(rule) != 0 && !fetch(&from, to.sp - frame_slot(rule) * WORD, &to.fp)) {
        return none;
    }
    to.end = from.end;
    return to;
}

/* The cursor is good for as long as the frame that this is inlined into. */
FFMA_INLINE cursor_t begin(const void *context) {
    if (context != NULL) {
        return resume(context);
    }
    cursor_t at = {0};
    START_HERE(at);
    at.end = on_own_stack(at.sp) ? own_top() : page_end(at.sp);
    return at;
}

/* Words below the trail's base are in frames that are the same for every walk. */
FFMA_INLINE void leave_trail(ffma_trail_t *trail, uintptr_t address) {
    if (trail == NULL || address < trail->base) {
        return;
    }
    const size_t place = (address - trail->base) / WORD;
    if (trail->count < FFMA_TRAIL_PLACES && place <= UINT16_MAX && address % WORD == 0) {
        trail->places[trail->count++] = (uint16_t)place;
    } else {
        trail->count = SIZE_MAX;
    }
}

FFMA_READS_STACK FFMA_INLINE size_t walk(cursor_t at, ffma_trail_t *trail, uintptr_t *frames,
                                         size_t most) {
    entry_t *const entries = cache;
    uintptr_t fp_at = 0; /* where `at.fp` was read; it counts only once it is used */
    const uintptr_t end = FFMA_PARANOID ? FFMA_LOAD(end_pc) : 0;
    size_t count = 0;
    for (size_t own = 0; at.pc != 0 && at.pc != end; at.pc = without_signature(at.pc)) {
        const uint64_t rule = rule_at(entries, at.pc);
        if ((rule & RULE_OWN) == 0) {
            frames[count++] = at.pc;
            if (count == most) {
                break;
            }
        } else if (++own > MOST_OWN_FRAMES) {
            break;
        }
        uintptr_t cfa = at.sp + (rule >> OFFSET_SHIFT);
        if (FFMA_UNLIKELY((rule & (RULE_SIMPLE | RULE_FROM_FRAME_POINTER)) != RULE_SIMPLE)) {
            const bool simple = (rule & RULE_SIMPLE) != 0 && at.fp >= at.sp && at.fp <= at.end;
            cfa = simple ? at.fp + (rule >> OFFSET_SHIFT) : UINTPTR_MAX;
            leave_trail(trail, simple ? fp_at : 0);
        }
        if (FFMA_LIKELY(cfa <= at.end)) {
            leave_trail(trail, cfa - return_slot(rule) * WORD);
            at.pc = WORD_AT(cfa - return_slot(rule) * WORD);
            fp_at = frame_slot(rule) != 0 ? cfa - frame_slot(rule) * WORD : fp_at;
            at.fp = frame_slot(rule) != 0 ? WORD_AT(fp_at) : at.fp;
            at.sp = cfa;
            at.link = 0;
        } else if ((rule & RULE_LAST) != 0) {
            break;
        } else {
            leave_trail(trail, UINTPTR_MAX); /* which fits no trail */
            at = step_with_care(at, rule);
        }
    }
    return count;
}

FFMA_READS_STACK FFMA_NOINLINE size_t ffma_unwind(const void *context, uintptr_t *frames,
                                                  size_t most) {
    return cache != NULL && most != 0 ? walk(begin(context), NULL, frames, most) : 0;
}

FFMA_READS_STACK FFMA_NOINLINE size_t ffma_unwind_with_trail(ffma_trail_t *trail, uintptr_t *frames,
                                                             size_t most) {
    trail->count = ffma_os_libc_has_started() ? 0 : SIZE_MAX;
    return walk(begin(NULL), trail, frames, most);
}

FFMA_NOINLINE void ffma_unwind_each(const void *context,
                                    bool (*visit)(void *state, uintptr_t pc, uintptr_t sp),
                                    void *state) {
    cursor_t at = cache != NULL ? begin(context) : (cursor_t){0};
    for (; at.pc != 0 && visit(state, at.pc, at.sp); at.pc = without_signature(at.pc)) {
        const uint64_t rule = rule_at(cache, at.pc);
        at = (rule & RULE_LAST) != 0 ? (cursor_t){0} : step_with_care(at, rule);
    }
}
