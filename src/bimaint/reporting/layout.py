"""Boxes wired in series or in parallel. Lengths are in inches at the diagram's natural size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bimaint.reporting.drawing import INK, PLAIN, Style

LINE = 0.17
"""The height of a line of text."""
LETTER = 0.072
"""The mean width of a letter."""

_POINTS = 9.0
_RAIL = 0.1
_VOTE = 0.55
_GAP = 0.1


class Pen:
    """Draws on axes that it fits to a box. Text does not scale with axes, so it is sized here."""

    def __init__(self, ax: Axes, box: "Box") -> None:
        self.ax = ax
        ax.set(xlim=(0, box.width), ylim=(-box.below, box.above))
        ax.set_axis_off()
        if isinstance(ax.figure, Figure) and (engine := ax.figure.get_layout_engine()):
            engine.execute(ax.figure)  # The axes get the room of their missing labels.
        room = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
        self.points = _POINTS * min(1.0, room[0] / box.width, room[1] / box.height)

    def wire(self, *points: tuple[float, float]) -> None:
        self.ax.plot(*zip(*points, strict=True), color=INK, linewidth=1, zorder=1, clip_on=False)

    def block(self, x: float, y: float, width: float, height: float, style: Style) -> None:
        """Draw a rectangle that is centred on (x, y), as text is."""
        corner = x - width / 2, y - height / 2
        self.ax.add_patch(Rectangle(corner, width, height, zorder=2, **style))

    def write(self, x: float, y: float, text: str, size: float = 1.0, **style: object) -> None:
        place: Style = {"ha": "center", "va": "center", "size": size * self.points, **style}
        self.ax.text(x, y, text, **place, **PLAIN)


@dataclass(frozen=True)
class Box:
    """Something with a wire that enters on the left and leaves on the right."""

    width: float
    above: float
    below: float
    draw: Callable[[Pen, float, float], None]
    """Takes the place where the wire enters."""

    @property
    def height(self) -> float:
        return self.above + self.below


def in_series(boxes: Sequence[Box]) -> Box:
    def draw(pen: Pen, x: float, y: float) -> None:
        for box in boxes:
            box.draw(pen, x, y)
            x += box.width

    width = sum(box.width for box in boxes)
    return Box(width, max(box.above for box in boxes), max(box.below for box in boxes), draw)


def in_parallel(boxes: Sequence[Box], vote: str = "") -> Box:
    """Wire the boxes in parallel, and write `vote` where the branches meet."""
    inner = max(box.width for box in boxes)
    width = inner + 4 * _RAIL + (_VOTE if vote else 0)
    drops = _drops(boxes, _GAP)
    top = drops[-1] / 2

    def draw(pen: Pen, x: float, y: float) -> None:
        left, right = x + _RAIL, x + inner + 3 * _RAIL
        for box, drop in zip(boxes, drops, strict=True):
            start, level = (left + right - box.width) / 2, y + top - drop
            box.draw(pen, start, level)
            pen.wire((x, y), (left, y), (left, level), (start, level))
            pen.wire((start + box.width, level), (right, level), (right, y), (x + width, y))
        if vote:
            ring = {"boxstyle": "round", "facecolor": "white", "edgecolor": INK}
            pen.write(right + (_VOTE + _RAIL) / 2, y, vote, 0.85, bbox=ring)

    return Box(width, top + boxes[0].above, top + boxes[-1].below, draw)


def wrapped(boxes: Sequence[Box], width: float, wired: bool = True) -> Box:
    """Wire the boxes in series, broken into rows like a line of text."""
    lines: list[list[Box]] = [[]]
    for box in boxes:
        if lines[-1] and sum(other.width for other in (*lines[-1], box)) > width:
            lines.append([])
        lines[-1].append(box)
    rows = [in_series(line) for line in lines]
    drops = _drops(rows, 2 * _GAP)

    def draw(pen: Pen, x: float, y: float) -> None:
        for row, drop, next_drop in zip(rows, drops, [*drops[1:], None], strict=True):
            row.draw(pen, x, y - drop)
            if wired and next_drop is not None:
                end, back = x + row.width, y - drop - row.below - _GAP
                pen.wire((end, y - drop), (end, back), (x, back), (x, y - next_drop))

    return Box(max(row.width for row in rows), rows[0].above, drops[-1] + rows[-1].below, draw)


def _drops(boxes: Sequence[Box], gap: float) -> list[float]:
    """Return how far each box's wire lies under the first one's, if they are stacked."""
    drops = [0.0]
    for upper, lower in pairwise(boxes):
        drops.append(drops[-1] + upper.below + gap + lower.above)
    return drops
