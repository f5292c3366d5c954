"""What each defence costs, by builds that lack it. They are made as `./dev mutants` makes its own,
but with the mutants always on, so that the measured code has no switch."""

from mutation import defences, sites, tree
from mutation.source import MutationError

from . import cliffs
from .allocators import Allocator
from .errors import BenchError
from .process import SHORT_TURN
from .runner import Outcome, Runner, Samples, progress
from .tables import Table
from .workloads import ALL

COSTLIEST = ["small", "server", "mixed", "batches", "graph", "crowd", "tail", "startup"]


def build_without(runner: Runner, name: str, removals: list[defences.Removal]) -> Allocator:
    """The builds share a folder, so that each recompiles only what differs from the last."""
    progress(f"building: {name}")
    folder = runner.build / "bench/without"
    sources = tree.read_sources()
    tree.write(folder / "tree", sources, tree.number(sites.removing(sources, removals)), fixed=True)
    tree.configure(folder / "tree", folder / "build", "-DBUILD_TESTING=OFF", "-DCMAKE_C_FLAGS=-w")
    tree.compile_targets(folder / "build", ["ffma-malloc"])
    library = runner.scratch / f"{name.replace(' ', '-')}.so"
    library.write_bytes((folder / "build/libffma-malloc.so").read_bytes())
    return Allocator(name, library)


def table(samples: Samples, timing: str) -> Table:
    def cell(build: str, job: str) -> str:
        figure = cliffs.CLIFFS[job].figure if job in cliffs.CLIFFS else timing
        return f"{samples.paired_ratio([job], build, 'glibc', figure):.2f}"

    rows = [[each, *(cell(each, job) for job in samples.runs)] for each in samples.allocators()[1:]]
    caption = "Time, as a multiple of glibc's. Lower is better."
    return Table("defences", caption, ["Build", *samples.runs], rows)


def section(runner: Runner) -> Outcome:
    plans = {f"without {name}": [each] for name, each in defences.REMOVALS.items()}
    plans["without all of these"] = list(defences.REMOVALS.values())
    try:
        builds = [build_without(runner, name, plan) for name, plan in plans.items()]
    except MutationError as error:
        raise BenchError(str(error)) from error
    rivals = [runner.allocator("glibc"), runner.allocator("default=ffma"), *builds]
    names = runner.workload_names or COSTLIEST
    rounds = runner.repeats or 5
    usual, worst = [n for n in names if n in ALL], [n for n in names if n not in ALL]
    samples = runner.sample_workloads(usual, rivals, rounds, turn=SHORT_TURN)
    samples.runs |= cliffs.sample(runner, worst, rivals, rounds, SHORT_TURN).runs
    return Outcome(samples, [table(samples, "cpu" if runner.show_cpu else "wall")])


SECTIONS = {"defences": section}
