"""The main section: every workload on every allocator, against glibc."""

from collections.abc import Callable

from . import stats
from .runner import STEADY_ROUNDS, Outcome, Runner, Samples, progress
from .tables import Table
from .workloads import ABOUT, ALL, REAL

MIB = 1 << 20


def groups(samples: Samples) -> dict[str, list[str]]:
    """The sets of workloads that get a mean."""
    jobs = list(samples.runs)
    real = [job for job in jobs if job in REAL]
    subset = {"mean, real programs": real} if real and real != jobs else {}
    return subset | {"mean": jobs}


def ratio_table(samples: Samples, key: str, figure: str, baseline: str = "glibc") -> Table:
    """The baseline's own figure, then each other allocator's as a multiple of it."""
    others = [name for name in samples.allocators() if name != baseline]
    what = {"wall": "Time", "cpu": "CPU time", "peak": "Peak resident memory"}[figure]

    def cell(job: str, name: str) -> str:
        values = samples.values(job, name, figure)
        median = samples.median(job, name, figure)
        if name != baseline:
            text = f"{samples.ratio([job], name, baseline, figure):.2f}"
        else:
            text = f"{median / MIB:.0f} MiB" if figure == "peak" else f"{median:.2f} s"
        timed = figure != "peak" and len(values) > 1
        return f"{text} ±{stats.spread(values):.0%}" if timed else text

    rows = [[job, *(cell(job, name) for name in [baseline, *others])] for job in samples.runs]
    for label, jobs in groups(samples).items():
        means = [f"{samples.ratio(jobs, name, baseline, figure):.2f}" for name in others]
        rows.append([label, "", *means])
    caption = f"{what}, as a multiple of {baseline}'s. Lower is better."
    return Table(key, caption, ["Workload", baseline, *others], rows)


def summary_table(samples: Samples) -> Table:
    """Time and memory together, with what each workload does."""
    time, memory = (ratio_table(samples, "", figure) for figure in ("wall", "peak"))

    def row(times: list[str], peaks: list[str]) -> list[str]:
        label = f"{times[0]}: {ABOUT[times[0]]}" if times[0] in ABOUT else f"**{times[0]}**"
        return [label, *(f"{a}, {b}" if a else "" for a, b in zip(times[1:], peaks[1:]))]

    caption = "Time, and peak resident memory, as multiples of glibc's. Lower is better."
    return Table("summary", caption, time.header, list(map(row, time.rows, memory.rows)))


def figure_table(
    samples: Samples, key: str, caption: str, cell: Callable[[str, str], str], first: str
) -> Table:
    names = samples.allocators()
    rows = [[job, *(cell(job, name) for name in names)] for job in samples.runs]
    return Table(key, caption, [first, *names], rows)


def count_table(samples: Samples, figure: str, caption: str) -> Table:
    def cell(job: str, name: str) -> str:
        return f"{samples.median(job, name, figure):,.0f}"

    return figure_table(samples, figure, caption, cell, "Workload")


def section(runner: Runner) -> Outcome:
    rivals = runner.chosen()
    names = runner.among(ALL)
    samples = runner.sample_workloads(names, rivals, runner.repeats or STEADY_ROUNDS)
    tables = [summary_table(samples)]
    if runner.show_cpu:
        tables.append(ratio_table(samples, "cpu", "cpu"))
    tables.append(count_table(samples, "faults", "Page faults."))
    if runner.count_calls:
        for name, job in runner.workloads(names, runner.percent).items():
            progress(f"counting system calls: {name}")
            for allocator in rivals:
                samples.add(name, allocator.name, {"calls": runner.memory_calls(job, allocator)})
        tables.append(count_table(samples, "calls", "System calls for memory and entropy."))
    return Outcome(samples, tables)


SECTIONS = {"main": section}
