"""The probability plot: the data and the fitted families on Weibull paper."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bimaint.display import counted
from bimaint.errors import InputError
from bimaint.files import check_writable, replacing
from bimaint.lifetime.nonparametric import empirical_failure
from bimaint.lifetime.ranking import LogFit, Ranking
from bimaint.lifetime.results import titled
from bimaint.lifetime.sample import of_subsystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 36
_FORMATS = (".png", ".svg", ".pdf")
_RIVALS = ("--", "-.", ":")


def probability_plot(fitted: LogFit | Ranking, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the data and the four best fits, by default on a new figure, and return the axes.

    Args:
        fitted: What `fit_log` returned. Of several subsystems, pass one: `fitted["pumps"]`.
        ax: Matplotlib's axes to draw on.
    """
    ranking = of_subsystem(fitted.rankings, None) if isinstance(fitted, LogFit) else fitted
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    sizes = f"{counted(ranking.units, 'unit')}, {counted(ranking.failures, 'failure')}"
    name = ranking.subsystem and ranking.subsystem[:40]
    ax.set_title(titled(name, sizes), parse_math=False)
    if not ranking.failures:
        ax.text(0.5, 0.5, "no failure to plot", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax

    sample, mission = ranking._sample, ranking._request.mission
    times, shares = empirical_failure(sample)
    towards = np.clip(mission, times[0] / 1e6, times[-1] * 1e6)
    span = np.geomspace(min(times[0], towards) / 1.3, max(times[-1], towards) * 1.3, 200)
    if not sample.has_intervals:  # the middle of each step
        shares = shares - np.diff(shares, prepend=0) / 2
    times, shares = times[shares < 1], shares[shares < 1]
    hazards = -np.log1p(-shares)
    label = "data"
    if (first := sample.entry.min()) > 0 and ranking.best:
        # The data say nothing of the ages before the first entry.
        hazards += ranking.best.cumulative_hazard(first)
        label = f"data, on top of the best fit up to {first:g}"
    ax.plot(times, hazards, "o", color="black", markersize=4, label=label, zorder=3)
    for fit, style in zip(ranking.fits, ("-", *_RIVALS), strict=False):
        best = fit is ranking.best
        label, width = (f"{fit.family} (best)", 2.0) if best else (fit.family, 1.2)
        ax.plot(span, fit.cumulative_hazard(span), style, linewidth=width, label=label)
    ax.axvline(mission, color="grey", linewidth=1, label="mission")
    # The mission's point is shown unless it would squeeze the data out of sight.
    low, high = (hazards.min(), hazards.max()) if len(hazards) else (0.1, 1.0)
    at_mission = np.clip(ranking.best.hazard if ranking.best else low, low / 1000, max(high, 5))
    axis = f"time ({sample.time_unit})" if sample.time_unit else "time"
    ax.set(xscale="log", yscale="log", xlim=(span[0], span[-1]), xlabel=axis)
    ax.set(ylim=(min(low, at_mission) / 2, max(high, at_mission) * 1.6))
    _label_times(ax)
    _label_as_probabilities(ax)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", loc="lower right")
    return ax


def _label_times(ax: "Axes") -> None:
    """Matplotlib's own labels collide over one or two decades."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high / low < 1e4:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _label_as_probabilities(ax: "Axes") -> None:
    """The axis is the logarithm of the cumulative hazard, on which a Weibull is straight."""
    low, high = ax.get_ylim()
    decades = math.log10(high / low)
    powers = range(-1, math.floor(math.log10(low)) - 1, -math.ceil(decades / 10))
    leads = (1, 2, 5) if decades < 3 else (1,)
    shares = [lead * 10.0**power for power in powers for lead in leads]
    shares += [0.9, 0.99, 0.9999] if decades < 4.5 else [0.9]
    ticks = {-math.log1p(-share): f"{share:g}" for share in sorted(shares)}
    ticks = {place: text for place, text in ticks.items() if low <= place <= high}
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_yticks([], minor=True)
    ax.set_ylabel("failure probability (Weibull scale)")


def check_plot(path: str | os.PathLike[str], panels: int) -> None:
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: cannot be written: the name must end in {', '.join(_FORMATS)}")
    if panels > _MOST_PANELS:
        cause = f"a plot holds at most {_MOST_PANELS} subsystems, not {panels}: give --subsystem"
        raise InputError(f"{path}: {cause}")
    check_writable(path)


def write_plot(fitted: LogFit, path: str | os.PathLike[str]) -> None:
    """One panel per subsystem."""
    from matplotlib.figure import Figure

    columns = math.ceil(math.sqrt(len(fitted.rankings)))
    rows = math.ceil(len(fitted.rankings) / columns)
    figure = Figure(figsize=(5.5 * columns, 4.2 * rows), dpi=110, layout="constrained")
    for place, ranking in enumerate(fitted, 1):
        probability_plot(ranking, ax=figure.add_subplot(rows, columns, place))
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower())
