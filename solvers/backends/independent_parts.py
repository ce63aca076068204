"""Solve the parts of a MILP that share no row, such as the hours of a market, one after another.

Branch and bound on all of it would multiply their trees; apart, the trees only add up.
"""

import math

import numpy as np

from bimaint.graphs import DisjointSets
from bimaint.solvers.backends.milp import Milp, MilpSolution, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Mask

_FIRST_NODES = 200
_MOST_PARTS = 60
"""Beyond this, parts are bundled: each call of a solver has its overhead."""


def solve_in_parts(
    milp: Milp, run: Run, *, gap: float, relative_gap: float, start: Floats | None
) -> MilpSolution:
    """Do what `solve_milp` does, for a program without SOS1 sets, products or squares."""
    if len(masks := independent_parts(milp)) < 2:
        return solve_milp(milp, run, gap=gap, relative_gap=relative_gap, start=start)
    x = np.full(len(milp.cost), math.nan)
    found = [MilpSolution("stopped")] * len(masks)
    offsets, last = [0.0] * len(masks), len(masks) - 1
    turns: list[tuple[int, int | None]] = [(number, None) for number in range(len(masks))]
    if math.isfinite(run.deadline):
        # Under a time limit, every part should have a point before a hard one is finished.
        turns = [*((number, _FIRST_NODES) for number in range(last)), *turns[::-1]]
    for number, nodes in turns:
        if found[number].verdict != "stopped" or run.stopped:
            continue
        mask, share = masks[number], 0.5 if run.gap else 0.0
        if number == last:
            # The largest part has the others in its offset, so that they count in its gap.
            others = sum(part.bound for part in found[:last])
            offsets[last] = milp.offset + (others if math.isfinite(others) else 0.0)
            share = share or 1.0
        best = found[number].x
        found[number] = solve_milp(
            _restricted(milp, mask, offsets[number]),
            run,
            gap=gap / len(masks),
            relative_gap=share * relative_gap,
            start=start[mask] if best is None and start is not None else best,
            node_limit=nodes,
        )
        if found[number].verdict == "infeasible":
            return found[number]
        if found[number].x is not None:
            x[mask] = found[number].x
    verdicts = {part.verdict for part in found}
    if "unbounded" in verdicts:
        feasible = all(part.x is not None or part.verdict == "unbounded" for part in found)
        return MilpSolution("unbounded" if feasible else "stopped")
    bound = math.fsum([milp.offset, -offsets[last], *(part.bound for part in found)])
    point = None if np.isnan(x).any() else x
    return MilpSolution("optimal" if verdicts == {"optimal"} else "stopped", point, bound)


def independent_parts(milp: Milp) -> list[Mask]:
    """Return each part's columns, the largest last. All linear programs among them form one."""
    rows = ([column for column, _ in entries] for _, entries, _ in milp.each_row())
    parts = DisjointSets(len(milp.cost), rows).sets(range(len(milp.cost)))
    labels = np.zeros(len(milp.cost), dtype=np.intp)
    for number, part in enumerate(part for part in parts if milp.integer[part].any()):
        labels[part] = 1 + number % _MOST_PARTS
    return sorted((labels == label for label in np.unique(labels)), key=np.sum)


def _restricted(milp: Milp, mask: Mask, offset: float) -> Milp:
    """An empty row stays in every part, since it may be one that cannot hold."""
    entries = mask[milp.entry_column]
    rows = np.ones(len(milp.row_lower), dtype=bool)
    rows[milp.entry_row] = entries
    return Milp(
        cost=milp.cost[mask],
        offset=offset,
        lower=milp.lower[mask],
        upper=milp.upper[mask],
        integer=milp.integer[mask],
        entry_row=(np.cumsum(rows) - 1)[milp.entry_row[entries]],
        entry_column=(np.cumsum(mask) - 1)[milp.entry_column[entries]],
        entry_value=milp.entry_value[entries],
        row_lower=milp.row_lower[rows],
        row_upper=milp.row_upper[rows],
    )
