/* What a caller asks of a tier, and the checks on a pointer that are the same in every tier. */
#ifndef FFMA_REGION_REQUEST_H
#define FFMA_REGION_REQUEST_H

#include "options/options.h"
#include "report/report.h"

enum { FFMA_MIN_ALIGNMENT = 16 };

/* What a report names as the operation when free memory is checked on its way to the kernel. */
#define FFMA_RELEASE_OPERATION "the release of free memory"

/* How the guarded tier places a block. The hook that asks for guards may set it. */
typedef struct ffma_guarding {
    uint8_t alignment; /* in place of the request's, unless it is 0 */
    bool before;       /* the guard is before the block, whatever guard_side says */
    bool unzeroed;     /* the hook will fill all of it */
} ffma_guarding_t;

/* An allocation. */
typedef struct ffma_request {
    const ffma_call_t *call;
    size_t size;
    size_t alignment; /* 0 if the caller named none; tiers see FFMA_MIN_ALIGNMENT or more */
    bool alone;       /* in a region of its own */
    bool growing;     /* it replaces a block that is being enlarged, so leave it room to grow */
    bool optional;    /* the caller can do without it, so nothing gives way for it */
    size_t copied;    /* bytes that are about to be copied into it */
    ffma_event_t event;
    ffma_guarding_t guarding;
} ffma_request_t;

/* A caller's claim that `address` is a live block. */
typedef struct ffma_claim {
    const ffma_call_t *call;
    uintptr_t address;
    bool frees; /* the call would end the block's life, and is not just a query */
    bool sized; /* it claims `size` too */
    bool loose; /* or any size below that */
    bool open;  /* a hook asks that a slot or guarded cell skip its quarantine, and stay open */
    size_t size;
    ffma_event_t event;
} ffma_claim_t;

/* Set once a plugin is opened with RTLD_DEEPBIND: its new and delete are its own C++ runtime's,
 * which call malloc and free. */
FFMA_HIDDEN extern _Atomic bool ffma_new_may_be_malloc;

/* Such a new may also have asked malloc for more than it was asked. */
FFMA_INLINE bool ffma_claim_is_mixed(const ffma_claim_t *claim, const ffma_block_t *block) {
    return (block->status == FFMA_LIVE_MALLOC) != (claim->call->family == FFMA_LIVE_MALLOC) &&
           FFMA_LOAD(ffma_new_may_be_malloc);
}

FFMA_INLINE bool ffma_claim_has_wrong_family(const ffma_claim_t *claim, const ffma_block_t *block) {
    return claim->frees && FFMA_UNLIKELY(block->status != claim->call->family) &&
           ffma_options.check_family && !ffma_claim_is_mixed(claim, block);
}

FFMA_INLINE bool ffma_claim_has_wrong_size(const ffma_claim_t *claim, const ffma_block_t *block) {
    return claim->sized &&
           FFMA_UNLIKELY(claim->loose ? block->size > claim->size : block->size != claim->size) &&
           ffma_options.check_size && !ffma_claim_is_mixed(claim, block);
}

/* Whether the block that was found at the claim's address is all that the claim says. */
FFMA_INLINE bool ffma_claim_holds(const ffma_claim_t *claim, const ffma_block_t *block) {
    return ffma_is_live(block->status) && block->start == claim->address &&
           !ffma_claim_has_wrong_family(claim, block) && !ffma_claim_has_wrong_size(claim, block);
}

/* Reports why it is not. */
FFMA_REPORT void ffma_claim_report(const ffma_claim_t *claim, const ffma_block_t *block);

/* Reports a changed canary byte, on whichever side of the block it lies. */
FFMA_REPORT void ffma_report_damage(const char *operation, uintptr_t address,
                                    const ffma_block_t *block);

#endif
