"""Line charts as SVG."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

Curve = Sequence[tuple[float, float]]

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 560, 340, 64, 28, 40, 52
COLOURS = ["#1f6fb2", "#c8501e", "#3a8f4a", "#7a4fa3"]


def tick_step(largest: float) -> float:
    power = float(10 ** math.floor(math.log10(largest / 4)))
    return next(power * factor for factor in (1, 2, 5, 10) if largest / (power * factor) <= 6)


def label(x: float, y: float, text: str, style: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'


def draw(file: Path, title: str, x_title: str, curves: Mapping[str, Curve]) -> None:
    """Seconds against `x_title`, with both axes from zero."""
    points = [point for curve in curves.values() for point in curve]
    step = tick_step(max(y for _, y in points))
    ticks = math.ceil(max(y for _, y in points) / step)
    x_end = max(x for x, _ in points)

    def across(x: float) -> float:
        return LEFT + x / x_end * (WIDTH - LEFT - RIGHT)

    def down(y: float) -> float:
        return HEIGHT - BOTTOM - y / (ticks * step) * (HEIGHT - TOP - BOTTOM)

    parts = [
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
        label(WIDTH / 2, 24, title, 'text-anchor="middle" font-size="15" font-weight="bold"'),
        label((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 12, x_title),
        label(-(TOP + HEIGHT - BOTTOM) / 2, 18, "seconds", 'text-anchor="middle" transform="rotate(-90)"'),
    ]
    for y in (tick * step for tick in range(ticks + 1)):
        parts.append(f'<path d="M{LEFT} {down(y):.1f}H{WIDTH - RIGHT}" stroke="{"#ddd" if y else "#444"}"/>')
        parts.append(label(LEFT - 8, down(y) + 4, f"{y:g}", 'text-anchor="end"'))
    parts += [label(across(x), HEIGHT - BOTTOM + 18, f"{x:g}") for x in sorted({x for x, _ in points})]
    for number, (name, curve) in enumerate(curves.items()):
        colour, line = COLOURS[number % len(COLOURS)], " ".join(f"{across(x):.1f},{down(y):.1f}" for x, y in curve)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{across(x):.1f}" cy="{down(y):.1f}" r="3.5" fill="{colour}"/>' for x, y in curve]
        parts.append(label(LEFT + 10, TOP + 18 + 17 * number, f"● {name}", f'fill="{colour}"'))
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" height="{HEIGHT}"'
    )
    file.write_text("\n".join([f'{opening} font-family="sans-serif" font-size="12">', *parts, "</svg>\n"]))
