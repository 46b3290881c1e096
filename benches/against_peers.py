"""Tertium beside each peer that is on PATH."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import classes
import generate
from measure import STOPPED, Sample, median, run_once, table
from peers import PEERS, Peer
from rules import Restatement, UnsupportedError
from workload import Bench, Workload, agrees, of_case

# A peer that takes longer than this runs only once.
SLOW_SECONDS = 4
# One that takes less than this runs three times as often as usual.
SHORT_SECONDS = 1

WORKLOADS: dict[str, Callable[[Bench], Workload]] = {
    "tree": lambda bench: generate.tree(bench, bench.scaled(10_000_000)),
    "shuffled-tree": lambda bench: generate.shuffled_tree(bench, bench.scaled(10_000_000)),
    "wide-tree": lambda bench: generate.shuffled_tree(bench, bench.scaled(10_000_000), "wide"),
    "iri-tree": lambda bench: generate.shuffled_tree(bench, bench.scaled(10_000_000), "iri"),
    "cycle": lambda bench: generate.cycle(bench, bench.scaled(10_000_000)),
    "random": lambda bench: generate.random_game(bench, bench.scaled(1_000_000)),
    "closure-with-negation": lambda bench: generate.closure_with_negation(bench, bench.scaled(1_000_000), 5),
    "path": lambda bench: generate.path(bench, bench.scaled(1_000_000)),
    "trust": lambda bench: generate.trust(bench, bench.scaled(1_000_000)),
    "closure": lambda bench: generate.closure(bench, bench.scaled(15_000)),
    "demand": lambda bench: next(classes.demand(bench)).workload,
    "triangles": classes.skewed_triangles,
    "hub": classes.triangles_at_a_hub,
}

# Other ways to run Tertium that a workload is also timed with.
VARIANTS = {"path": ["-j1", "--processes=2"], "trust": ["--strategy=naive"], "tree": ["-j1"]}


def with_atoms(bench: Bench, workload: Workload) -> Workload:
    """Adds Tertium's model as facts, and rules that meet it. A peer's counts are then right only if its atoms are."""
    checked = bench.workload(workload.name, "", dict(workload.expected))
    shutil.copytree(workload.directory / "facts", checked.directory / "facts", dirs_exist_ok=True)
    bench.call("run", *workload.inputs, "--format=jsonl", "-D", checked.directory / "model")
    program = workload.program.read_text()
    for name, (true, undefined) in workload.expected.items():
        halves = {"true": ("", (true, 0)), "open": (".undefined", (0, undefined))}
        for half, (suffix, counts) in halves.items():
            if sum(counts) > 0:
                file = checked.directory / f"facts/{half}{name}.jsonl"
                (checked.directory / f"model/{name}{suffix}.jsonl").rename(file)
                arity = len(json.loads(file.read_text().splitlines()[0]))
                terms = ",".join(f"X{column}" for column in range(arity))
                program += f"\nsame{half}{name}({terms}) :- {half}{name}({terms}), {name}({terms})."
                program += f"\n#show {name}/{arity}, same{half}{name}/{arity}.\n"
                checked.expected[f"same{half}{name}"] = counts
    checked.program.write_text(program)
    return checked


def time_peer(bench: Bench, peer: Peer, source: Restatement, own: Sample) -> tuple[Sample, Sample]:
    """The peer's run, and Tertium's to set against it. Short runs take turns, so that noise falls on both."""
    command = peer.prepare(source)
    first = run_once(command, source.directory, bench.limit)
    if first.failure or first.seconds >= SLOW_SECONDS:
        return first, own
    turns = bench.repeats * (3 if first.seconds < SHORT_SECONDS else 1)
    pairs = [(run_once(command, source.directory, bench.limit), bench.once(source.workload)) for _ in range(turns)]
    theirs, ours = zip(*pairs, strict=True)
    return median(theirs), median(ours)


def peer_cells(peer: Peer, sample: Sample, workload: Workload, own: Sample) -> list[str]:
    ratio = f"{sample.seconds / own.seconds:.1f}"
    if sample.failure == STOPPED:
        return [f"over {sample.seconds:.0f} s", "", f"over {ratio}"]
    found = {name: counts for name, counts in peer.answer(sample.output).items() if name in workload.expected}
    if sample.failure or not found:
        return [f"failed after {sample.time()}", sample.memory(), ""]
    return [sample.time(), sample.memory(), ratio if agrees(found, workload.expected) else "**wrong answer**"]


def rows(bench: Bench, key: str, workload: Workload, peers: Sequence[Peer]) -> Iterator[list[str]]:
    variant = VARIANTS.get(key)
    own, *varied = bench.compare((workload, []), *([(workload, variant)] if variant else []))
    yield [workload.name, "**Tertium**", own.time(), own.memory(), ""]
    for sample in varied:
        label = f"Tertium, `{' '.join(variant or [])}`"
        yield ["", label, sample.time(), sample.memory(), f"{sample.seconds / own.seconds:.1f}"]
    if bench.baseline:
        older = replace(bench, binary=bench.baseline).time(workload)
        yield ["", "Tertium, the baseline", older.time(), older.memory(), f"{older.seconds / own.seconds:.1f}"]
    source = None
    for peer in peers:
        try:
            source = source or Restatement(bench, workload)
            sample, beside = time_peer(bench, peer, source, own)
            yield ["", peer.name, *peer_cells(peer, sample, workload, beside)]
        except UnsupportedError as reason:
            SKIPPED.add(f"{peer.name}, where it has {reason}" if source else f"all peers on {workload.name}: {reason}")


SKIPPED: set[str] = set()


def report(bench: Bench, names: Sequence[str], cases: Sequence[Path], chosen: Sequence[str], atoms: bool) -> None:
    peers = [PEERS[key] for key in chosen if PEERS[key].is_installed()]
    SKIPPED.update(f"{PEERS[key].name}, which is not on PATH" for key in chosen if PEERS[key] not in peers)

    def all_rows() -> Iterator[list[str]]:
        for name in names:
            with bench.room() as room:
                workload = WORKLOADS[name](room)
                yield from rows(room, name, with_atoms(room, workload) if atoms else workload, peers)
        for case in cases:
            with bench.room() as room:
                workload = of_case(case)
                yield from rows(room, "", with_atoms(room, workload) if atoms else workload, peers)

    table("Beside the peers", ["workload", "engine", "time", "peak memory", "times Tertium's"], all_rows())
    print("".join(f"\nSkipped: {reason}." for reason in sorted(SKIPPED)))
