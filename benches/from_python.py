"""The Python package: the same facts from a file, from tables and from tuples."""

import importlib
import statistics
import time

import generate
from measure import table
from workload import Bench


def report(bench: Bench) -> None:
    try:
        tertium, polars = (importlib.import_module(name) for name in ("tertium", "polars"))
    except ImportError as missing:
        print(f"\nSkipped: the Python package, since {missing.name} is not installed.")
        return
    with bench.room() as room:
        workload = generate.tree(room, room.scaled(10_000_000))
        file = workload.directory / "facts/move.csv"
        frame = polars.read_csv(file, has_header=False)
        sources = {"a CSV file": file, "Polars": frame, "pyarrow": frame.to_arrow(), "pandas": frame.to_pandas()}
        sources["a list of tuples"] = frame.rows()

        def seconds(source: object) -> float:
            start = time.perf_counter()
            if tertium.solve(generate.GAME, {"move": source}, workers=2).counts("win") != workload.expected["win"]:
                raise SystemExit("the Python package gave a wrong answer")
            return time.perf_counter() - start

        rounds = [[seconds(source) for source in sources.values()] for _ in range(room.repeats)]
        times = [statistics.median(column) for column in zip(*rounds, strict=True)]
        rows = ([name, f"{time:.2f} s", f"{time / times[0]:.2f}"] for name, time in zip(sources, times, strict=True))
        table(f"From Python: {workload.name}", ["facts from", "`solve`", "against the file"], rows)
