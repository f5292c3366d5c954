"""Takes the samples. Allocators take turns within each repeat, in rotating order, so that a drift
in the machine's speed falls on all of them alike."""

import json
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from . import allocators, workloads
from .allocators import Allocator
from .errors import BenchError
from .process import TIME_LIMIT, Figures, Job, Run, execute
from .tables import Table

ROOT = Path(__file__).resolve().parents[3]
MEMORY_CALLS = "brk,mmap,munmap,mprotect,madvise,mremap,mbind,getrandom"
BRIEF_ROUNDS = 3
STEADY_ROUNDS = 11  # for the tables that compare allocators, in a brief run too


@dataclass
class Samples:
    """The figures of every run, by job and then by allocator."""

    runs: dict[str, dict[str, list[Figures]]] = field(default_factory=dict)

    def values(self, job: str, allocator: str, figure: str) -> list[float]:
        return [run[figure] for run in self.runs[job][allocator] if figure in run]

    def median(self, job: str, allocator: str, figure: str) -> float:
        return statistics.median(self.values(job, allocator, figure))

    def ratio(self, jobs: Sequence[str], allocator: str, baseline: str, figure: str) -> float:
        """The geometric mean, over the jobs, of the allocator's median over the baseline's."""
        return statistics.geometric_mean(
            self.median(job, allocator, figure) / self.median(job, baseline, figure) for job in jobs
        )

    def paired_ratio(self, jobs: Sequence[str], allocator: str, base: str, figure: str) -> float:
        """The same for the median ratio within a repeat, which a drifting host disturbs less."""

        def of(job: str) -> float:
            pairs = zip(self.values(job, allocator, figure), self.values(job, base, figure))
            return statistics.median(value / baseline for value, baseline in pairs)

        return statistics.geometric_mean(map(of, jobs))

    def allocators(self) -> list[str]:
        return list(next(iter(self.runs.values())))

    def add(self, job: str, allocator: str, figures: Figures) -> None:
        self.runs.setdefault(job, {}).setdefault(allocator, []).append(figures)


@dataclass(frozen=True)
class Outcome:
    """What one section found."""

    samples: Samples
    tables: list[Table]


def progress(text: str) -> None:
    """Overwrites one line of a terminal. A log gets a line each time."""
    if not text and not sys.stderr.isatty():
        return
    line = f"\r\033[K{text}" if sys.stderr.isatty() else f"{time.strftime('%T')} {text}\n"
    print(line, end="", file=sys.stderr, flush=True)


def build_step(command: Sequence[str | Path]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise BenchError(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")


@dataclass
class Runner:
    build: Path
    scratch: Path
    allocator_specs: list[str]  # empty leaves them to each section
    workload_names: list[str]
    repeats: int | None  # None leaves it to each section
    percent: int
    show_cpu: bool
    count_calls: bool
    brief: bool = False

    def allocator(self, spec: str) -> Allocator:
        return allocators.find(spec, self.build)

    def chosen(self, *usual: str) -> list[Allocator]:
        """glibc, and those that the user named, or else the section's usual ones, or else all."""
        specs = ["glibc", *(self.allocator_specs or usual or allocators.DEFAULT_NAMES)]
        found = [self.allocator(spec) for spec in dict.fromkeys(specs)]
        if len({each.name for each in found}) != len(found):
            raise BenchError(f"two allocators share a name: {' '.join(specs)}")
        return found

    def among(self, usual: Sequence[str]) -> list[str]:
        """Those of the twelve workloads that the user named, or else the section's usual ones."""
        return [name for name in self.workload_names if name in workloads.ALL] or list(usual)

    def rounds(self, usual: int) -> int:
        return self.repeats or (min(usual, BRIEF_ROUNDS) if self.brief else usual)

    def scaled(self, steps: int) -> str:
        return str(max(1, steps * self.percent // 100))

    def program(self, name: str, *flags: str) -> Path:
        """Compiles one of programs/, with the same flags whatever the kind of FFMA's build."""
        (source,) = (ROOT / "tests/bench/programs").glob(f"{name}.c*")
        binary = self.scratch / name
        if not binary.exists():
            compiler = ["cc", "-std=c11"] if source.suffix == ".c" else ["c++", "-std=c++17"]
            # Without -fno-builtin the compiler may drop a malloc, or a write that nothing reads.
            common = ["-D_GNU_SOURCE", "-O2", "-fno-builtin", "-pthread"]
            build_step([*compiler, *common, source, "-o", binary, *flags])
        return binary

    def workloads(self, names: Sequence[str], percent: int) -> dict[str, Job]:
        synthetic = self.program("synthetic")
        return {name: workloads.job(name, percent, synthetic, self.scratch) for name in names}

    def start(
        self, job: Job, allocator: Allocator, place: int, tracer: Sequence[str], *variables: str
    ) -> Run:
        result = self.scratch / f"result-{place}.json"
        measure = [str(self.program("measure")), str(result), *allocator.variables(), *variables]
        return Run(job, [*tracer, *measure, *allocator.wrapper], result)

    def run(
        self, job: Job, allocator: Allocator, tracer: Sequence[str] = (), *variables: str
    ) -> tuple[Figures, bytes]:
        return execute([partial(self.start, job, allocator, 0, tracer, *variables)], TIME_LIMIT)[0]

    def check_preloads(self, jobs: Mapping[str, Job], rivals: Sequence[Allocator]) -> None:
        """Proves that each allocator serves each job. It also warms the page cache."""
        for name, job in jobs.items():
            progress(f"checking the preloads: {name}")
            for allocator in rivals:
                log = self.scratch / "bindings"
                self.run(job, allocator, (), "LD_DEBUG=bindings", f"LD_DEBUG_OUTPUT={log}")
                for path in self.scratch.glob("bindings.*"):
                    allocators.check_bindings(path.read_text(errors="replace"), allocator)
                    path.unlink()

    def memory_calls(self, job: Job, allocator: Allocator) -> float:
        log = self.scratch / "calls"
        tracer = ["strace", "-f", "--seccomp-bpf", "-c", "-U", "calls", "-o", str(log)]
        self.run(job, allocator, [*tracer, "-e", f"trace={MEMORY_CALLS}"])
        return float(re.findall(r"(\d+) total", log.read_text())[0])

    def sample(
        self,
        jobs: Mapping[str, Job],
        rivals: Sequence[Allocator],
        repeats: int,
        self_timed: bool = False,
        once: Sequence[Allocator] = (),
        turn: float = TIME_LIMIT,
    ) -> Samples:
        """A self-timed job prints figures as JSON. Any other must print the same on every run.
        The allocators of `once` are too slow to repeat."""
        samples = Samples({name: {each.name: [] for each in [*rivals, *once]} for name in jobs})
        outputs: dict[str, tuple[str, bytes]] = {}
        shown = 0.0
        for repeat in range(repeats):
            for number, (name, job) in enumerate(jobs.items()):
                if time.monotonic() - shown > (0.2 if sys.stderr.isatty() else 10):
                    shown = time.monotonic()
                    share = (repeat * len(jobs) + number) / (repeats * len(jobs))
                    progress(f"{share:4.0%}  repeat {repeat + 1} of {repeats}: {name}")
                first = (repeat + number) % len(rivals)
                order = [*rivals[first:], *rivals[:first], *(once if repeat == 0 else ())]
                starts = [partial(self.start, job, each, at, ()) for at, each in enumerate(order)]
                for allocator, (figures, output) in zip(order, execute(starts, turn)):
                    if self_timed:
                        figures |= json.loads(output)
                    else:
                        witness, expected = outputs.setdefault(name, (allocator.name, output))
                        if output != expected:
                            raise BenchError(
                                f"{name} printed {output[:200]!r} on {allocator.name},"
                                f" but {expected[:200]!r} on {witness}"
                            )
                    samples.add(name, allocator.name, figures)
        return samples

    def sample_workloads(
        self,
        names: Sequence[str],
        rivals: Sequence[Allocator],
        repeats: int,
        once: Sequence[Allocator] = (),
        turn: float = TIME_LIMIT,
    ) -> Samples:
        self.check_preloads(self.workloads(names, 1), rivals)
        jobs = self.workloads(names, self.percent)
        return self.sample(jobs, rivals, repeats, once=once, turn=turn)
