"""What the pictures share: colours, plain text, and a logarithmic axis of failure probability."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.transforms import Transform, blended_transform_factory

from bimaint.display import printable

# From Okabe and Ito's palette for colour-blind readers. Shape or dashes always repeat the colour.
BLUE, RED, GREEN, ORANGE, INK, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#222", "#777"

Style: TypeAlias = dict[str, Any]
"""Keywords for matplotlib."""
PLAIN: Style = {"parse_math": False, "usetex": False}
"""For users' names, in which `$` is no formula."""
ABOVE: Style = {"loc": "lower left", "ncols": 3, "borderaxespad": 0}
"""For a legend over its chart."""

_NEARLY_CERTAIN = 0.9


def axes_for(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def shortened(name: str, most: int) -> str:
    """Cut a long name in the middle, since tags such as "feed pump 17" differ at their end."""
    name, most = printable(name), max(most, 3)
    if len(name) <= most:
        return name
    tail = (most - 1) // 2
    return f"{name[: most - 1 - tail]}…{name[-tail:]}"


def legend(
    ax: Axes, handles: Sequence[Artist] | None = None, fontsize: float = 9, **options: Any
) -> None:
    drawn = ax.legend(handles=handles, frameon=False, fontsize=fontsize, **options)
    for text in drawn.get_texts():
        text.set(**PLAIN)


def finish_chart(ax: Axes, handles: Sequence[Artist] | None = None, **options: Any) -> Axes:
    """Give a chart its quiet frame, its grid and its legend."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    legend(ax, handles, **options)
    return ax


def risk_axis(
    ax: Axes, axis: Axis, hazards: Sequence[float], whose: str = ""
) -> Callable[[float], float]:
    """Let the axis show failure probability on a log scale, and return where a hazard lies on it.

    Where failure is nearly certain throughout, that would show one flat line at 1. The axis then
    shows reliability, reversed, so that better lies the same way.
    """
    hazards = [hazard for hazard in hazards if not math.isnan(hazard)]
    if axis.get_scale() != "log" or not ax.has_data():  # a further curve keeps the first's scale
        likely = all(-math.expm1(-hazard) > _NEARLY_CERTAIN for hazard in hazards)
        (ax.set_xscale if axis is ax.xaxis else ax.set_yscale)("log")
        axis.set_inverted(likely and any(math.exp(-hazard) for hazard in hazards))
    flipped = axis.get_inverted()

    def place(hazard: float) -> float:
        return math.exp(-hazard) if flipped else -math.expm1(-hazard)

    places = list(map(place, hazards))
    if not isinstance(ticks := axis.get_major_locator(), _RoundTicks):
        axis.set_major_locator(ticks := _RoundTicks())
    if not (places and all(places)):
        # The frame stands for 0. Unseen lines keep it well clear of the other values.
        ticks.has_zero = True
        positive = list(filter(None, places)) or [1.0]
        least, most = min(positive), max(positive)
        for value in (max(least / max(5, most**0.15 / least**0.15), 1e-310), most):
            (ax.axvline if axis is ax.xaxis else ax.axhline)(value, alpha=0)
    axis.set_major_formatter(ticks.label)
    axis.set_minor_locator(ticker.NullLocator())
    quantity = "reliability" if flipped else "failure probability"
    axis.set_label_text(f"{whose} {quantity} (log scale)".strip())
    return place


def mark(ax: Axes, x: float, y: float, **style: Any) -> Line2D:
    """Draw one marker. A log scale has no 0, so 0 goes on the frame."""

    def pinned(axis: Axis, value: float) -> tuple[float, Transform]:
        if value == 0 and axis.get_scale() == "log":
            return float(axis.get_inverted()), ax.transAxes
        return value, ax.transData

    (x, across), (y, up) = pinned(ax.xaxis, x), pinned(ax.yaxis, y)
    transform = blended_transform_factory(across, up)
    return ax.plot(x, y, transform=transform, linestyle="", clip_on=False, zorder=3, **style)[0]


class _RoundTicks(ticker.Locator):
    """A handful of round values, whether the axis spans 1% or 300 decades."""

    has_zero = False

    def label(self, value: float, _: object) -> str:
        assert self.axis is not None
        if self.has_zero and value <= min(self.axis.get_view_interval()):
            return "0"
        return f"{value:.12g}".replace("e-0", "e-")

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        low = max(low, 1e-320)
        decades = math.log10(high) - math.log10(low)
        if decades < 0.8:
            ticks = list(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
        else:
            leads = (1, 2, 5) if decades < 2.3 else (1,)
            powers = range(0, math.floor(math.log10(low)) - 1, -math.ceil(decades / 7))
            ticks = sorted(float(f"{lead}e{power}") for power in powers for lead in leads)
        if self.has_zero:
            return [low, *(tick for tick in ticks if low * 10 ** (decades / 7) < tick <= 1)]
        return [tick for tick in ticks if low <= tick <= min(high, 1)]
