"""Timing whole processes, and printing tables."""

import os
import signal
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Sample:
    """One run, or the medians of several. A run that was stopped has the limit as its time."""

    seconds: float
    peak_bytes: int
    output: str
    failure: str | None

    def time(self) -> str:
        return f"{self.seconds * 1000:.0f} ms" if self.seconds < 0.1 else f"{self.seconds:.2f} s"

    def memory(self) -> str:
        return f"{self.peak_bytes / 2**20:,.0f} MiB"


STOPPED = "stopped"


def run_once(command: Command, directory: Path, limit: float, environment: Mapping[str, str] | None = None) -> Sample:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors, tempfile.NamedTemporaryFile() as peak:
        # A child's own peak starts from its parent's, so a small go-between takes the reading.
        timed: Command = ["/usr/bin/time", "--quiet", "--format=%M", f"--output={peak.name}", *command]
        start = time.perf_counter()
        process = subprocess.Popen(
            timed,
            cwd=directory,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            env={**os.environ, **(environment or {})},
            start_new_session=True,
        )
        timer = threading.Timer(limit, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        try:
            code = process.wait()
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            timer.cancel()
        seconds = time.perf_counter() - start
        if seconds >= limit:
            return Sample(limit, 0, "", STOPPED)
        output.seek(0)
        errors.seek(0)
        failure = None if code == 0 else f"exit {code}: {errors.read(300).decode(errors='replace').strip()}"
        return Sample(seconds, int(peak.read() or 0) * 1024, output.read().decode(errors="replace"), failure)


def median(samples: Sequence[Sample]) -> Sample:
    """The medians, or else the first run that failed."""
    for sample in samples:
        if sample.failure:
            return sample
    seconds = statistics.median(sample.seconds for sample in samples)
    return Sample(seconds, int(statistics.median(sample.peak_bytes for sample in samples)), samples[0].output, None)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints Markdown, a row as soon as it has been measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
