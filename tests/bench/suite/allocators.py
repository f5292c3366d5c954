"""The allocators under test, and the proof that one of them served a process."""

import platform
import re
from dataclasses import dataclass
from pathlib import Path

from .errors import BenchError

DEFAULT_NAMES = ["glibc", "ffma", "small-pages", "scudo", "mimalloc", "jemalloc"]
ALIASES = {"small-pages": "small-pages=ffma,hugepages=off"}
SYSTEM = Path(f"/usr/lib/{platform.machine()}-linux-gnu")
SCUDO = Path("/usr/lib/llvm-19/lib/clang/19/lib/linux")
BINDING = re.compile(r"binding file (.+) \[0\] to (.+) \[0\]: normal symbol `malloc'")


@dataclass(frozen=True)
class Allocator:
    name: str
    library: Path
    options: str = ""
    wrapper: tuple[str, ...] = ()  # a command to run the workload under

    def variables(self) -> list[str]:
        return [f"LD_PRELOAD={self.library}", f"FFMA_OPTIONS={self.options}"]


def find(spec: str, build: Path) -> Allocator:
    """Takes a known name, or NAME=LIBRARY[,OPTIONS], where LIBRARY is a path or a known name."""
    known = {
        # Preloading libc puts its malloc ahead of one that a program links, as Redis does jemalloc.
        "glibc": SYSTEM / "libc.so.6",
        "ffma": build / "libffma-malloc.so",
        "paranoid": build / "libffma-paranoid.so",
        "scudo": SCUDO / f"libclang_rt.scudo_standalone-{platform.machine()}.so",
        "mimalloc": SYSTEM / "libmimalloc.so.2",
        "jemalloc": SYSTEM / "libjemalloc.so.2",
    }
    name, custom, rest = ALIASES.get(spec, spec).partition("=")
    if not name or (not custom and name not in known):
        names = ", ".join([*known, *ALIASES])
        raise BenchError(f"unknown allocator '{spec}': use {names} or NAME=LIBRARY")
    source, _, options = rest.partition(",") if custom else (name, "", "")
    library = known.get(source, Path(source)).absolute()
    if not library.is_file():
        raise BenchError(f"allocator {name}: there is no file {library}")
    return Allocator(name, library, options)


def check_bindings(log: str, allocator: Allocator) -> None:
    """Reads the loader's LD_DEBUG=bindings log: every use of malloc must end at the allocator."""
    bindings = BINDING.findall(log)
    # A program that is not position-independent may stand in for malloc, and bind onward itself.
    forwarders = {user for user, provider in bindings if user != provider and ".so" not in user}
    providers = {Path(provider).resolve() for _, provider in bindings if provider not in forwarders}
    if providers != {allocator.library.resolve()}:
        found = ", ".join(sorted(map(str, providers))) or "nowhere"
        raise BenchError(f"{allocator.name} was not in effect: malloc came from {found}")
