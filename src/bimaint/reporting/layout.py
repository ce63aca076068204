"""Boxes wired in series or in parallel. Lengths are in inches at the diagram's natural size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bimaint.reporting.drawing import INK, PLAIN

LINE = 0.17
"""The height of a line of text."""
LETTER = 0.072
"""The mean width of a letter."""

_RAIL = 0.1
_VOTE = 0.55
_GAP = 0.1


@dataclass(frozen=True)
class Pen:
    """Draws on axes, at places that are measured from (x, y)."""

    ax: Axes
    points: float
    """The size of text, which does not scale with the axes."""
    x: float = 0.0
    y: float = 0.0

    def moved(self, x: float, y: float = 0.0) -> "Pen":
        return Pen(self.ax, self.points, self.x + x, self.y + y)

    def wire(self, *points: tuple[float, float]) -> None:
        self.ax.plot(*np.add(points, (self.x, self.y)).T, color=INK, lw=1, zorder=1, clip_on=False)

    def block(self, width: float, height: float, **style: Any) -> None:
        """Draw a rectangle that is centred on the pen."""
        corner = self.x - width / 2, self.y - height / 2
        self.ax.add_patch(Rectangle(corner, width, height, zorder=2, **style))

    def write(self, y: float, text: str, size: float = 1.0, **style: Any) -> None:
        """Write a line that is centred this far above the pen."""
        size *= self.points
        self.ax.text(
            self.x, self.y + y, text, ha="center", va="center", size=size, **style, **PLAIN
        )


@dataclass(frozen=True)
class Box:
    """Something with a wire that enters on the left and leaves on the right."""

    width: float
    above: float
    below: float
    draw: Callable[[Pen], None]
    """Takes a pen that stands midway between the wire's two ends."""


def in_series(boxes: Sequence[Box]) -> Box:
    width = sum(box.width for box in boxes)

    def draw(pen: Pen) -> None:
        left = -width / 2
        for box in boxes:
            box.draw(pen.moved(left + box.width / 2))
            left += box.width

    return Box(width, max(box.above for box in boxes), max(box.below for box in boxes), draw)


def in_parallel(boxes: Sequence[Box], vote: str = "") -> Box:
    """Wire the boxes in parallel, and write `vote` where the branches meet."""
    rail = max(box.width for box in boxes) / 2 + _RAIL
    tail = _VOTE if vote else 0
    drops = _drops(boxes, _GAP)
    top = drops[-1] / 2

    def draw(pen: Pen) -> None:
        pen = pen.moved(-tail / 2)
        for box, drop in zip(boxes, drops, strict=True):
            end, level = box.width / 2, top - drop
            box.draw(pen.moved(0, level))
            pen.wire((-rail - _RAIL, 0), (-rail, 0), (-rail, level), (-end, level))
            pen.wire((end, level), (rail, level), (rail, 0), (rail + _RAIL + tail, 0))
        if vote:
            ring = {"boxstyle": "round", "facecolor": "white", "edgecolor": INK}
            pen.moved(rail + (_VOTE + _RAIL) / 2).write(0, vote, 0.85, bbox=ring)

    return Box(2 * (rail + _RAIL) + tail, top + boxes[0].above, top + boxes[-1].below, draw)


def wrapped(boxes: Sequence[Box], most: float, wired: bool = True) -> Box:
    """Wire the boxes in series, broken like a line of text into rows of at most this width."""
    lines: list[list[Box]] = [[]]
    for box in boxes:
        if lines[-1] and sum(other.width for other in (*lines[-1], box)) > most:
            lines.append([])
        lines[-1].append(box)
    rows = list(map(in_series, lines))
    drops, width = _drops(rows, 2 * _GAP), max(row.width for row in rows)

    def draw(pen: Pen) -> None:
        pen = pen.moved(-width / 2)
        for row, drop, next_drop in zip_longest(rows, drops, drops[1:]):
            row.draw(pen.moved(row.width / 2, -drop))
            if wired and next_drop:
                back = -drop - row.below - _GAP
                pen.wire((row.width, -drop), (row.width, back), (0, back), (0, -next_drop))

    return Box(width, rows[0].above, drops[-1] + rows[-1].below, draw)


def _drops(boxes: Sequence[Box], gap: float) -> list[float]:
    """Return how far each box's wire lies under the first one's, if they are stacked."""
    drops = [0.0]
    for upper, lower in pairwise(boxes):
        drops.append(drops[-1] + upper.below + gap + lower.above)
    return drops
