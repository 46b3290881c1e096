#!/usr/bin/env python3
"""Generates data, times Tertium and the peers on PATH, checks every answer, and prints Markdown tables."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import against_peers
import checkpoints
import classes
import cliffs
import from_python
import ids
import live
import minima
import resources
import scaling
import values
from peers import PEERS
from workload import Bench, add_common_arguments, open_bench

SECTIONS: dict[str, Callable[[Bench], None]] = {
    "cliffs": cliffs.report,
    "classes": classes.report,
    "ids": ids.report,
    "minima": minima.report,
    "checkpoints": checkpoints.report,
    "processes": resources.processes,
    "values": values.report,
    "spilling": resources.spilling,
    "dialects": resources.dialects,
    "watch": live.watching,
    "why": live.explaining,
    "python": from_python.report,
}

# These also run the regression cases that are given.
CASE_SECTIONS: dict[str, Callable[[Bench, Sequence[Path]], None]] = {
    "scaling": scaling.report,
    "nested": scaling.report_nested,
}


def main() -> None:
    parts = [*against_peers.WORKLOADS, *SECTIONS, *CASE_SECTIONS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="regression cases to add as workloads")
    parser.add_argument("--only", nargs="*", choices=parts, default=parts, help="the workloads and sections to run")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="the peers to look for")
    parser.add_argument("--repeats", type=int, default=5, help="runs of Tertium behind each median")
    parser.add_argument("--atoms", action="store_true", help="also check each atom of the peers; for small scales")
    parser.add_argument("--abomonation", type=Path, help="a build with that feature, to compare the codecs")
    add_common_arguments(parser, limit=120)
    arguments = parser.parse_args()
    workloads = [name for name in against_peers.WORKLOADS if name in arguments.only]
    with open_bench(arguments, arguments.repeats) as bench:
        if workloads or (arguments.cases and not arguments.only):
            against_peers.report(bench, workloads, arguments.cases, arguments.peers, arguments.atoms)
        for name, report in SECTIONS.items():
            if name in arguments.only:
                report(bench)
        for name, report_with_cases in CASE_SECTIONS.items():
            if name in arguments.only:
                report_with_cases(bench, arguments.cases)
        if arguments.abomonation:
            resources.codecs(bench, arguments.abomonation)


if __name__ == "__main__":
    main()
