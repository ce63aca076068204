"""Merge several groups into one that has only their undominated combinations.

The groups are added one at a time, and after each the combinations that break a row or that another
beats in every sum are dropped. This is Nemhauser and Ullmann's dynamic programme for knapsack
problems, with any number of criteria.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np

from bimaint.solvers.algorithms.knapsack.dominance import ranks
from bimaint.solvers.algorithms.knapsack.pareto import pareto_filter
from bimaint.solvers.algorithms.states import States
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.tabulated.nonseparable.outer import NetworkHazard, SeparableSum

_PAIRS_PER_OPTION = 200
"""The combinations tried may be this many times as many as may be kept."""
_MAX_PAIRS = 30_000_000
_HOPELESS = 5000
"""A list that is this long, and just grew with nothing dropped, is taken to go on growing."""


class Role(Enum):
    """What a sum means to the follower whose groups are merged."""

    OWN_ROW = auto()
    OWN_GOAL = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Criterion:
    """A sum, as the groups that are being merged see it."""

    tables: Sequence[Floats | None]
    """One for each of those groups."""
    direction: int
    """1 if less of it is never worse, -1 if more is, and 0 if only equal amounts compare."""
    role: Role = Role.OTHER
    possible: tuple[float, float] = (-math.inf, math.inf)
    """Outside these totals a row is broken, whatever the other groups do."""
    safe: tuple[float, float] = (math.inf, -math.inf)
    """Within these it holds whatever they do, so that the amount no longer matters."""
    network: NetworkHazard | None = None
    """In place of a sum: a network over the groups, whose last variable is the first group's."""


def merge(
    sizes: Sequence[int], criteria: Sequence[Criterion], most: int, run: Run
) -> list[Indices] | None:
    """Return each group's option in each combination that is kept, or None beyond `most`."""
    tables = [
        np.reshape(
            [np.zeros(size) if (t := c.tables[n]) is None else t for c in criteria],
            (len(criteria), size),
        )
        for n, size in enumerate(sizes)
    ]
    least = np.array([table.min(axis=1) for table in tables])
    largest = np.array([table.max(axis=1) for table in tables])
    undominated = _Filter(criteria)
    states, work = States(np.zeros(len(criteria))), 0
    networks = {c.network: _terminals(c.network) for c in criteria if c.network}

    def survivors(step: int, sums: Floats, parent: Indices, option: Indices) -> Indices:
        odds = []
        for criterion in criteria:
            if network := criterion.network:
                nodes = _one_level_up(network, step, networks[network], parent, option)
                odds += [(criterion.direction, _log_odds(chances)) for chances in nodes.values()]
        return undominated(sums, least[step + 1 :], largest[step + 1 :], odds)

    for step, table in enumerate(tables):
        options = np.arange(sizes[step])
        count = len(states)
        work += count * len(options)
        if work > min(_PAIRS_PER_OPTION * most, _MAX_PAIRS):
            return None
        if not states.expand(table, options, partial(survivors, step), run, most):
            return None
        unchecked = len(states) == count * len(options) > max(_HOPELESS, count)
        if unchecked and len(states) * math.prod(sizes[step + 1 :]) > 10 * most:
            return None
        for network, nodes in networks.items():
            networks[network] = _one_level_up(network, step, nodes, *states.trail[-1])
    return list(states.trace().T)


def _terminals(network: NetworkHazard) -> dict[int, Floats]:
    ends = network.diagram.terminals
    return {node: np.array([[float(1 - end)], [float(end)]]) for node, end in enumerate(ends)}


def _one_level_up(
    network: NetworkHazard, step: int, nodes: dict[int, Floats], parent: Indices, option: Indices
) -> dict[int, Floats]:
    """Return each state's chances to fail and to work, from each node that can be reached.

    The network's own chance to fail rises with each of those, whatever is decided above.
    """
    variable = len(network.arguments) - 1 - step
    argument, branches = network.arguments[variable], network.diagram.branches
    assert isinstance(argument, SeparableSum)
    hazard = next(iter(argument.tables.values()))[option] + argument.constant
    nodes = {node: chances[:, parent] for node, chances in nodes.items()}
    for node, (own, high, low) in enumerate(branches, len(network.diagram.terminals)):
        if own == variable:
            nodes[node] = np.exp(-hazard) * nodes[high] - np.expm1(-hazard) * nodes[low]
    reached = {child for own, *children in branches if own < variable for child in children}
    return {node: nodes[node] for node in (reached or {max(nodes)}) if node in nodes}


def _log_odds(chances: Floats) -> Floats:
    """Log odds rise with the chance to fail, and keep the digits at both ends."""
    fails, works = np.log(np.maximum(chances, math.ulp(0.0)))
    return np.asarray(fails - works)


class _Filter:
    def __init__(self, criteria: Sequence[Criterion]) -> None:
        self.direction = np.array([c.direction for c in criteria], dtype=float)
        self.possible = np.reshape([c.possible for c in criteria], (-1, 2)).T
        self.safe = np.reshape([c.safe for c in criteria], (-1, 2)).T
        self.own_rows = np.array([c.role is Role.OWN_ROW for c in criteria], dtype=bool)
        self.goal = next((n for n, c in enumerate(criteria) if c.role is Role.OWN_GOAL), None)
        if any(c.network and c.role is Role.OWN_ROW for c in criteria):
            self.goal = None

    def __call__(
        self,
        states: Floats,
        least: Floats,
        largest: Floats,
        odds: Sequence[tuple[int, Floats]] = (),
    ) -> Indices:
        """`least` and `largest` have a row for each group that is not in the states."""
        least, largest = least.sum(axis=0), largest.sum(axis=0)
        low, high = (self.possible[0] - largest)[:, None], (self.possible[1] - least)[:, None]
        keep = np.flatnonzero(np.all((low <= states) & (states <= high), axis=0))
        states = states.take(keep, axis=1)
        low, high = (self.safe[0] - least)[:, None], (self.safe[1] - largest)[:, None]
        states = np.where(
            (low <= states) & (states <= high), np.where(high < np.inf, high, low), states
        )
        states = np.where(np.isfinite(states), states, 0.0)
        ordered = self.direction != 0
        states[ordered] *= self.direction[ordered, None]
        if self.goal is not None and len(keep):
            # The follower ignores the leader's sums, so those matter only among its ties.
            states[self.goal] = rank = ranks(states[self.goal])
            own = self.own_rows
            best = pareto_filter(states[own & ordered], states[own & ~ordered], rank)
            keep, states = keep[best], states.take(best, axis=1)
        smaller = np.vstack([states[ordered], *(sign * row[keep] for sign, row in odds if sign)])
        alike = np.vstack([states[~ordered], *(row[keep] for sign, row in odds if not sign)])
        return keep[pareto_filter(smaller, alike)]
