"""The section on sweep=on: what it costs, and what that buys beside a longer quarantine."""

import json
import re
import socket
import subprocess
import time
from pathlib import Path

from . import redis
from .allocators import Allocator
from .process import SHORT_TURN, TIME_LIMIT, Job
from .runner import ROOT, Outcome, Runner, Samples
from .sweep_chart import DEFAULT, SWEEP, WAIT
from .tables import Table
from .workloads import REAL

QUARANTINES = ["quarantine=256", "quarantine=4096"]
HEAPS = {"100 MiB": 100, "1000 MiB": 1000, "4 GiB": 4096}
KINDS = {
    "text": "1 KiB slots of data",
    "pointers": "64-byte slots, half of them pointers",
    "large": "4 MiB blocks of data",
}
ROUTES = {"stack": "a block and its stack", "global": "a block and a global", "heap": "two blocks"}
RACE_HEAPS = {"1 MiB": 1, "32 MiB": 32}
LATENCY = "redis latency"


def latency_job(scratch: Path, percent: int) -> Job:
    """Twenty clients overwrite 400-byte values, one command at a time, in about 100 MiB of keys."""
    address = str(scratch / "redis.socket")

    def load(pipeline: int, count: int) -> str:
        words = f"-t set -d 400 -c 20 -r {2000 * percent} -P {pipeline} -n {count} --precision 3"
        command = ["redis-benchmark", "-s", address, *words.split()]
        done = subprocess.run(command, capture_output=True, check=False, timeout=TIME_LIMIT)
        if done.returncode != 0:
            raise ConnectionError(done.stderr.decode(errors="replace"))
        return done.stdout.decode()

    def client(server: "subprocess.Popen[bytes]") -> tuple[float, bytes]:
        with socket.socket(socket.AF_UNIX) as link:
            while link.connect_ex(address) != 0:
                if server.poll() is not None:
                    raise ConnectionError("Redis did not start")
                time.sleep(0.005)
            load(100, 4000 * percent)
            start = time.perf_counter()
            shares = re.findall(r"([\d.]+)% <= ([\d.]+) milliseconds", load(1, 3000 * percent))
            seconds = time.perf_counter() - start
            link.sendall(redis.encode("SHUTDOWN NOSAVE").encode())
            link.recv(1)
        figures = {
            f"p{goal}": min(float(bound) for share, bound in shares if float(share) >= goal)
            for goal in (50, 99.9)
        }
        return seconds, json.dumps(figures).encode()

    return Job(redis.job(scratch, 1).command, client)


def program_table(samples: Samples, jobs: list[str], figure: str) -> Table:
    def row(label: str, chosen: list[str]) -> list[str]:
        ratios = (samples.paired_ratio(chosen, SWEEP, DEFAULT, each) for each in (figure, "peak"))
        return [label, *(f"{ratio:.2f}" for ratio in ratios)]

    rows = [*(row(job, [job]) for job in jobs), row("**mean**", jobs)]
    header = ["Program", "CPU time" if figure == "cpu" else "Time", "Peak memory"]
    return Table("sweep-programs", "`sweep=on`, as a multiple of the default.", header, rows)


def pause_table(samples: Samples) -> Table:
    def row(heap: str) -> list[str]:
        def longest(name: str) -> str:
            figures = ("longest_free", "longest_malloc")
            return ", ".join(f"{max(samples.values(heap, name, f)) / 1e6:.2f}" for f in figures)

        on, off = (samples.median(heap, name, "ns_per_kib") for name in (SWEEP, DEFAULT))
        return [heap, longest(SWEEP), longest(DEFAULT), f"{on - off:.0f} ns"]

    caption = "The longest `free` and `malloc` in ms, leaving out calls that were preempted."
    header = ["Live heap", "`sweep=on`", "Default", "Added for each KiB freed"]
    return Table("sweep-pauses", caption, header, list(map(row, HEAPS)))


def rate_table(samples: Samples) -> Table:
    def row(kind: str) -> list[str]:
        scan, copy = (samples.median(kind, SWEEP, figure) for figure in ("scan", "memcpy"))
        return [KINDS[kind], f"{scan:.1f}", f"{copy:.1f}", f"{scan / copy:.2f}"]

    caption = "GB read each second, by a whole pass over 256 MiB and by `memcpy` of as much."
    return Table("sweep-rates", caption, ["Heap", "Pass", "`memcpy`", "Ratio"], [*map(row, KINDS)])


def race_table(samples: Samples) -> Table:
    def cell(job: str) -> str:
        wins, trials = (sum(samples.values(job, SWEEP, figure)) for figure in ("wins", "trials"))
        return f"{wins:.0f} of {trials:.0f}"

    rows = [[ROUTES[route], *(cell(f"{route} {heap}") for heap in RACE_HEAPS)] for route in ROUTES]
    caption = "Blocks released while a thread did nothing but move its only pointer, by live heap."
    return Table("sweep-races", caption, ["Moving between", *RACE_HEAPS], rows)


def latency_table(samples: Samples) -> Table:
    rows = [
        [name, *(f"{samples.median(LATENCY, name, figure):.2f}" for figure in ("p50", "p99.9"))]
        for name in (DEFAULT, SWEEP)
    ]
    caption = "Redis's latency in ms, while 20 clients overwrite values in 100 MiB of keys."
    return Table("sweep-redis", caption, ["Options", "Median", "p99.9"], rows)


def section(runner: Runner) -> Outcome:
    library = runner.allocator("ffma").library
    default, sweep = Allocator(DEFAULT, library), Allocator(SWEEP, library, SWEEP)
    everyone = [default, sweep, *(Allocator(each, library, each) for each in QUARANTINES)]
    program = str(runner.program("sweep", f"-I{ROOT / 'include'}"))
    names = runner.among(REAL)
    repeats = runner.repeats or 3
    real = runner.workloads(names, runner.percent)
    samples = runner.sample(real, everyone, repeats, turn=SHORT_TURN)

    def measure(jobs: dict[str, Job], rivals: list[Allocator], rounds: int = 1) -> None:
        samples.runs |= runner.sample(jobs, rivals, rounds, self_timed=True).runs

    def job(*words: object) -> Job:
        return Job([program, *map(str, words)])

    trials = runner.scaled(100 if runner.brief else 400)
    measure({WAIT: job("wait", runner.scaled(10_000_000))}, everyone)
    measure({kind: job("rate", kind, runner.scaled(256)) for kind in KINDS}, [sweep])
    measure({heap: job("churn", runner.scaled(HEAPS[heap])) for heap in HEAPS}, [default, sweep])
    measure({LATENCY: latency_job(runner.scratch, runner.percent)}, [default, sweep], repeats // 2 + 1)
    for heap, size in RACE_HEAPS.items():
        measure({f"{route} {heap}": job("race", route, size, trials) for route in ROUTES}, [sweep])
    programs = program_table(samples, names, "cpu" if runner.show_cpu else "wall")
    others = (rate_table, pause_table, latency_table, race_table)
    return Outcome(samples, [programs, *(table(samples) for table in others)])


SECTIONS = {"sweep": section}
