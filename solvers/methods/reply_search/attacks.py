"""Solve a max-min problem, whose follower wants the opposite, by generating its attacks.

The leader plans against the attacks that are known, which gives a bound. The worst attack on that
plan gives its true value, and is known from then on.

An attack is remembered by the *share* of the follower's limits that it spends on each group. After
any move of the leader there, such as hardening, the follower does the most harm that this share
allows. So an attack is a path through nodes that say what was spent so far, and wherever two paths
meet, either may go on like the other. The worst of them all is a longest path, which takes one
column for each node and one row for each arc. A graph that is small enough is entered whole.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from bimaint.solvers.algorithms.best_first import Work
from bimaint.solvers.algorithms.knapsack.problem import Columns, Knapsack
from bimaint.solvers.algorithms.knapsack.solve import solve_knapsack
from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.outcome import Outcome
from bimaint.solvers.base.pausing import Turns
from bimaint.solvers.base.rounding import may_tie
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.tolerances import OPTIMALITY_GAP, ROUNDING
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.methods.reply_search.branching import BestPlan
from bimaint.solvers.tabulated.groups import Partition
from bimaint.solvers.tabulated.options import Options, columns_in
from bimaint.solvers.tabulated.products import product_behind
from bimaint.solvers.tabulated.tables import Tables
from bimaint.solvers.tabulated.tabulation import Tabulation, with_tabulation

_MAX_ARCS = 6000
_FIRST_PAUSE = 30
_LAST_SECONDS = 0.3
"""The plan that is in hand at the time limit still gets its attack."""
_NOT_OPPOSED = "no single follower wants just the opposite of the leader"

_Key: TypeAlias = tuple[Any, ...]
"""A term's steps and its constants, and then its columns."""
_Spent: TypeAlias = tuple[float, ...]
"""An amount in each of the follower's rows."""
_Arc: TypeAlias = tuple[int, _Spent, _Spent]
"""A group, and what was spent before it and after it."""


def prepare(form: Form, run: Run) -> Turns | None:
    if len(form.followers) > 1:
        raise Declined(_NOT_OPPOSED)
    return with_tabulation(form, lambda tabulation: _steps(_tables(tabulation), run))


def _tables(tabulation: Tabulation) -> Tables:
    """Return tables that also hold the leader's columns which allow or forbid a group's replies."""
    form, level = tabulation.form, tabulation.domains.level
    exposed = [row for row in (form.objective, *form.rows_of(0)) if _has_reply(form, row)]
    if not exposed or not all(_is_opposed(form, row) for row in exposed):
        raise Declined(_NOT_OPPOSED)
    group_of = {c: n for n, columns in enumerate(tabulation.plain.members) for c in columns}
    joined = list(tabulation.joined)
    for row in form.rows_of(1):
        columns = columns_in(row)
        if not row.limits() or not all(column in group_of for column in columns):
            raise Declined(f"a leader's variable in {row.name} is not an integer of small range")
        if len({group_of[column] for column in columns if level[column]}) == 1:
            joined.append(columns)
    # The leader's tables say all that there is to say of the follower's objective.
    form = replace(form, objectives=[form.objective, Objective(form.symbols, level=1)])
    return Tables(tabulation, Options(form, Partition(tabulation.domains, joined).groups()))


def _has_reply(form: Form, row: Row) -> bool:
    return bool(form.level[columns_in(row)].any())


def _is_opposed(form: Form, row: Row) -> bool:
    """Tell whether the follower's best reply is the worst for this row or objective."""
    goal = form.objectives[1]
    (own, in_reply), (wanted, decisive) = _weights(form, row), _weights(form, goal)
    if product_behind(goal):  # One of the leader's factors could be 0, or negative.
        decisive = set(wanted)
    if not in_reply <= decisive <= own.keys():
        return False
    ratios = [own[key] / wanted[key] for key in decisive]
    return max(ratios) < 0 and bool(may_tie(min(ratios), max(ratios), -ROUNDING * min(ratios)))


def _weights(form: Form, row: Row) -> tuple[dict[_Key, float], set[_Key]]:
    """Return each term's weight in what is to be small, and the terms with a follower's column."""
    sign = sum(side for side, _ in row.limits())
    if isinstance(row, Objective):
        product = product_behind(row)
        sign = -row.sense if product and product.scale < 0 else row.sense
    weights: dict[_Key, float] = {(None, None, c): sign * a for c, a in row.linear.items()}
    for term in row.terms:
        formula = term.formula
        key = formula.steps, tuple(formula.constants), *formula.columns
        weights[key] = weights.get(key, 0.0) + sign * term.weight
    weights = {key: weight for key, weight in weights.items() if weight}
    return weights, {key for key in weights if form.level[list(key[2:])].any()}


class _AttackGraph:
    def __init__(self, attacker: Knapsack, move: Indices, harm: Floats) -> None:
        """`move` numbers the leader's part of each option, in the order of the groups."""
        self.attacker, self.move, self.harm = attacker, move, harm
        self.arcs: dict[_Arc, Floats] = {}
        """Each with the harm that it does after each of the leader's moves in its group."""
        self.harm_within = cache(self._harm_within)

    def add(self, attack: Indices) -> bool:
        """Add an attack's path. Return whether any of it is new."""
        shares, known = self.attacker.usage[:, attack].T, len(self.arcs)
        for group, (share, spent) in enumerate(zip(shares, shares.cumsum(axis=0), strict=True)):
            if (harm := self.harm_within(group, tuple(share))) is None:
                raise Declined("the leader can make an attack impossible, and not just harmless")
            self.arcs[group, tuple(spent - share), tuple(spent)] = harm
        return len(self.arcs) > known

    def add_all(self) -> None:
        """Add every attack, unless that takes too many arcs."""
        attacker, arcs = self.attacker, dict[_Arc, Floats]()
        nodes = {tuple(0 * attacker.limit)}
        for group, usage in enumerate(np.split(attacker.usage.T, attacker.starts[1:-1])):
            tails, nodes = sorted(nodes), set()
            for share in np.unique(usage, axis=0):
                if (harm := self.harm_within(group, tuple(share))) is None:
                    continue
                for tail in tails:
                    if np.all((head := tail + share) <= attacker.limit):
                        arcs[group, tail, tuple(head)] = harm
                        nodes.add(tuple(head))
                if len(arcs) > _MAX_ARCS / 2:
                    return
        # An arc that leads to no end is part of no attack.
        useful = {(len(attacker.sizes), node) for node in nodes}
        for (group, tail, end), harm in reversed(arcs.items()):
            if (group + 1, end) in useful:
                useful.add((group, tail))
                self.arcs[group, tail, end] = harm

    def beside(self, master: Knapsack, most: float) -> Knapsack:
        """Add the nodes and arcs to a problem whose last column is the harm, of at most `most`."""
        old, groups = master.columns, len(master.sizes)
        heads = dict.fromkeys((g + 1, head) for g, _, head in self.arcs if g + 1 < groups)
        column = {node: number for number, node in enumerate(heads, len(old))}
        usage = np.zeros((len(self.arcs), len(master.cost)))
        on_nodes = np.zeros((len(self.arcs), len(old) + len(heads)))
        for row, ((group, tail, head), harm) in enumerate(self.arcs.items()):
            usage[row, master.starts[group] : master.starts[group + 1]] = harm
            on_nodes[row, column.get((group + 1, head), len(old) - 1)] = -1.0
            if group:
                on_nodes[row, column[group, tail]] = 1.0
        wider = replace(master, columns=old.extended(len(heads), most))
        return wider.with_rows(usage, np.zeros(len(usage)), on_nodes)

    def _harm_within(self, group: int, share: _Spent) -> Floats | None:
        """Return the most harm after each move, or None if one leaves no reply within the share."""
        own = slice(*self.attacker.starts[group : group + 2])
        move, fits = self.move[own], np.all(share >= self.attacker.usage[:, own].T, axis=1)
        move = move - move.min()
        harm = np.full(move.max() + 1, -math.inf)
        np.maximum.at(harm, move[fits], self.harm[own][fits])
        return harm if np.isfinite(harm).all() else None


def _steps(tables: Tables, run: Run) -> Turns:
    whole, form = tables.knapsack, tables.form
    best, work = BestPlan(whole, tables.goals[0], run.gap), Work(_FIRST_PAUSE)
    best.cutoff, run = min(tables.cost_limits.values(), default=math.inf), replace(run, gap=None)
    _, moves, move = np.unique(tables.numbered([0]), return_index=True, return_inverse=True)
    # The leader's problem has one option for each move, and a last column for the attack's harm.
    master = replace(whole.only(moves), columns=whole.columns.extended(1, math.inf))
    rows = [n for n, row in enumerate(tables.rows) if not row.level and n not in tables.cost_limits]
    exposed = [n for n in rows if _has_reply(form, tables.rows[n])]
    if is_goal_exposed := not exposed or _has_reply(form, form.objective):
        harm, master.columns.cost[-1] = whole.cost, 1.0
        master = replace(master, cost=0 * master.cost, grain=0.0)
    else:
        row = exposed.pop()
        harm, master.usage[row], master.columns.usage[row, -1] = whole.usage[row], 0.0, 1.0
        master = replace(master, limit=master.limit.copy())
        master.limit[row] = _eased(master.limit[row])
    if exposed:
        raise Declined(f"{tables.rows[exposed[0]].name} is a second limit on the follower's harm")
    master = master.only_rows(np.array(rows, dtype=np.intp))
    attacker = whole.only_rows(tables.row_level > 0)
    attacker = replace(attacker, cost=-harm, grain=0.0, columns=Columns.none(len(attacker.limit)))
    graph = _AttackGraph(attacker.normalised(), move, harm)
    graph.add_all()

    def outcome() -> Outcome:
        found = tables.outcome(best.as_solution(), run)
        return replace(found, tolerance=max(found.tolerance, OPTIMALITY_GAP))

    while not best.proved and not run.stopped and len(graph.arcs) < _MAX_ARCS:
        if work.pause_after(1):
            yield outcome()
        cutoff = _eased(best.cutoff)
        most = cutoff if is_goal_exposed and not whole.columns.cost.any() else math.inf
        plan = solve_knapsack(graph.beside(master, most), run.quietly(), cutoff=cutoff)
        is_last = plan.selection is None and plan.finished
        best.bound = math.inf if is_last else max(best.bound, plan.bound)
        if plan.selection is None:
            break
        options = np.flatnonzero(move == plan.selection[whole.group])
        worst = solve_knapsack(attacker.only(options), auxiliary(run).with_grace(_LAST_SECONDS))
        if worst.selection is None or not worst.finished:
            raise Declined("the leader can leave the follower without a reply")
        attack, values = options[worst.selection], plan.column_values[: len(whole.columns)]
        if fits := whole.fits(attack, values):
            best.keep(whole.solution(attack, values))
        run.progress(f"{len(graph.arcs):,} arcs of attacks, {best}")
        if graph.add(attack):
            continue
        if fits or len(values):  # Only round-off is left of the gap.
            break
        # The plan misses its target by less than the solver was allowed.
        taken = np.bincount(plan.selection, minlength=len(moves))
        master = master.with_rows(taken[None].astype(float), np.array([len(attack) - 1.0]))
    return outcome()


def _eased(limit: float) -> float:
    """A solver adds up the harm, so a plan that just meets a limit may seem to break it."""
    return limit + OPTIMALITY_GAP * abs(limit)
