/* What ffma_stats and ffma_heap_stats report. Later versions add fields only at the end of
 * ffma_stats_t, and fill no more than the caller's struct_size. */
#ifndef FFMA_STATS_H
#define FFMA_STATS_H

#include <stddef.h>
#include <stdint.h>

#define FFMA_STATS_CLASSES 128
#define FFMA_STATS_NODES 64

/* Bits of ffma_stats_t.protections. A bit that is clear names something that is off or weakened. */
#define FFMA_PROTECT_RANDOM_PLACEMENT 0x001U /* no region's address was left to the kernel */
#define FFMA_PROTECT_ALL_GUARDS 0x002U       /* no inner guard page was left out */
#define FFMA_PROTECT_GUARD_MARKERS 0x004U    /* inner guards cost no mappings */
#define FFMA_PROTECT_READ_ONLY_KEYS 0x008U   /* keys and options are read-only */
#define FFMA_PROTECT_RESEEDING 0x010U        /* the last request for kernel entropy worked */
#define FFMA_PROTECT_SIZE_CHECK 0x020U       /* a sized free must give the right size */
#define FFMA_PROTECT_FAMILY_CHECK 0x040U     /* malloc, new and new[] must match their frees */
#define FFMA_PROTECT_GUARDED_TIER 0x080U     /* some blocks get pages of their own */
#define FFMA_PROTECT_PARANOID 0x100U         /* this is the paranoid build */
#define FFMA_PROTECT_CHECKED_COPIES 0x200U   /* memcpy and its kin check heap bounds */
#define FFMA_PROTECT_SWEEP 0x400U            /* sweep=on, and the last pass saw all the roots */

typedef struct ffma_usage {
    uint64_t slot_size;       /* of a size class; otherwise 0 */
    uint64_t slices;          /* slices in use; 0 outside the slab tier */
    uint64_t blocks;          /* live blocks */
    uint64_t bytes_live;      /* the sum of their requested sizes */
    uint64_t bytes_committed; /* the pages set aside for them, which bounds what is resident */
} ffma_usage_t;

typedef struct ffma_statistics {
    size_t struct_size; /* set by the caller to sizeof(ffma_stats_t) */

    ffma_usage_t total;
    ffma_usage_t large;    /* the large tier */
    ffma_usage_t guarded;  /* the guarded tier */
    uint64_t bytes_cached; /* freed memory that is kept for reuse */

    /* These describe the process, also in ffma_heap_stats. */
    uint64_t bytes_reserved; /* address space, with guards and metadata */
    uint64_t bytes_metadata;
    uint64_t regions;
    uint64_t mappings;              /* FFMA's estimate of its share of vm.max_map_count */
    uint64_t regions_kernel_placed; /* ever placed by the kernel, not by FFMA */
    uint64_t regions_huge_aligned;  /* ever made for huge pages, which have 9 bits less entropy */
    uint64_t guards_thinned;        /* times that pages which should fault were left open */
    uint64_t hugetlb_pages;         /* ever taken from the hugetlb pool */
    uint64_t hugetlb_fallbacks;     /* times that the pool refused */
    uint32_t protections;           /* FFMA_PROTECT_* */
    uint32_t entropy_bits;          /* in the address of a region of small pages */

    uint32_t class_count; /* entries of `classes` that are filled; class 0 is for size 0 */
    uint32_t node_count;  /* entries of `nodes` that are filled; 1 when NUMA is not in use */
    ffma_usage_t classes[FFMA_STATS_CLASSES];
    ffma_usage_t nodes[FFMA_STATS_NODES];

    /* These describe the process too. */
    uint64_t reclaims;              /* times that a failing allocation ended quarantines early */
    uint64_t scarce_periods;        /* times that address space became scarce */
    uint64_t sweep_passes;          /* completed, with sweep=on */
    uint64_t sweep_passes_weakened; /* of those, how many could not list or read the roots */
    uint64_t sweep_bytes_scanned;   /* by all passes */
    uint64_t sweep_bytes_waiting;   /* freed, and not yet released by a pass */
    uint64_t sweep_bytes_held;      /* of those, what the last pass found pointers to */
} ffma_stats_t;

#endif
