"""What checked copies cost: in one call, and in the real programs against a build without them.

The estimators are fixed. For time it is the median, over the rounds, of the ratio of CPU times
within a round. For instructions it is the ratio of cachegrind's counts in one run each. A mean is
geometric."""

import dataclasses
import os
import re

from .allocators import Allocator
from .process import SHORT_TURN, Job
from .runner import ROOT, Outcome, Runner, Samples, build_step, progress
from .tables import Table
from .workloads import REAL

WITHOUT = "without"
SETTINGS = ["on", "off"]
TIMED_PERCENT = 25  # short runs put the two sides of a ratio close together
COUNTED_PERCENT = 3


def builds(runner: Runner) -> list[Allocator]:
    progress("building FFMA without checked copies")
    folder = runner.build / "bench/without-copies"
    build_step(["cmake", "-S", ROOT, "-B", folder, "-DBUILD_TESTING=0", "-DFFMA_CHECKED_COPIES=0"])
    build_step(["cmake", "--build", folder, "--target", "ffma-malloc", f"-j{os.cpu_count() or 1}"])
    checked = [runner.allocator(f"{name}=ffma,check_copies={name}") for name in SETTINGS]
    return [Allocator(WITHOUT, folder / "libffma-malloc.so"), *checked]


def change_table(samples: Samples, key: str, what: str, figure: str) -> Table:
    jobs = list(samples.runs)

    def row(name: str) -> list[str]:
        groups = [*([job] for job in jobs), jobs]
        ratios = (samples.paired_ratio(group, name, WITHOUT, figure) for group in groups)
        return [f"`{name}`", *(f"{ratio - 1:+.1%}" for ratio in ratios)]

    caption = f"Change in {what}, against a build with `FFMA_CHECKED_COPIES=OFF`."
    return Table(key, caption, ["`check_copies`", *jobs, "Mean"], [row(name) for name in SETTINGS])


def calls(runner: Runner) -> Outcome:
    steps = runner.scaled(200_000)
    static = runner.scratch / "copies-static"
    source = ROOT / "tests/bench/programs/copies.c"
    archive = ["-Wl,--undefined=malloc", str(runner.build / "libffma-malloc.a"), "-lsodium"]
    flags = ["-D_GNU_SOURCE", "-O2", "-fno-builtin", "-pthread", "-static"]
    build_step(["cc", *flags, source, *archive, "-o", static])

    rivals = [runner.allocator("glibc")]
    rivals += [runner.allocator(f"{name}=ffma,check_copies={name}") for name in SETTINGS]
    job = Job([str(runner.program("copies")), steps])
    runner.check_preloads({"copies": job}, rivals)
    samples = runner.sample({"copies": job}, rivals, runner.rounds(7), self_timed=True)
    alone = {"copies": Job([str(static), steps])}
    as_static = dataclasses.replace(rivals[1], name="on, static")
    more = runner.sample(alone, [as_static], runner.rounds(7), self_timed=True)
    samples.runs["copies"] |= more.runs["copies"]
    names = samples.allocators()

    def row(size: int) -> list[str]:
        def cell(name: str) -> str:
            places = (f"{place} {size}" for place in ("heap", "stack"))
            return " / ".join(f"{samples.median('copies', name, each):,.1f}" for each in places)

        return [f"{size} B" if size < 1024 else f"{size // 1024} KiB", *map(cell, names)]

    caption = "Nanoseconds for one `memcpy`, between heap blocks / on the stack."
    rows = [row(4**power) for power in range(9)]
    return Outcome(samples, [Table("copies-calls", caption, ["Size", *names], rows)])


def time(runner: Runner) -> Outcome:
    rivals = builds(runner)
    names = runner.among(REAL)
    runner.check_preloads(runner.workloads(names, 1), rivals)
    jobs = runner.workloads(names, max(1, TIMED_PERCENT * runner.percent // 100))
    samples = runner.sample(jobs, rivals, runner.repeats or 15, turn=SHORT_TURN)
    return Outcome(samples, [change_table(samples, "copies-time", "CPU time", "cpu")])


def instructions(runner: Runner) -> Outcome:
    log = runner.scratch / "cachegrind"
    wrapper = ("valgrind", "--tool=cachegrind", "--cache-sim=no", "--trace-children=yes")
    wrapper_files = ("--vgdb=no", "--cachegrind-out-file=/dev/null", f"--log-file={log}.%p")
    rivals = [dataclasses.replace(each, wrapper=wrapper + wrapper_files) for each in builds(runner)]
    samples = Samples()
    for name, job in runner.workloads(runner.among(REAL), COUNTED_PERCENT).items():
        progress(f"counting instructions: {name}")
        for rival in rivals:
            runner.run(job, rival)
            count = 0
            for path in runner.scratch.glob(f"{log.name}.*"):
                found = re.findall(r"I +refs: +([\d,]+)", path.read_text())
                count += sum(int(figure.replace(",", "")) for figure in found)
                path.unlink()
            samples.add(name, rival.name, {"instructions": count})
    table = change_table(samples, "copies-instructions", "instructions run", "instructions")
    return Outcome(samples, [table])


SECTIONS = {"copies-calls": calls, "copies-time": time, "copies-instructions": instructions}
