"""The other engines: how each is given a workload, and how its answer is read."""

import json
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from measure import Command
from rules import Literal, Restatement, Rule, UnsupportedError
from workload import Counts, parse_counts


@dataclass(frozen=True)
class Peer:
    name: str
    executable: str
    # Writes the peer's files, compiles if it has to, and returns the command to time.
    prepare: Callable[[Restatement], Command]
    answer: Callable[[str], Counts]

    def is_installed(self) -> bool:
        return shutil.which(self.executable) is not None


def lines(source: Restatement, name: str, frame: tuple[str, str, str], text: Callable[[str], str]) -> Iterator[str]:
    """The facts of a predicate, with `frame` before, between and after the values."""
    before, between, after = frame
    with source.file("given", name).open() as file:
        while block := "".join(file.readlines(1 << 24)):
            if source.has_texts:
                for row in map(json.loads, block.splitlines()):
                    yield before + between.join(text(v) if isinstance(v, str) else str(v) for v in row) + after + "\n"
            else:
                yield block.replace(",", between).replace("[", before).replace("]", after)


def write_facts(source: Restatement, file: str, text: Callable[[str], str]) -> None:
    with (source.directory / file).open("w") as out:
        for name in source.given:
            out.writelines(lines(source, name, (f"{name}(", ",", ")."), text))


def atom(literal: Literal) -> str:
    return f"{literal.name}({','.join(literal.terms)})" if literal.is_atom else f" {literal.name} ".join(literal.terms)


def clause(rule: Rule, body: list[str]) -> str:
    return f"{atom(rule.head)} :- {', '.join(body)}.\n" if body else f"{atom(rule.head)}.\n"


def prolog_program(source: Restatement) -> str:
    def literal(literal: Literal) -> str:
        if not literal.is_atom:
            return atom(literal).replace("<=", "=<").replace("!=", "\\==")
        negation = "tnot" if literal.name in source.derived else "\\+"
        return f"{negation}({atom(literal)})" if literal.negated else atom(literal)

    write_facts(source, "facts.P", lambda text: "'" + text.replace("\\", "\\\\").replace("'", "''") + "'")
    text = "".join(f":- table {name}/{source.arities[name]}.\n" for name in source.derived)
    text += "".join(f":- dynamic {name}/{source.arities[name]}.\n" for name in source.given)
    for rule in sorted(source.rules, key=lambda rule: rule.head.name):
        # Negation calls its atoms bound, and then an indexed fact is the cheapest start.
        given = [goal for goal in rule.body if goal.binds and goal.name in source.given and not source.is_stratified]
        body = source.ordered(rule, given[0] if given else None)
        text += clause(rule, [literal(goal) for goal in sorted(body, key=lambda goal: goal.negated)])
    goals = [(name, source.arities[name]) for name in source.shown]
    text += "report :- " + ", ".join(
        f"report({name}({','.join('_' * arity)}), {name}/{arity})" for name, arity in goals
    )
    return (
        text
        + """.
report(Goal, Name) :-
    (call(Goal), fail ; true),
    findall(Truth, answer(Goal, Truth), Truths), tally(Truths, 0, 0, True, Undefined),
    write(Name), write(': '), write(True), write(' true, '), write(Undefined), write(' undefined'), nl.
tally([], T, U, T, U).
tally([true|Rest], T, U, Ts, Us) :- !, Next is T + 1, tally(Rest, Next, U, Ts, Us).
tally([_|Rest], T, U, Ts, Us) :- Next is U + 1, tally(Rest, T, Next, Ts, Us).
"""
    )


def prepare_xsb(source: Restatement) -> Command:
    # Only the columns that a join looks up by are indexed, since each index slows the loading.
    indexes = ""
    for name in source.given:
        columns = {1}
        for rule in source.rules:
            for goal in (goal for goal in rule.body if goal.name == name):
                others = [other for other in (rule.head, *rule.body) if other is not goal and other.binds]
                shared = set().union(*(other.variables for other in others))
                columns |= {at + 1 for at, term in enumerate(goal.terms) if term in shared}
        indexes += f"index({name}/{source.arities[name]}, {sorted(columns)}), "
    helpers = "answer(Goal, Truth) :- call_tv(Goal, Truth).\n"
    main = f"main :- {indexes}load_dync('facts.P'), report.\n"
    (source.directory / "program.P").write_text(helpers + prolog_program(source) + main)
    return ["xsb", "--nobanner", "--quietload", "--noprompt", "--nofeedback", "-e", "[program], main, halt."]


def prepare_swi(source: Restatement) -> Command:
    helpers = """answer(Goal, Truth) :- call_delays(Goal, Truth).
load(In) :- repeat, read(In, Fact), (Fact == end_of_file -> ! ; assertz(Fact), fail).
main :- open('facts.P', read, In), load(In), report.
"""
    (source.directory / "program.pl").write_text(prolog_program(source) + helpers)
    return ["swipl", "-O", "--stack-limit=16g", "--table-space=16g", "-g", "main", "-t", "halt", "program.pl"]


def require_stratified(source: Restatement) -> None:
    if not source.is_stratified:
        raise UnsupportedError("no well-founded negation")


def prepare_souffle(source: Restatement) -> Command:
    require_stratified(source)
    terms = [term for rule in source.rules for literal in (rule.head, *rule.body) for term in literal.terms]
    if any(term[0].islower() or (source.has_texts and term[0] in "-0123456789") for term in terms):
        raise UnsupportedError("constants of mixed types")
    kind, text = "symbol" if source.has_texts else "number", ""
    for name, arity in source.arities.items():
        text += f".decl {name}({', '.join(f'c{column}: {kind}' for column in range(arity))})\n"
        text += f".input {name}\n" * (name in source.given) + f".printsize {name}\n" * (name in source.shown)
    for name in source.given:
        with (source.directory / f"{name}.facts").open("w") as out:
            out.writelines(lines(source, name, ("", "\t", ""), str))
    for rule in source.rules:
        body = source.ordered(rule)
        text += clause(rule, ["!" * goal.negated + atom(goal) for goal in body])
        # Each semi-naive version of a rule starts from its new tuples.
        atoms = [goal for goal in body if goal.binds]
        starts = [goal for goal in atoms if source.is_recursive(rule, goal)]
        orders = [[atoms.index(goal) + 1 for goal in source.ordered(rule, start) if goal.binds] for start in starts]
        if orders and len(atoms) > 1:
            text += (
                ".plan " + ", ".join(f"{at}:({','.join(map(str, order))})" for at, order in enumerate(orders)) + "\n"
            )
    (source.directory / "program.dl").write_text(text)
    return ["souffle", "-j2", "program.dl"]


def compiled(source: Restatement, command: Command) -> Command:
    subprocess.run([*command, "-o", "compiled"], cwd=source.directory, check=True)
    return ["./compiled", "-j2"]


def prepare_compiled_souffle(source: Restatement) -> Command:
    return compiled(source, prepare_souffle(source))


def prepare_unplanned_souffle(source: Restatement) -> Command:
    """Starting from the new tuples is not always best: it can scatter the insertions."""
    command, program = prepare_souffle(source), source.directory / "program.dl"
    program.write_text(re.sub(r"^\.plan .*\n", "", program.read_text(), flags=re.MULTILINE))
    return compiled(source, command)


def prepare_same_file(source: Restatement) -> Command:
    prepare_souffle(source)
    return [source.bench.binary, "run", "-j2", "program.dl"]


def prepare_clingo(source: Restatement) -> Command:
    require_stratified(source)
    write_facts(source, "facts.asp", json.dumps)
    text = "".join(clause(rule, ["not " * goal.negated + atom(goal) for goal in rule.body]) for rule in source.rules)
    for name in source.shown:
        variables = ",".join(f"X{column}" for column in range(source.arities[name]))
        text += f"size({name},N) :- N = #count{{ {variables} : {name}({variables}) }}.\n"
    (source.directory / "program.asp").write_text(text + "#show size/2.\n")
    # Its exit code says whether there is a model.
    return ["sh", "-c", "clingo program.asp facts.asp | cat"]


def prepare_datatoad(source: Restatement) -> Command:
    literals = [literal for rule in source.rules for literal in (rule.head, *rule.body)]
    has_constants = any(set(literal.terms) - literal.variables - {"_"} for literal in literals)
    if source.has_texts or has_constants or not all(literal.binds for literal in literals):
        raise UnsupportedError("only positive rules over integers")
    for name in source.given:
        with (source.directory / f"{name}.csv").open("w") as out:
            out.writelines(lines(source, name, ("", ",", ""), str))
    text = "".join(f".flow {name} {name}.csv\n" for name in source.given)
    text += "".join(clause(rule, [atom(goal) for goal in rule.body]) for rule in source.rules).lower()
    text = re.sub(r"\b_\b", lambda blank: f"blank{blank.start()}", text)
    (source.directory / "program.toad").write_text(text + ".list\n.quit\n")
    return ["datatoad", "-w2", "program.toad"]


def sizes(pattern: str) -> Callable[[str], Counts]:
    """Reads two-valued sizes. One that each worker prints for its share is added up."""

    def answer(output: str) -> Counts:
        counts: Counts = {}
        for found in re.finditer(pattern, output):
            counts[found["name"]] = (counts.get(found["name"], (0, 0))[0] + int(found["size"]), 0)
        return counts

    return answer


SOUFFLE_SIZES = sizes(r"(?P<name>\w+)\t(?P<size>\d+)")

PEERS = {
    "xsb": Peer("XSB", "xsb", prepare_xsb, lambda output: parse_counts(output.replace(" / ", "/"))),
    "swi": Peer("SWI-Prolog", "swipl", prepare_swi, parse_counts),
    "souffle": Peer("Soufflé, compiled", "souffle", prepare_compiled_souffle, SOUFFLE_SIZES),
    "souffle-unplanned": Peer("Soufflé, compiled with no plans", "souffle", prepare_unplanned_souffle, SOUFFLE_SIZES),
    "souffle-interpreted": Peer("Soufflé, interpreted", "souffle", prepare_souffle, SOUFFLE_SIZES),
    "dl": Peer("Tertium, on Soufflé's files", "souffle", prepare_same_file, SOUFFLE_SIZES),
    "clingo": Peer("clingo", "clingo", prepare_clingo, sizes(r"size\((?P<name>\w+),(?P<size>\d+)\)")),
    "datatoad": Peer("datatoad", "datatoad", prepare_datatoad, sizes(r"(?P<size>\d+) (?P<name>\w+) +\[forms")),
}
