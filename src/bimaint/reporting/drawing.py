"""What the pictures share: colours, plain text, and a logarithmic axis of failure probability."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Transform, blended_transform_factory

from bimaint.display import printable

# From Okabe and Ito's palette for colour-blind readers. Shape or dashes always repeat the colour.
BLUE, RED, GREEN, ORANGE, INK, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#222", "#777"

Style: TypeAlias = dict[str, Any]
"""Keywords for matplotlib."""
PLAIN: Style = {"parse_math": False, "usetex": False}
"""For users' names, in which `$` is no formula."""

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


def legend(ax: Axes, handles: Sequence[Artist] | None = None, **options: Any) -> None:
    drawn = ax.legend(handles=handles, **({"frameon": False, "fontsize": 9} | options))
    for text in drawn.get_texts():
        text.set(**PLAIN)


def key(label: str, **style: Any) -> Line2D:
    """Return a legend's entry for a marker."""
    return Line2D([], [], label=label, linestyle="", **style)


def quiet_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)


class RiskAxis:
    """Failure probability on a log scale.

    Where failure is nearly certain throughout, that would show one flat line at 1. The axis then
    shows reliability, reversed, so that better lies the same way.
    """

    def __init__(
        self, ax: Axes, side: Literal["x", "y"], hazards: Sequence[float], whose: str = ""
    ) -> None:
        self.ax, hazards = ax, [hazard for hazard in hazards if not math.isnan(hazard)]
        axis = ax.xaxis if side == "x" else ax.yaxis
        if axis.get_scale() == "log" and ax.has_data():  # a further curve keeps the first's scale
            self.flipped = bool(axis.get_inverted())
        else:
            likely = all(-math.expm1(-hazard) > _NEARLY_CERTAIN for hazard in hazards)
            self.flipped = likely and any(math.exp(-hazard) for hazard in hazards)
            (ax.set_xscale if side == "x" else ax.set_yscale)("log")
            axis.set_inverted(self.flipped)
            axis.set_major_locator(_RoundTicks())
        places = [self.place(hazard) for hazard in hazards]
        if not isinstance(ticks := axis.get_major_locator(), _RoundTicks):
            axis.set_major_locator(ticks := _RoundTicks())
        if not (places and all(places)):
            # The frame stands for 0. Unseen lines keep it well clear of the other values.
            ticks.has_zero = True
            positive = [place for place in places if place] or [1.0]
            least, most = min(positive), max(positive)
            for value in (max(least / max(5, most**0.15 / least**0.15), 1e-310), most):
                (ax.axvline if side == "x" else ax.axhline)(value, alpha=0)
        axis.set_major_formatter(ticker.FuncFormatter(ticks.label))
        axis.set_minor_locator(ticker.NullLocator())
        quantity = "reliability" if self.flipped else "failure probability"
        axis.set_label_text(f"{whose} {quantity} (log scale)".strip())

    def place(self, hazard: float) -> float:
        return math.exp(-hazard) if self.flipped else -math.expm1(-hazard)

    def pinned(self, hazard: float) -> tuple[float, Transform]:
        """Return a coordinate and its transform. A log scale has no 0, so 0 goes on the frame."""
        if value := self.place(hazard):
            return value, self.ax.transData
        return float(self.flipped), self.ax.transAxes


class ValueAxis:
    """An objective that is no reliability, on a linear scale."""

    def __init__(self, ax: Axes, side: Literal["x", "y"], label: str) -> None:
        self.ax = ax
        (ax.xaxis if side == "x" else ax.yaxis).set_label_text(label)

    def place(self, value: float) -> float:
        return value

    def pinned(self, value: float) -> tuple[float, Transform]:
        return value, self.ax.transData


def mark(ax: Axes, x: tuple[float, Transform], y: tuple[float, Transform], **style: Any) -> None:
    """Draw one marker from pinned coordinates."""
    transform = ax.transData
    if ax.transAxes in (x[1], y[1]):
        transform = blended_transform_factory(x[1], y[1])
    ax.plot(x[0], y[0], transform=transform, linestyle="", clip_on=False, zorder=3, **style)


class _RoundTicks(ticker.Locator):
    """A handful of round values, whether the axis spans 1% or 300 decades."""

    has_zero = False

    def label(self, value: float, _: int | None = None) -> str:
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
