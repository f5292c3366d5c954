"""The command line: runs the chosen sections, prints them, and saves them as JSON."""

import argparse
import importlib
import os
import pkgutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from . import results, workloads
from .allocators import DEFAULT_NAMES
from .cliffs import CLIFFS
from .errors import BenchError
from .runner import ROOT, Outcome, Runner, progress

# No page shows these two, so a brief run leaves them out.
DETAILS = ["latency", "powers"]


def find_sections() -> dict[str, Callable[[Runner], Outcome]]:
    """A module of this package adds sections by naming them in its own SECTIONS."""
    found: dict[str, Callable[[Runner], Outcome]] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name != "main":
            loaded = importlib.import_module(f".{module.name}", __package__)
            found |= getattr(loaded, "SECTIONS", {})
    return {"main": found["main"]} | found


SECTIONS = find_sections()


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive whole number")
    return int(text)


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./dev bench", description="Measures FFMA beside its peers."
    )
    add = parser.add_argument
    add(
        "-s",
        "--sections",
        nargs="+",
        choices=SECTIONS,
        metavar="NAME",
        help=f"of {', '.join(SECTIONS)}; the default is all, or with -w or -a, main and cliffs",
    )
    add(
        "-w",
        "--workloads",
        nargs="+",
        choices=[*workloads.ALL, *CLIFFS, "real", "synthetic"],
        metavar="NAME",
        help=f"of {', '.join([*workloads.ALL, *CLIFFS])}; or real, or synthetic",
    )
    add(
        "-a",
        "--allocators",
        nargs="+",
        metavar="NAME",
        help=f"of {', '.join(DEFAULT_NAMES)}, paranoid; or NAME=LIBRARY[,FFMA_OPTIONS], where"
        " LIBRARY is a path or one of those names; glibc always runs",
    )
    add(
        "-r",
        "--repeats",
        type=positive,
        metavar="N",
        help="runs of each (default: 3 to 7, by section)",
    )
    add("--percent", type=positive, default=100, metavar="N", help="scale the work (default: 100)")
    add("--cpu", action="store_true", help="show CPU time too, which a busy machine disturbs less")
    add("--no-calls", action="store_true", help="skip the extra runs that count system calls")
    add(
        "--brief",
        action="store_true",
        help="only the manual's tables: no memcheck or count of system calls, some fewer repeats",
    )
    add(
        "--json",
        type=Path,
        metavar="FILE",
        help="where to save, with the chart beside it (default: bench/results.json in the build)",
    )
    add(
        "--publish",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="write the tables and the chart into docs/ after each section; or measure nothing,"
        " and take them from saved files, of which later ones win",
    )
    return parser.parse_args(arguments)


def chosen_sections(options: argparse.Namespace) -> list[str]:
    if options.sections:
        return list(options.sections)
    if options.workloads:
        return list(dict.fromkeys("cliffs" if w in CLIFFS else "main" for w in options.workloads))
    if options.allocators:
        return ["main", "cliffs"]
    return [name for name in SECTIONS if not (options.brief and name in DETAILS)]


def measure(options: argparse.Namespace, build: Path, scratch: Path) -> int:
    """A section that fails does not cost the others their results. Gives the number that failed."""
    sets = {"real": workloads.REAL, "synthetic": workloads.SYNTHETIC}
    names = [name for word in options.workloads or [] for name in sets.get(word, [word])]
    runner = Runner(
        build=build,
        scratch=scratch,
        allocator_specs=options.allocators or [],
        workload_names=list(dict.fromkeys(names)),
        repeats=options.repeats,
        percent=options.percent,
        show_cpu=options.cpu,
        count_calls=not (options.no_calls or options.brief),
        brief=options.brief,
    )
    path = options.json or build / "bench/results.json"
    done: list[results.Section] = []
    wanted = chosen_sections(options)
    for name in wanted:
        print(f"## {name}\n", flush=True)
        start = time.monotonic()
        try:
            outcome = SECTIONS[name](runner)
        except BenchError as error:
            print(f"\nbench: {name}: {error}", file=sys.stderr)
            continue
        done.append(results.Section(name, results.machine(), runner.percent, outcome))
        results.save(done, path)
        progress("")
        for table in done[-1].tables():
            print(table.render(), end="\n\n", flush=True)
        if options.publish is not None:
            results.publish([path], ROOT / "docs")
        print(f"That took {time.monotonic() - start:.0f} s. Saved in {path}\n", flush=True)
    return len(wanted) - len(done)


def main(arguments: list[str]) -> int:
    options = parse(arguments)
    build = Path(os.environ.get("FFMA_BUILD", ROOT / "build")).absolute()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.publish:
            results.publish(options.publish, ROOT / "docs")
            return 0
        with tempfile.TemporaryDirectory(prefix="ffma-bench-") as scratch:
            return 1 if measure(options, build, Path(scratch)) else 0
    except (BenchError, OSError) as error:
        print(f"\nbench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
