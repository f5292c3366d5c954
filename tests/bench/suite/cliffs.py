"""The worst cases, which a mean hides. Each is judged by the figure in which it can go wrong."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from . import stats
from .allocators import Allocator
from .compare import MIB
from .process import TIME_LIMIT, Job
from .runner import STEADY_ROUNDS, Outcome, Runner, Samples
from .tables import Table
from .workloads import INPUTS

UNITS = {"s": 1, "ms": 1e-3, "ns": 1, "MiB": MIB}


@dataclass(frozen=True)
class Cliff:
    what: str
    figure: str
    unit: str
    runs: int = 1  # for each repeat


CLIFFS = {
    "idle": Cliff("100 idle threads that each held one block at a time", "resident", "MiB"),
    "trim": Cliff("`malloc_trim` after 32 threads each built and freed 32 MB", "resident", "MiB"),
    "string": Cliff("Lua's `s = s .. i` up to 128 KiB, at its peak", "peak", "MiB"),
    "batches": Cliff("ever bigger blocks, freed in batches of 24 MiB", "wall", "s"),
    "zeros": Cliff("buffers of 5 to 25 MiB, replaced and filled with zeros", "wall", "s"),
    "ones": Cliff("the same, filled with ones", "wall", "s"),
    "sized": Cliff("`server` in C++ with sized delete, on 8 B to 1 KB", "wall", "s"),
    "graph": Cliff("Python builds a graph of 300,000 nodes", "wall", "s"),
    "crowd": Cliff("replacing one of 10 million live blocks of 8 to 128 B", "step", "ns"),
    "tail": Cliff("`malloc` of 8 B to 4 KiB at p99.9", "malloc p99.9", "ns"),
    "startup": Cliff("a trivial process, from fork to exit", "wall", "ms", runs=40),
}


def job(runner: Runner, name: str, percent: int) -> Job:
    def micro(measurement: str, live: int, steps: int) -> list[str]:
        return [str(runner.program("micro")), measurement, str(live), str(steps * percent // 100)]

    match name:
        case "string":
            return Job(["lua5.4", str(INPUTS / "string.lua"), str(percent)])
        case "graph":
            return Job(["python3", str(INPUTS / "graph.py"), str(percent)])
        case "sized":
            return Job([str(runner.program("sized")), str(percent)])
        case "crowd":
            return Job(micro("crowd", 100_000 * percent, 2_000_000))
        case "tail":
            return Job(micro("latency", 10_000, 500_000))
        case "startup":
            return Job([str(runner.program("trivial"))])
        case _:
            return Job([str(runner.program("cliffs")), name, str(percent)])


def table(samples: Samples) -> Table:
    others = samples.allocators()[1:]

    def cell(name: str, allocator: str) -> str:
        cliff = CLIFFS[name]
        values = samples.values(name, allocator, cliff.figure)
        amount = samples.median(name, allocator, cliff.figure) / UNITS[cliff.unit]
        text = f"{amount:,.{0 if amount >= 100 else 1 if amount >= 10 else 2}f} {cliff.unit}"
        if allocator != "glibc":
            text += f", {samples.ratio([name], allocator, 'glibc', cliff.figure):.2f}x"
        timed = cliff.unit != "MiB" and len(values) > 1
        return f"{text} ±{stats.spread(values):.0%}" if timed else text

    rows = [
        [f"{name}: {CLIFFS[name].what}", *(cell(name, each) for each in ["glibc", *others])]
        for name in samples.runs
    ]
    caption = "Time or resident memory, and its multiple of glibc's. Lower is better."
    return Table("cliffs", caption, ["Workload", "glibc", *others], rows)


def costs_table(samples: Samples) -> Table:
    def cell(name: str, allocator: str) -> str:
        cpu, faults = (samples.median(name, allocator, figure) for figure in ("cpu", "faults"))
        return f"{cpu:.3f} s, {faults:,.0f}"

    names = samples.allocators()
    rows = [[name, *(cell(name, each) for each in names)] for name in samples.runs]
    return Table("cliffs-cpu", "CPU time, and page faults.", ["Workload", *names], rows)


def sample(
    runner: Runner,
    names: Iterable[str],
    rivals: Sequence[Allocator],
    rounds: int,
    turn: float = TIME_LIMIT,
) -> Samples:
    """A program that reads the clock itself is never paused."""
    samples = Samples()
    for name in names:
        runner.check_preloads({name: job(runner, name, 1)}, rivals)
        repeats = rounds * CLIFFS[name].runs
        jobs = {name: job(runner, name, runner.percent)}
        own_turn = turn if CLIFFS[name].figure == "wall" else TIME_LIMIT
        samples.runs |= runner.sample(jobs, rivals, repeats, self_timed=True, turn=own_turn).runs
    return samples


def section(runner: Runner) -> Outcome:
    names = [name for name in runner.workload_names if name in CLIFFS] or CLIFFS
    rivals = runner.chosen("ffma", "scudo")
    samples = sample(runner, names, rivals, runner.repeats or STEADY_ROUNDS)
    return Outcome(samples, [table(samples), *([costs_table(samples)] if runner.show_cpu else [])])


SECTIONS = {"cliffs": section}
