/* The wording of each kind of fault: its name, its particulars, and what to look for. */
#include "report/report.h"

#include "os/text.h"
#include "report/finding.h"
#include "report/hooks.h"

enum { DETAIL_SIZE = 512 };

static const char after_free_hint[] = "look for a pointer that was kept after the block was freed "
                                      "or moved by realloc";
static const char written_hint[] = "the write came before this call: look for a pointer that was "
                                   "kept after a free, or an overflow of a neighbour";
static const char unused_detail[] = "no block is at this address yet, but its pages may have "
                                    "come from a freed one";
static const char overflow_hint[] = "look for a length that is off by one, a missing byte for a "
                                    "string's terminator, or a size computed too small";
static const char underflow_hint[] = "look for a negative index, or a loop that steps back past "
                                     "the start; an overflow of the block below can also do this";

FFMA_REPORT static void stop(const char *kind, const char *operation, uintptr_t address,
                             const ffma_block_t *block, const char *detail, const char *hint) {
    ffma_finding_stop(&(ffma_finding_t){.kind = kind,
                                        .operation = operation,
                                        .address = address,
                                        .block = block,
                                        .detail = detail,
                                        .hint = hint});
}

void ffma_report_foreign_free(const char *operation, uintptr_t address) {
    stop("foreign free", operation, address, NULL, "not a block of FFMA's",
         "the pointer is to the stack or to static data, is uninitialised, or came from another "
         "allocator, as in a namespace of dlmopen or a plugin with a malloc of its own");
}

void ffma_report_interior_free(const char *operation, uintptr_t address,
                               const ffma_block_t *block) {
    stop("interior free", operation, address, block, NULL,
         "look for a pointer that was advanced before it was freed, or for delete of an array or "
         "through a base class that has no virtual destructor");
}

void ffma_report_double_free(const char *operation, const ffma_block_t *block) {
    stop("double free", operation, block->start, block, NULL,
         "look for two owners of the block, or an error path that frees it again");
}

void ffma_report_use_after_free(const char *operation, uintptr_t address,
                                const ffma_block_t *block) {
    stop("use after free", operation, address, block, NULL, after_free_hint);
}

static ffma_finding_t damage(const char *operation, uintptr_t address, const ffma_block_t *block,
                             bool freed) {
    const bool below = address < block->start;
    return (ffma_finding_t){.kind = freed ? "write after free"
                                          : (below ? "heap underflow" : "heap overflow"),
                            .operation = operation,
                            .address = address,
                            .block = block,
                            .detail = block->status == FFMA_UNUSED ? unused_detail : NULL,
                            .hint = freed ? written_hint : (below ? underflow_hint : overflow_hint),
                            .late = true};
}

ffma_finding_t ffma_finding_of_damage(const char *operation, uintptr_t address,
                                      const ffma_block_t *block) {
    return damage(operation, address, block, !ffma_is_live(block->status));
}

void ffma_report_write_after_free(const char *operation, uintptr_t address,
                                  const ffma_block_t *block) {
    const ffma_finding_t finding = damage(operation, address, block, true);
    ffma_finding_stop(&finding);
}

void ffma_report_overflow(const char *operation, uintptr_t address, const ffma_block_t *block) {
    const ffma_finding_t finding = damage(operation, address, block, false);
    ffma_finding_stop(&finding);
}

void ffma_report_underflow(const char *operation, uintptr_t address, const ffma_block_t *block) {
    ffma_report_overflow(operation, address, block); /* the address tells them apart */
}

void ffma_report_size_mismatch(const char *operation, const ffma_block_t *block, size_t claimed) {
    char buffer[DETAIL_SIZE];
    ffma_text_t detail = ffma_text_in(buffer, sizeof buffer);
    ffma_text_add(&detail, "the size given was %zu", claimed);
    stop("size mismatch", operation, block->start, block, buffer,
         "look for delete through the wrong type, or through a base class that has no virtual "
         "destructor; check_size=off turns this check off");
}

void ffma_report_mismatched_free(const char *operation, const ffma_block_t *block) {
    const char *detail = "it came from malloc";
    if (block->status == FFMA_LIVE_NEW) {
        detail = "it came from operator new";
    } else if (block->status == FFMA_LIVE_NEW_ARRAY) {
        detail = "it came from operator new[]";
    }
    stop("mismatched free", operation, block->start, block, detail,
         "pair malloc with free, new with delete, and new[] with delete[]; check_family=off turns "
         "this check off");
}

void ffma_report_wrong_heap(const char *operation, const ffma_block_t *block, const char *given) {
    char buffer[DETAIL_SIZE];
    ffma_text_t detail = ffma_text_in(buffer, sizeof buffer);
    ffma_text_add(&detail, "it was given to heap ");
    ffma_text_quote(&detail, given);
    stop("wrong heap", operation, block->start, block, buffer,
         "free a block in the heap that allocated it, or with ffma_mem_free");
}

void ffma_report_invalid_handle(const char *operation, uintptr_t handle, const char *what) {
    char buffer[DETAIL_SIZE];
    ffma_text_t detail = ffma_text_in(buffer, sizeof buffer);
    ffma_text_add(&detail, "not a live %s", what);
    stop("invalid handle", operation, handle, NULL, buffer,
         "look for a use after it was destroyed, or a failed create that went unchecked");
}

void ffma_report_corrupt_metadata(const char *operation, uintptr_t address, const char *what) {
    char buffer[DETAIL_SIZE];
    ffma_text_t detail = ffma_text_in(buffer, sizeof buffer);
    ffma_text_add(&detail, "the %s failed its check", what);
    stop("corrupt metadata", operation, address, NULL, buffer,
         "metadata lies apart from all blocks, so this is no plain overflow: look for a wild "
         "pointer, an attack, or faulty memory");
}

ffma_finding_t ffma_finding_of_access(const char *operation, uintptr_t address,
                                      const ffma_block_t *block, const void *context) {
    ffma_finding_t finding = {
        .operation = operation, .address = address, .block = block, .context = context};
    const bool live = block != NULL && ffma_is_live(block->status);
    if (block != NULL && (block->status == FFMA_FREED || block->status == FFMA_BUSY)) {
        finding.kind = "use after free";
        finding.hint = after_free_hint;
    } else if (live && address < block->start) {
        finding.kind = "heap underflow";
        finding.hint = underflow_hint;
    } else if (live && address - block->start >= block->size) {
        finding.kind = "heap overflow";
        finding.hint = overflow_hint;
    } else {
        finding.kind = "wild access";
        finding.block = live ? block : NULL;
        finding.detail = live ? NULL : "in FFMA's memory, near no block";
        finding.hint = "look for an index far out of bounds, a pointer to a block that was freed "
                       "long ago, or a pointer into a destroyed heap";
    }
    return finding;
}

static void refuse_access(const ffma_finding_t *finding, size_t written) {
    if (FFMA_PARANOID) {
        ffma_hook_accessing(finding, written);
    } else {
        ffma_finding_stop(finding);
    }
}

void ffma_report_fault(const char *operation, uintptr_t address, const ffma_block_t *block,
                       const void *context) {
    const ffma_finding_t finding = ffma_finding_of_access(operation, address, block, context);
    refuse_access(&finding, operation[0] != 'r');
}

void ffma_report_call(const char *operation, uintptr_t address, const ffma_block_t *block,
                      size_t written) {
    char buffer[DETAIL_SIZE];
    ffma_finding_t finding = ffma_finding_of_access(operation, address, block, NULL);
    ffma_text_t hint = ffma_text_in(buffer, sizeof buffer);
    ffma_text_add(&hint, "%s; check_copies=%s", finding.hint,
                  written == 0 ? "writes lets an over-read pass" : "off turns this check off");
    finding.hint = buffer;
    refuse_access(&finding, written);
}

void ffma_report_cannot_start(const char *cause) {
    stop("cannot start", NULL, 0, NULL, cause, NULL);
}
