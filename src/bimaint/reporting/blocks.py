"""One subsystem in a block diagram, with each component working, repaired or still failed."""

from collections import Counter
from collections.abc import Callable, Mapping

from bimaint import display
from bimaint.planning.plan_parts import ComponentPlan, SubsystemPlan
from bimaint.reporting.drawing import BLUE, GREY, INK, RED, Style, shortened
from bimaint.reporting.layout import LETTER, LINE, Box, Pen

STATES: dict[str, Style] = {
    "working": {"facecolor": "white", "edgecolor": INK},
    "repaired": {"facecolor": BLUE, "edgecolor": INK},
    "still failed": {"facecolor": "#F8CFAF", "edgecolor": RED, "linestyle": (0, (3, 1.5))},
}
FAINT = "#555"

_MOST_BLOCKS = 10
_ROW = 0.25
_LEAD = 0.08
"""The wire on either side of a box."""


def width_for(subsystems: list[SubsystemPlan]) -> float:
    """Return one width for all these subsystems, from the longest name."""
    return min(max(1.15, 1.15 * LETTER * max(len(s.name) for s in subsystems) + 0.3), 2.75)


def stack(s: SubsystemPlan, width: float, rows: int, wired: bool) -> Box:
    """Put the components one above another, under a caption. `rows` aligns it with others."""
    blocks, letters = components(s), int(width / LETTER)
    captions = [] if s.level == "planner" else [shortened(s.level, letters)]
    # A model with a formula of its own may count capacities, where a k of 1 is only the default.
    if wired or s.k > 1:
        captions.append(f"needs {s.k:,} of {s.n:,}")
    half = rows * _ROW / 2
    above = half + (len(captions) + 1.2) * LINE

    def draw(pen: Pen) -> None:
        rail = width / 2 - _LEAD
        for row, (state, words) in enumerate(blocks):
            level = ((len(blocks) - 1) / 2 - row) * _ROW
            pen.wire((-rail, 0), (-rail, level), (rail, level), (rail, 0))
            label = shortened(words, letters - 2)
            _component(pen.moved(0, level), width - 4 * _LEAD, 0.74 * _ROW, state, label, 0.86)
        if wired:
            pen.wire((-width / 2, 0), (-rail, 0))
            pen.wire((rail, 0), (width / 2, 0))
        pen.write(above - LINE / 2, _name(s, width), weight="bold")
        for line, caption in enumerate(captions, 1):
            pen.write(above - (line + 0.5) * LINE, caption, 0.9, color=FAINT)
        pen.write(-half - 0.7 * LINE, display.failure_probability(s.hazard))

    return Box(width, above, half + 1.3 * LINE, draw)


def card(s: SubsystemPlan, width: float, repeated: bool) -> Box:
    """Put the components side by side in a frame, which is low enough to stack in a network."""
    blocks, half, inner = components(s, named=False), 1.7 * LINE, width - 2 * _LEAD
    step = min((inner - _LEAD) / len(blocks), 0.6 if blocks[0][1] else LINE)
    outlook = display.failure_probability(s.hazard)

    def draw(pen: Pen) -> None:
        pen.wire((-width / 2, 0), (width / 2, 0))
        pen.block(inner, 2 * half, facecolor="#FAFAFA", edgecolor=INK)
        pen.write(1.05 * LINE, _name(s, width) + ("*" if repeated else ""), weight="bold")
        for place, (state, words) in enumerate(blocks):
            centre = pen.moved((place - (len(blocks) - 1) / 2) * step)
            _component(centre, 0.8 * step, 0.8 * LINE, state, words.removeprefix("× "), 0.75)
        pen.write(-1.1 * LINE, f"needs {s.k:,} · {outlook}" if s.k > 1 else outlook, 0.85)

    return Box(width, half, half, draw)


def summary(words: str, hazard: Callable[[], float] | None, wired: bool = True) -> Box:
    """Return a grey block for what is left out. Its hazard is computed only when it is drawn."""
    width, half = 0.95, 1.2 * LINE

    def draw(pen: Pen) -> None:
        if wired:
            pen.wire((-width / 2, 0), (width / 2, 0))
        pen.block(width - 2 * _LEAD, 2 * half, facecolor="#eee", edgecolor=GREY)
        pen.write(0, words)
        if hazard:
            pen.write(-half - 0.6 * LINE, display.failure_probability(hazard()))

    return Box(width, half, half + 1.1 * LINE if hazard else half, draw)


def states(s: SubsystemPlan) -> Mapping[str, int]:
    """Count the components in each of the `STATES`."""
    if s.components:
        return Counter(map(_state, s.components))
    return {"working": s.n - s.failed, "repaired": s.repairs, "still failed": s.failed - s.repairs}


def components(s: SubsystemPlan, named: bool = True) -> list[tuple[str, str]]:
    """Return the state of each block, and the words on it. Many components are counted by state."""
    if named and 0 < len(s.components) <= _MOST_BLOCKS:
        return [(_state(c), f"{c.name}: {c.action}" if c.action else c.name) for c in s.components]
    counts = states(s)
    if s.n <= _MOST_BLOCKS:
        return [(state, "") for state in STATES for _ in range(counts[state])]
    return [(state, f"× {counts[state]:,}") for state in STATES if counts[state]]


def _state(component: ComponentPlan) -> str:
    return "repaired" if component.action else "working" if component.working else "still failed"


def _name(s: SubsystemPlan, width: float) -> str:
    return shortened(s.name, round((width - 0.3) / (1.15 * LETTER)))


def _component(pen: Pen, width: float, height: float, state: str, words: str, size: float) -> None:
    pen.block(width, height, **STATES[state])
    pen.write(0, words, size, color="white" if state == "repaired" else INK)
