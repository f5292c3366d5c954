"""The sections on FFMA with other settings: each option that has a cost, and the paranoid build."""

from .allocators import Allocator
from .compare import ratio_table
from .process import SHORT_TURN
from .runner import Outcome, Runner, Samples
from .tables import Table
from .workloads import REAL

DEFAULT = "default"
OPTIONS = [
    "check_copies=off",
    "check_family=on",
    "guards=mprotect",
    "sample_rate=1000",
    "sweep=on",
]


def options_table(samples: Samples, figure: str) -> Table:
    """Each option against the defaults: its mean time, its extreme, and its mean peak."""
    jobs = list(samples.runs)

    def row(name: str) -> list[str]:
        def change(chosen: list[str], of: str = figure) -> float:
            return samples.paired_ratio(chosen, name, DEFAULT, of) - 1

        most = max(jobs, key=lambda job: abs(change([job])))
        extreme = f"{most} {change([most]):+.0%}"
        return [name, f"{change(jobs):+.0%}", extreme, f"{change(jobs, 'peak'):+.0%}"]

    header = ["Option", "CPU time" if figure == "cpu" else "Time", "Biggest change", "Peak memory"]
    rows = [row(name) for name in samples.allocators() if name != DEFAULT]
    caption = f"Change against the default options. Means over {', '.join(jobs)}."
    return Table("options", caption, header, rows)


def options(runner: Runner) -> Outcome:
    default = runner.allocator(f"{DEFAULT}=ffma")
    others = [Allocator(f"`{option}`", default.library, option) for option in OPTIONS]
    rivals, repeats = [default, *others], runner.repeats or 5
    samples = runner.sample_workloads(runner.among(REAL), rivals, repeats, turn=SHORT_TURN)
    return Outcome(samples, [options_table(samples, "cpu" if runner.show_cpu else "wall")])


def paranoid(runner: Runner) -> Outcome:
    rivals = [runner.allocator("glibc"), runner.allocator("paranoid")]
    log = f"--log-file={runner.scratch}/memcheck.%p"
    wrapper = (
        "valgrind",
        "--tool=memcheck",
        "--trace-children=yes",
        "--leak-check=no",
        "--vgdb=no",
        log,
    )
    memcheck = Allocator("memcheck", rivals[0].library, wrapper=wrapper)
    once = [] if runner.brief else [memcheck]
    samples = runner.sample_workloads(runner.among(REAL), rivals, runner.repeats or 3, once=once)
    jobs = list(samples.runs)

    def row(name: str) -> list[str]:
        worst = max(jobs, key=lambda job: samples.ratio([job], name, "glibc", "wall"))
        time, peak = (samples.ratio(jobs, name, "glibc", figure) for figure in ("wall", "peak"))
        slowest = f"{worst} {samples.ratio([worst], name, 'glibc', 'wall'):.2f}"
        return [name, f"{time:.2f}", slowest, f"{peak:.2f}"]

    caption = f"The paranoid build, as multiples of glibc. Means over {', '.join(jobs)}."
    header = ["Checker", "Time", "Slowest", "Peak memory"]
    tables = [
        Table("paranoid", caption, header, [row(name) for name in samples.allocators()[1:]]),
        ratio_table(samples, "paranoid-time", "wall"),
        ratio_table(samples, "paranoid-memory", "peak"),
    ]
    if runner.show_cpu:
        tables.append(ratio_table(samples, "paranoid-cpu", "cpu"))
    return Outcome(samples, tables)


SECTIONS = {"options": options, "paranoid": paranoid}
