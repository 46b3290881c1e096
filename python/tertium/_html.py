"""How results look in a notebook. Every text is escaped, so that none of the user's becomes markup."""

from collections.abc import Sequence
from html import escape

SHOWN_ROWS = 20
# A larger predicate shows only its counts, since its first rows would take a sort of them all.
LARGEST_SHOWN = 1_000_000
# Jupyter would else set what stands between two dollar signs as a formula.
NO_FORMULAS = 'class="tex2jax_ignore mathjax_ignore"'


def table(predicate: str, counts: tuple[int, int], rows: Sequence[Sequence[object]]) -> str:
    """`rows` are the first atoms, each with its truth value last."""
    caption = f"{predicate}: {counts[0]:,} true, {counts[1]:,} undefined; all others are false"
    lines = ["".join(f"<td>{escape(str(value))}</td>" for value in row) for row in rows]
    if sum(counts) > len(rows):
        lines.append(f"<td>and {sum(counts) - len(rows):,} more</td>")
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table {NO_FORMULAS}><caption>{escape(caption)}</caption>{body}</table>"


def tree(text: str) -> str:
    """Each line of an indented text folds the deeper ones after it."""
    lines = text.splitlines()
    levels = [(len(line) - len(line.lstrip())) // 2 for line in lines] + [0]
    parts = [f'<div {NO_FORMULAS} style="font-family: monospace">']
    unclosed: list[int] = []
    for line, level, following in zip(lines, levels, levels[1:], strict=False):
        if following > level:
            opened = " open" if level < 2 else ""
            parts.append(f'<details{opened}><summary>{escape(line.strip())}</summary><div style="margin-left: 1.5em">')
            unclosed.append(level)
        else:
            parts.append(f"<div>{escape(line.strip())}</div>")
        while unclosed and unclosed[-1] >= following:
            parts.append("</div></details>")
            unclosed.pop()
    return "".join(parts) + "</div>"
