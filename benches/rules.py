"""Just enough of the language to restate a workload for the peers, in a good body order."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from workload import Bench, Workload


class UnsupportedError(Exception):
    """A peer cannot express the workload."""


@dataclass(frozen=True)
class Literal:
    """An atom, or a comparison, whose name is then its operator."""

    name: str
    terms: tuple[str, ...]
    negated: bool = False

    @property
    def is_atom(self) -> bool:
        return self.name[0].isalpha()

    @property
    def binds(self) -> bool:
        return self.is_atom and not self.negated

    @property
    def variables(self) -> set[str]:
        return {term for term in self.terms if term[0].isupper()}


@dataclass(frozen=True)
class Rule:
    head: Literal
    body: tuple[Literal, ...]


TERM = r"-?\w+"
LITERAL = re.compile(
    rf"\s*(?:(not )?([a-z]\w*)\(((?:{TERM}, ?)*{TERM})\)|({TERM}) ?(<|<=|>|>=|!=) ?({TERM}))\s*(?:,|:-|$)"
)


def parse(text: str) -> list[Rule]:
    rules = []
    for statement in filter(str.strip, re.sub(r"%.*|#show .*", "", text).split(".")):
        literals, position = [], 0
        while position < len(statement):
            found = LITERAL.match(statement, position)
            if not found:
                raise UnsupportedError(f"cannot restate `{statement.strip()}`")
            negation, name, terms, left, operator, right = found.groups()
            atom = name and Literal(name, tuple(terms.replace(" ", "").split(",")), bool(negation))
            literals.append(atom or Literal(operator, (left, right)))
            position = found.end()
        rules.append(Rule(literals[0], tuple(literals[1:])))
    return rules


@cache
def distinct_keys(file: Path, columns: tuple[int, ...]) -> tuple[int, int]:
    """The rows of an exported relation, and their distinct values in the columns."""
    rows = [json.loads(line) for line in file.open()]
    return len(rows), len({tuple(row[column] for column in columns) for row in rows})


class Restatement:
    """A workload's rules, and its facts exported by Tertium."""

    def __init__(self, bench: Bench, workload: Workload) -> None:
        self.bench, self.workload, self.directory = bench, workload, bench.scratch
        self.rules = parse(workload.program.read_text())
        atoms = [literal for rule in self.rules for literal in (rule.head, *rule.body) if literal.is_atom]
        self.arities = {atom.name: len(atom.terms) for atom in atoms}
        self.derived = sorted({rule.head.name for rule in self.rules if rule.body})
        self.given = sorted(set(self.arities) - set(self.derived))
        self.rules = [rule for rule in self.rules if rule.head.name in self.derived]
        self.shown = [name for name in workload.expected if name in self.arities]
        self.export("given", self.given, workload.inputs)
        # Facts of derived predicates, which the files may hold too.
        (self.directory / "none.lp").write_text("".join(f"#show {name}/{self.arities[name]}." for name in self.derived))
        self.export("seeds", [], [self.directory / "none.lp", *workload.inputs[1:]])
        for name in self.derived:
            rows = map(json.loads, self.file("seeds", name).open())
            self.rules += [Rule(Literal(name, tuple(map(str, row))), ()) for row in rows]

    def export(self, folder: str, names: Sequence[str], inputs: Sequence[str | Path]) -> None:
        shown = [f"--show={name}" for name in names]
        self.bench.call("run", *inputs, *shown, "--format=jsonl", "-D", self.directory / folder)

    def file(self, folder: str, name: str) -> Path:
        return self.directory / folder / f"{name}.jsonl"

    @cached_property
    def has_texts(self) -> bool:
        return any(b'"' in self.file("given", name).read_bytes() for name in self.given)

    def depends(self, name: str) -> set[str]:
        found = [name]
        reached: set[str] = set()
        for head in found:
            used = {literal.name for rule in self.rules if rule.head.name == head for literal in rule.body}
            found += used - reached
            reached |= used
        return reached

    def is_recursive(self, rule: Rule, literal: Literal) -> bool:
        return rule.head.name in self.depends(literal.name)

    @cached_property
    def is_stratified(self) -> bool:
        return not any(
            literal.negated and self.is_recursive(rule, literal) for rule in self.rules for literal in rule.body
        )

    @cached_property
    def model(self) -> str:
        self.export("model", sorted(self.arities), self.workload.inputs)
        return "model"

    def fan_out(self, atom: Literal, bound: set[str]) -> float:
        key = tuple(at for at, term in enumerate(atom.terms) if term in bound or not re.match("[A-Z_]", term))
        rows, keys = distinct_keys(self.file(self.model, atom.name), key)
        return 0 if len(key) == len(atom.terms) else rows / max(keys, 1)

    def ordered(self, rule: Rule, first: Literal | None = None) -> list[Literal]:
        """The body from `first` on: tests as soon as they are bound, and joins by their fan-out in the model."""
        left, body, bound = list(rule.body), list[Literal](), set[str]()
        while left:
            tests = [literal for literal in left if not literal.binds and literal.variables <= bound]
            atoms = [literal for literal in left if literal.binds]
            if first in left:
                chosen = first
            elif tests:
                chosen = tests[0]
            else:
                chosen = min(atoms, key=lambda atom: self.fan_out(atom, bound)) if body and len(atoms) > 1 else atoms[0]
            left.remove(chosen)
            body.append(chosen)
            bound |= chosen.variables
        return body
