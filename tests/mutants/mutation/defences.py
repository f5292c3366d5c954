"""The defences that are neither checks nor wipes, and so have to be listed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Change:
    """In the functions that match, `new` takes the place of each expression that matches `old`,
    or of each call whose name does. With no `old`, it is a statement that runs first. A change that
    matches nothing fails the run."""

    name: str
    function: str
    new: str
    old: str = ""
    path: str = ""


ANY = r"\w+"
NO_WAIT = Change("no wait for slots", "ffma_quarantine_swap", "return item;")
NO_SHUFFLING = Change("no shuffling", "ffma_shuffle", "return;")
NO_ATOMIC_STEP = Change("no atomic step", "ffma_slot_seize", "return true;")
NO_CANARY_CHECK = Change("canaries unchecked", r"ffma_canary_check\w*", "return 0;")
NO_BYTE_BEFORE = Change("the byte before unchecked", "ffma_slot_find_underflow", "return 0;")

CHANGES = [
    NO_WAIT,
    NO_SHUFFLING,
    NO_ATOMIC_STEP,
    Change("a fixed wait for slots", "ffma_quarantine_swap", "chance = 0;"),
    Change("short parked quarantines", ANY, "0", "PARKED_QUARANTINES_MAX"),
    Change("a short wait for large blocks", ANY, "1", "CELLS_PER_QUARANTINE_SLOT", "src/large"),
    Change("a short wait for guarded blocks", "ffma_guarded_init", "1", "ffma_max"),
    Change("no request is hopeless", "is_hopeless", "return false;"),
    Change("a lost thread's inbox is not salvaged", "ffma_inbox_salvage", "return;"),
    Change("nothing is made read-only", "ffma_os_freeze", "return true;"),
    Change("a canary's opening unchecked", "ffma_canary_check_around", "false", "i < opened"),
]

# What `./dev bench -s defences` leaves out, to measure what each defence costs. A build with any of
# these must still serve correct programs.
TIERS = "src/(slab|large)/"
CLEARING = "({ void *b = malloc(count * size); b ? __builtin_memset(b, 0, count * size) : b; })"
# Regions stay 32 MiB apart, as those that shared a key of the lookup table would be slow to find.
NEXT_PLACE = (
    "({ static _Atomic size_t end;"
    " atomic_fetch_add(&end, with_guards(length) + 2 * alignment + (32 << 20)); }) / alignment"
)
Removal = list[Change]
REMOVALS: dict[str, Removal] = {
    "checksums": [
        Change("no seals", "ffma_seal(_strongly|_mask)?", "return 0;"),
        Change("plain records", "ffma_seal_word", "return value;"),
        Change("records read plainly", "ffma_unseal_word", "return word;"),
    ],
    "the atomic free": [NO_ATOMIC_STEP],
    "canaries": [
        Change("no canaries", "ffma_canary_(set|fill_around)", "return;"),
        NO_CANARY_CHECK,
        NO_BYTE_BEFORE,
    ],
    "zeroing and its check": [
        # A cast marks the wiping of metadata, which the allocator itself relies on.
        Change("no zeroing", ANY, "(void)0", r"ffma_scrub_(fill|zero\w*)(?=\([^(])", TIERS),
        Change("no search for writes", ANY, "(uintptr_t)0", "ffma_scrub_find", TIERS),
        Change("small slots pass for zero", r"ffma_scrub_\w*_zero(s|_short)", "return true;"),
        Change("calloc clears", "calloc", CLEARING, r"ffma_allocate\w*"),
        NO_BYTE_BEFORE,
    ],
    "quarantine and shuffling": [NO_WAIT, NO_SHUFFLING],
    "faults on freed large blocks": [
        Change("a frame stays where it is", "ffma_frame_carry", "return cell;"),
    ],
    "random placement": [
        Change("regions lie in a row", "reserve_anywhere", NEXT_PLACE, "ffma_random_shared_below"),
    ],
}
