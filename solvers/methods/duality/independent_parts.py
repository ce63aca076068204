"""Solve the parts of a program that share no row one after another.

Branch and bound on the whole would multiply their trees; apart, the trees only add up.
"""

import math
from dataclasses import replace

import numpy as np

from bimaint.graphs import connected
from bimaint.solvers.backends.milp import Milp, MilpSolution, Verdict, solve_milp
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats, Indices, Mask

_FIRST_NODES = 200
_MOST_PARTS = 60
"""Beyond this, parts are bundled: each call of a solver has its overhead."""


class IndependentParts:
    def __init__(
        self, milp: Milp, run: Run, *, gap: float, relative_gap: float, start: Floats | None
    ) -> None:
        self.milp, self.run, self.start = milp, run, start
        labels = _labels(milp)
        # The largest goes last, so that the others count in its relative gap.
        self.masks = sorted((labels == label for label in np.unique(labels)), key=np.sum)
        self.masks = self.masks or [labels == 0]
        self.gap, self.relative_gap = gap / len(self.masks), relative_gap
        self.found = [MilpSolution("stopped")] * len(self.masks)
        self._offsets = [0.0] * len(self.masks)
        self._open = list(range(len(self.masks)))

    @property
    def is_paused(self) -> bool:
        return bool(self._open) and not self.run.stopped

    def solve(self, nodes: int | None) -> MilpSolution:
        """Give each unfinished part this many more nodes. The result is for the whole."""
        turns, self._open = [(number, nodes) for number in self._open], []
        if nodes is None and math.isfinite(self.run.deadline):
            # Under a time limit, every part should have a point before a hard one is finished.
            turns = [*((number, _FIRST_NODES) for number, _ in turns[:-1]), *turns[::-1]]
        for number, limit in turns:
            if (before := self.found[number]).verdict != "stopped" or self.run.stopped:
                continue
            found = before.resume(limit) if before.resume else self._solve_part(number, limit)
            if found.verdict == "infeasible":
                self._open = []
                return found
            if found.x is not None or before.x is None:
                self.found[number] = found
            if found.resume and nodes:
                self._open.append(number)
        return self._whole()

    def _solve_part(self, number: int, nodes: int | None) -> MilpSolution:
        mask, relative_gap, start = self.masks[number], self.relative_gap, self.found[number].x
        if start is None and self.start is not None:
            start = self.start[mask]
        part = _restricted(self.milp, mask, with_empty_rows=number == 0)
        if number == len(self.masks) - 1:
            others = sum(found.bound for found in self.found[:-1])
            self._offsets[number] = self.milp.offset + (others if math.isfinite(others) else 0.0)
        elif not self.run.gap:
            relative_gap = 0.0
        return solve_milp(
            replace(part, offset=self._offsets[number]),
            self.run,
            gap=self.gap,
            relative_gap=relative_gap / (2 if self.run.gap and len(self.masks) > 1 else 1),
            start=start,
            node_limit=nodes,
        )

    def _whole(self) -> MilpSolution:
        verdicts = {found.verdict for found in self.found}
        if "unbounded" in verdicts:
            feasible = all(f.x is not None or f.verdict == "unbounded" for f in self.found)
            return MilpSolution("unbounded" if feasible else "stopped")
        x: Floats | None = np.zeros(len(self.milp.cost))
        for mask, found in zip(self.masks, self.found, strict=True):
            if found.x is None:
                x = None
            elif x is not None:
                x[mask] = found.x
        bound = math.fsum(
            [self.milp.offset, *(f.bound for f in self.found), *(-o for o in self._offsets)]
        )
        verdict: Verdict = "optimal" if verdicts == {"optimal"} else "stopped"
        return MilpSolution(verdict, x, bound)


def _labels(milp: Milp) -> Indices:
    """For each column, the number of its part. All parts that are linear programs get 0."""
    links: list[list[int]] = [[] for _ in milp.cost]
    for row, column in zip(milp.entry_row.tolist(), milp.entry_column.tolist(), strict=True):
        links[column].append(row)
    hard, labels = milp.integer.copy(), np.zeros(len(links), dtype=np.intp)
    for number, columns in enumerate([*milp.sos1, *milp.products, *milp.squares], 1):
        hard[columns] = True
        for column in columns:
            links[column].append(-number)
    for number, part in enumerate(part for part in connected(links) if hard[part].any()):
        labels[part] = 1 + number % _MOST_PARTS
    return labels


def _restricted(milp: Milp, mask: Mask, *, with_empty_rows: bool) -> Milp:
    entries, column = mask[milp.entry_column], np.cumsum(mask) - 1
    rows = np.full(len(milp.row_lower), with_empty_rows)
    rows[milp.entry_row] = entries
    return Milp(
        cost=milp.cost[mask],
        lower=milp.lower[mask],
        upper=milp.upper[mask],
        integer=milp.integer[mask],
        entry_row=(np.cumsum(rows) - 1)[milp.entry_row[entries]],
        entry_column=column[milp.entry_column[entries]],
        entry_value=milp.entry_value[entries],
        row_lower=milp.row_lower[rows],
        row_upper=milp.row_upper[rows],
        sos1=column[milp.sos1[mask[milp.sos1[:, 0]]]],
        products=column[milp.products[mask[milp.products[:, 0]]]],
        squares=column[milp.squares[mask[milp.squares[:, 0]]]],
    )
