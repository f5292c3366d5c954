"""Runs commands in a fixed environment, and says what each cost."""

import json
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from .errors import BenchError

Figures = dict[str, float]

TIME_LIMIT = 600
# A short turn spreads any change in the machine's speed over all the runs. It also costs each the
# cache, which narrows the gap between unlike allocators. So it serves only to compare FFMA's kinds.
SHORT_TURN = 0.03
ENVIRONMENT = {
    "PATH": "/usr/bin:/bin",
    "LC_ALL": "C",
    "PYTHONMALLOC": "malloc",
    "PYTHONHASHSEED": "0",
}


@dataclass(frozen=True)
class Job:
    command: list[str]
    # For a server: loads it, stops it, and gives the load's seconds and a digest of the replies.
    client: Callable[["subprocess.Popen[bytes]"], tuple[float, bytes]] | None = None


class Run:
    """A job that starts at once, and may be paused. `prefix` makes programs/measure.c write
    `result`."""

    def __init__(self, job: Job, prefix: Sequence[str], result: Path) -> None:
        self.job, self.result = job, result
        self.command = [*prefix, *job.command]
        self.served: tuple[float, bytes] | None = None
        self.failure = ""
        self.seconds = 0.0  # for which it has been let run
        self.was_paused = False
        with result.with_suffix(".out").open("wb") as output:
            with result.with_suffix(".err").open("wb") as errors:
                self.process = subprocess.Popen(
                    self.command,
                    env=ENVIRONMENT,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    start_new_session=True,
                )

    def proceed(self, turn: float) -> bool:
        """Lets it run for so long, and returns whether it has ended. A server is never paused."""
        if self.process.returncode is not None:
            return True
        if self.job.client:
            turn = TIME_LIMIT
            try:
                self.served = self.job.client(self.process)
            except (OSError, subprocess.TimeoutExpired) as error:
                return self.stop(str(error))
            if self.process.returncode is not None:
                return True
        ending = os.pidfd_open(self.process.pid)
        start = time.monotonic()
        os.killpg(self.process.pid, signal.SIGCONT)
        has_ended = bool(select.select([ending], [], [], turn)[0])
        self.seconds += time.monotonic() - start
        os.close(ending)
        if has_ended or self.seconds >= TIME_LIMIT:
            return self.stop("" if has_ended else f"stopped after {TIME_LIMIT} s")
        os.killpg(self.process.pid, signal.SIGSTOP)
        self.was_paused = True
        return False

    def stop(self, failure: str = "") -> bool:
        self.failure = self.failure or failure
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        return True

    def outcome(self) -> tuple[Figures, bytes]:
        """The figures and the output, once it has ended."""
        output, errors = (self.result.with_suffix(end).read_bytes() for end in (".out", ".err"))
        if self.failure:
            errors += output[-2000:] + self.failure.encode()
        # The loader only warns when it cannot preload, so any message spoils a run.
        if (status := self.process.returncode) != 0 or errors:
            message = errors.decode(errors="replace")[-4000:]
            raise BenchError(f"{' '.join(self.command)}\nended with status {status}:\n{message}")
        figures: Figures = json.loads(self.result.read_text())
        if self.served:
            figures["wall"], output = self.served
        elif self.was_paused:
            figures["wall"] = self.seconds
        return figures, output


def execute(starts: Iterable[Callable[[], Run]], turn: float) -> list[tuple[Figures, bytes]]:
    """Lets the runs take turns of so many seconds, until all have ended."""
    runs: list[Run] = []
    try:
        for start in starts:
            runs.append(start())
            runs[-1].proceed(turn)
        while not all([run.proceed(turn) for run in runs]):
            pass
    finally:
        for run in runs:
            run.stop()
    return [run.outcome() for run in runs]
