"""The reliability block diagram: subsystems in series, or wired as the plant's structure says."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bimaint.display import plural, printable
from bimaint.planning.plan import Plan
from bimaint.planning.plan_parts import SubsystemPlan
from bimaint.reporting import blocks, drawing, importance, layout
from bimaint.reporting.layout import LINE, Box, Pen
from bimaint.structure import Structure, parse_structure
from bimaint.structure.gates import Gate, Node, joined, members, mentions

_PAGE_WIDTH, _PAGE_HEIGHT = 8.3, 8.0
"""Inches. On a printed page, text in a diagram of this size is still about 7 points."""
_LEAST_WIDTH = 5.0
_POINTS = 9.0
_MOST_IN_SERIES = 7
_MOST_IN_NETWORK = 30
_MOST_BRANCHES = 10
_MOST_LETTERS_ON_GREY = 9


def block_diagram(plan: Plan, *, most: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw how the subsystems are connected, and each component as working, repaired or failed.

    Args:
        plan: A plan that has a point.
        most: How many subsystems to draw. The weakest are drawn, and grey blocks stand for the
            rest. The default is 7 in series, and under a structure as many as fit on a page.
        ax: The axes to draw on; by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    diagram = arrange(plan, most)
    return diagram.draw(drawing.axes_for(ax, *diagram.size))


@dataclass(frozen=True)
class Diagram:
    body: Box
    notes: list[str]

    @property
    def size(self) -> tuple[float, float]:
        body = self.body
        return max(body.width, _LEAST_WIDTH), body.above + body.below + (
            len(self.notes) + 2.5
        ) * LINE

    def draw(self, ax: Axes) -> Axes:
        body, (width, height) = self.body, self.size
        ax.set(xlim=(0, width), ylim=(body.above - height, body.above))
        ax.set_axis_off()
        if isinstance(ax.figure, Figure) and (engine := ax.figure.get_layout_engine()):
            engine.execute(ax.figure)  # The axes get the room of their missing labels.
        room = np.divide(ax.bbox.size, self.size) / ax.figure.dpi
        pen = Pen(ax, _POINTS * min(1.0, *room), width / 2)
        body.draw(pen)
        for line, note in enumerate(self.notes, 1):
            pen.write(-body.below - line * LINE, note, 0.9, color=blocks.FAINT)
        keys = [Patch(label=state, **style) for state, style in blocks.STATES.items()]
        drawing.legend(ax, keys, loc="lower center", ncols=3, borderaxespad=0, fontsize=pen.points)
        return ax


def arrange(plan: Plan, most: int | None = None) -> Diagram:
    if most is None and plan.structure is None:
        most = _MOST_IN_SERIES
    ranked = importance.weakest(plan, _MOST_IN_NETWORK if most is None else most)
    shown = [subsystem for subsystem, _ in ranked]
    if plan.structure is None:
        return _series(plan, shown)
    root = parse_structure(plan.structure).root
    while True:
        diagram = _network(plan, shown, root)
        body = diagram.body
        fits = body.width <= _PAGE_WIDTH and body.above + body.below <= _PAGE_HEIGHT
        if fits or most is not None or len(shown) == 1:
            return diagram
        shown.pop()


def _series(plan: Plan, shown: list[SubsystemPlan]) -> Diagram:
    """Lay the subsystems out in a row, without wires if the model has its own system formula."""
    names, wired = {s.name for s in shown}, plan.in_series
    rest = [s.hazard for s in plan.subsystems if s.name not in names]
    width = max(blocks.width_for(shown), 1.7 if any(s.components for s in shown) else 0)
    rows = max(len(blocks.components(s)) for s in shown)
    drawn = shown if rest else plan.subsystems
    boxes = [blocks.stack(s, width, rows, wired) for s in drawn]
    notes = ["below each: its failure probability after the repairs"]
    if rest:
        words = f"{len(rest):,}\nmore"
        boxes.append(blocks.summary(words, partial(math.fsum, rest) if wired else None, wired))
        notes[0] = f"the {len(shown):,} weakest of {len(plan.subsystems):,} subsystems; {notes[0]}"
    if not wired:
        notes.append("no wires are drawn: the model has its own formula for the system")
    return Diagram(layout.wrapped(boxes, _PAGE_WIDTH, wired), notes)


def _network(plan: Plan, shown: list[SubsystemPlan], root: Node) -> Diagram:
    """Wire the subsystems that are shown as the structure says, with grey blocks for the rest."""
    by_name, width, named = {s.name: s for s in shown}, blocks.width_for(shown), mentions(root)
    drawn = set()

    def box(node: Node) -> Box:
        if isinstance(node, str):
            drawn.add(node)
            return blocks.card(by_name[node], width, named[node] > 1)
        boxes = branches(node.kind, node.parts)
        if node.kind == "series":
            return layout.in_series(boxes)
        return layout.in_parallel(
            boxes, f"{node.k} of {len(node.parts)}" if node.kind == "vote" else ""
        )

    def branches(kind: str, parts: tuple[Node, ...]) -> list[Box]:
        # Each part by its most critical subsystem; `shown` is in that order.
        places = dict.fromkeys(
            place for name in by_name for place, part in enumerate(parts) if name in mentions(part)
        )
        kept = sorted(list(places)[: None if kind == "series" else _MOST_BRANCHES])
        rest = [part for place, part in enumerate(parts) if place not in kept]
        boxes = [box(parts[place]) for place in kept]
        return [*boxes, _summary(plan, named, kind, rest)] if rest else boxes

    body = layout.wrapped(branches("series", members("series", root)), _PAGE_WIDTH)
    notes = ["each figure is a failure probability after the repairs"]
    if len(drawn) < len(plan.subsystems):
        notes.append(f"of {len(plan.subsystems):,} subsystems, the most critical are drawn")
    if any(named[name] > 1 for name in drawn):
        notes.append("* lies on several paths, and is the same subsystem on each")
    return Diagram(body, notes)


def _summary(plan: Plan, named: Mapping[str, int], kind: str, parts: list[Node]) -> Box:
    """Stand for these parts of a gate. `named` counts each subsystem in the whole structure."""
    whole = joined("parallel" if kind == "vote" else kind, parts)
    inside = mentions(whole)
    if kind != "series" and (kind == "vote" or isinstance(parts[0], Gate)):
        words = f"{len(parts):,} more\n{plural(len(parts), 'branch', 'es')}"
    elif isinstance(whole, str) and len(whole) <= _MOST_LETTERS_ON_GREY:
        words = printable(whole)
    else:
        words = f"{len(inside):,}\nmore"
    # Only an independent module has a failure probability that combines with its neighbours'.
    if kind == "vote" or not inside.items() <= named.items():
        return blocks.summary(words, None)
    return blocks.summary(words, lambda: Structure.of(whole).hazard(importance.hazards(plan)))
