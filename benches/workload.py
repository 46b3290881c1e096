"""A program with its facts and its answer, and the setting in which workloads run."""

import argparse
import contextlib
import gzip
import os
import platform
import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from measure import Command, Sample, median, run_once

ROOT = Path(__file__).resolve().parent.parent

# The true and the undefined atoms of each shown predicate, by name.
Counts = dict[str, tuple[int, int]]


@dataclass(frozen=True)
class Workload:
    name: str
    directory: Path
    expected: Counts

    @property
    def program(self) -> Path:
        return self.directory / "program.lp"

    @property
    def inputs(self) -> Command:
        facts = self.directory / "facts"
        return [self.program, "-F", facts] if facts.is_dir() else [self.program]


def parse_counts(output: str) -> Counts:
    found = re.findall(r"^(\w+)/\d+: (\d+) true, (\d+) undefined", output, re.MULTILINE)
    return {name: (int(true), int(undefined)) for name, true, undefined in found}


def agrees(found: Counts, expected: Counts) -> bool:
    return all(found.get(name, (0, 0)) == expected.get(name, (0, 0)) for name in found | expected)


def of_case(case: Path) -> Workload:
    """A regression case as a workload."""
    if (case / "expected.counts").exists():
        return Workload(case.name, case.resolve(), parse_counts((case / "expected.counts").read_text()))
    plain, packed = case / "expected.lp", case / "expected.lp.gz"
    if not plain.exists() and not packed.exists():
        raise SystemExit(f"{case} has no expected.counts, expected.lp or expected.lp.gz")
    text = plain.read_text() if plain.exists() else gzip.decompress(packed.read_bytes()).decode()
    counts: Counts = {}
    for line in filter(None, text.splitlines()):
        name = re.split(r"[(. ]", line)[0]
        true, undefined = counts.get(name, (0, 0))
        counts[name] = (true, undefined + 1) if line.endswith(":- undefined.") else (true + 1, undefined)
    return Workload(case.name, case.resolve(), counts)


@dataclass(frozen=True)
class Bench:
    binary: Path
    scratch: Path
    scale: float
    repeats: int
    limit: float
    baseline: Path | None

    def scaled(self, size: int) -> int:
        return max(round(size * self.scale), 4)

    @contextlib.contextmanager
    def room(self) -> Iterator["Bench"]:
        """The same setting with a directory of its own, whose data is deleted afterwards."""
        with tempfile.TemporaryDirectory(dir=self.scratch) as directory:
            yield replace(self, scratch=Path(directory))

    def workload(self, name: str, program: str, expected: Counts) -> Workload:
        directory = Path(tempfile.mkdtemp(dir=self.scratch))
        (directory / "facts").mkdir()
        (directory / "program.lp").write_text(program)
        return Workload(name, directory, expected)

    def respelled(self, workload: Workload, program: str) -> Workload:
        """Another program, with the same facts and answer."""
        other = self.workload(workload.name, program, workload.expected)
        (other.directory / "facts").rmdir()
        (other.directory / "facts").symlink_to(workload.directory / "facts")
        return other

    def call(self, *arguments: str | Path) -> None:
        """Runs tertium for what it writes. Its diagnostics show only if it fails."""
        done = subprocess.run([self.binary, *arguments], check=False, capture_output=True, text=True)
        if done.returncode != 0:
            raise SystemExit(done.stderr)

    def once(self, workload: Workload, *flags: str | Path, environment: Mapping[str, str] | None = None) -> Sample:
        """One run on 2 workers, unless the flags say otherwise. A wrong answer ends the benchmark."""
        workers = [] if any(str(flag).startswith("-j") for flag in flags) else ["-j2"]
        command: Command = [self.binary, "run", *workload.inputs, "--count", *workers, *flags]
        sample = run_once(command, self.scratch, self.limit, environment)
        if sample.failure or not agrees(parse_counts(sample.output), workload.expected):
            raise SystemExit(
                f"{workload.name} {flags}: {sample.failure or sample.output}; expected {workload.expected}"
            )
        return sample

    def compare(self, *runs: tuple[Workload, Sequence[str | Path]]) -> list[Sample]:
        """The medians of several runs. They take turns, so that noise falls on all alike."""
        rounds = [[self.once(workload, *flags) for workload, flags in runs] for _ in range(self.repeats)]
        return [median(samples) for samples in zip(*rounds, strict=True)]

    def time(self, workload: Workload, *flags: str | Path) -> Sample:
        return self.compare((workload, flags))[0]


def add_common_arguments(parser: argparse.ArgumentParser, limit: float) -> None:
    parser.add_argument("--scale", type=float, default=1, help="multiplies the size of all generated data")
    parser.add_argument("--limit", type=float, default=limit, help="seconds after which a run is stopped")
    parser.add_argument("--binary", type=Path, help="the tertium to measure; by default a release build is made")
    parser.add_argument("--baseline", type=Path, help="the absolute path of another tertium, to time as a peer")
    parser.add_argument("--scratch", type=Path, help="where to put the generated data")


@contextlib.contextmanager
def open_bench(arguments: argparse.Namespace, repeats: int) -> Iterator[Bench]:
    if arguments.binary is None:
        subprocess.run(["cargo", "build", "--release", "--locked", "--quiet"], cwd=ROOT, check=True)
    binary = (arguments.binary or ROOT / "target/release/tertium").resolve()
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    print(f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB; scale {arguments.scale:g}")
    with tempfile.TemporaryDirectory(dir=arguments.scratch, prefix="tertium-bench-") as scratch:
        yield Bench(binary, Path(scratch), arguments.scale, repeats, arguments.limit, arguments.baseline)
