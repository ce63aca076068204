"""Take out the large numbers that a problem does not need. Its bilevel answers stay the same.

Three reductions from MILP presolve, each restricted to what is valid with a follower:

- a variable that the rows leave one value is fixed, and its coefficients become constants;
- dual bound strengthening: a variable that its level wants small is never larger than the level's
  rows can need. If they need nothing, it is fixed, which removes a penalty that is paid anyway;
- coefficient tightening: a big-M is cut down to what the bounds need.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from bimaint.solvers.base.problem import Problem, variables_in
from bimaint.solvers.base.pyomo_internals import sides_of
from bimaint.solvers.base.tolerances import DUST
from bimaint.solvers.form.decomposition import exact_sum
from bimaint.solvers.form.magnitudes import LARGE
from bimaint.solvers.form.old_rows import Row, Rows, rounding_error, rows_of
from bimaint.solvers.form.propagation import greatest_excess, implied_bounds, least_terms
from bimaint.solvers.form.units import DOMINANT, Units

_SLACK_BIG_M = 32.0
"""An M within this factor of what is needed is left as the modeller wrote it."""


@dataclass(eq=False)
class Draft:
    """A problem's rows and bounds while they are changed. A changed row is a new object."""

    problem: Problem
    units: Units
    rows: Rows = field(init=False)
    objectives: list[Row] = field(init=False)
    constraints: list[Row] = field(init=False)
    lower: list[float] = field(init=False)
    upper: list[float] = field(init=False)
    fixed: dict[int, float] = field(default_factory=dict)
    frozen: set[int] = field(init=False)
    """Variables that cannot be replaced: held, in a `Complementarity`, or with an odd domain."""
    priced: set[int] = field(init=False)
    """The `id` of each constraint whose price the leader uses."""

    def __post_init__(self) -> None:
        rows = self.rows = rows_of(self.problem)
        self.objectives, self.constraints = list(rows.objectives), list(rows.constraints)
        self.lower, self.upper = list(rows.lower), list(rows.upper)
        pairs = self.problem.leader.complementarities
        paired = variables_in(side for pair in pairs for side in sides_of(pair))
        odd = [v for v in self.problem.variables if not (v.is_continuous() or v.is_integer())]
        self.frozen = {rows.position[id(v)] for v in paired + odd if id(v) in rows.position}
        self.frozen.update(range(len(self.problem.variables), len(rows.variables)))
        self.priced = {id(row) for level in self.problem.followers for row, _ in level.prices}

    def implied_bounds(self) -> tuple[list[float], list[float]]:
        return implied_bounds(self.rows, self.constraints, self.lower, self.upper)

    def loosened(self, place: int, low: float, high: float) -> tuple[float, float]:
        """Implied bounds fit to be declared: never active, so they change no multiplier."""
        if place in self.frozen:
            return self.lower[place], self.upper[place]
        margin = 0.0 if self.rows.integer[place] else self.magnitude(place)
        return max(self.lower[place], low - margin), min(self.upper[place], high + margin)

    def magnitude(self, place: int) -> float:
        return self.units.magnitude(self.rows.variables[place])

    def origin(self, place: int) -> float:
        return self.units.origin(self.rows.variables[place])

    def fix(self, values: dict[int, float]) -> None:
        values = {place: value for place, value in values.items() if place not in self.frozen}
        self.fixed |= values
        for place, value in values.items():
            self.lower[place] = self.upper[place] = value

        def without(row: Row) -> Row:
            if values.keys().isdisjoint(row.linear):
                return row
            moved = [row.linear[place] * values[place] for place in row.linear if place in values]
            linear = {place: value for place, value in row.linear.items() if place not in values}
            return replace(row, constants=row.constants + moved, linear=linear)

        self.objectives = list(map(without, self.objectives))
        self.constraints = list(map(without, self.constraints))


def drop_dust(draft: Draft) -> None:
    """Leave out terms that never amount to more than rounding beside a row's continuous ones."""
    rows, low, high = draft.rows, draft.lower, draft.upper
    for number, row in enumerate(draft.constraints):
        sizes = (abs(a) * draft.magnitude(p) for p, a in row.linear.items() if not rows.integer[p])
        dust = DUST * max(sizes, default=0.0)
        kept = {
            place: value
            for place, value in row.linear.items()
            if not abs(value) * max(-low[place], high[place], draft.magnitude(place)) < dust
        }
        if len(kept) < len(row.linear):
            draft.constraints[number] = replace(row, linear=kept)


def fix_settled_variables(draft: Draft) -> None:
    """Only those that bring a large number: the methods know what to do with the others."""
    rows = draft.rows
    low, high = draft.implied_bounds()
    whole = (place for place, is_integer in enumerate(rows.integer) if is_integer)
    draft.fix(_troublesome(draft, {p: low[p] for p in whole if low[p] == high[p]}))
    needs = list(_needs(draft))
    draft.fix(_troublesome(draft, {p: best for p, _, best, need in needs if need == best}))
    # A bound is more work for a method, so it is declared only where it can remove a large number.
    switched = [row for row in draft.constraints if any(rows.integer[p] for p in row.linear)]
    beside_integers = {place for row in switched for place in row.linear}
    for place, rises, _, need in needs:
        bounds = draft.lower if rises else draft.upper
        reach, far = (abs(end - draft.origin(place)) for end in (need, bounds[place]))
        is_useful = math.isfinite(far) or place in beside_integers
        if reach <= LARGE * draft.magnitude(place) < far and is_useful:
            bounds[place] = draft.loosened(place, need, need)[not rises]


def _troublesome(draft: Draft, values: dict[int, float]) -> dict[int, float]:
    rows = draft.rows
    # A price is a multiplier of the follower's problem as it was written.
    free = [not level.prices for level in draft.problem.levels] + [False]
    sizes = {p: max(abs(x), draft.magnitude(p)) for p, x in values.items() if free[rows.levels[p]]}
    towering, in_terms = set[int](), set[int]()
    for row in (*draft.objectives, *draft.constraints) if sizes else ():
        in_terms.update(place for term in row.terms for place in term.places)
        weights = {p: abs(a) * sizes.get(p, draft.magnitude(p)) for p, a in row.linear.items()}
        least = min([*weights.values(), *(abs(term.weight) for term in row.terms)], default=0.0)
        towering.update(place for place, weight in weights.items() if weight > DOMINANT * least)

    def is_far(place: int) -> bool:
        return sizes[place] > LARGE * (1.0 if rows.integer[place] else draft.magnitude(place))

    return {p: values[p] for p in sizes if (p in towering and p not in in_terms) or is_far(p)}


def _needs(draft: Draft) -> Iterator[tuple[int, bool, float, float]]:
    """(place, whether its level wants it large, its best value, the worst that rows can need)."""
    rows, low, high = draft.rows, list(draft.lower), list(draft.upper)
    shared = []
    for row in draft.constraints:
        if len(row.linear) == 1 and not row.terms and rows.levels[row.places[0]] == row.level:
            _as_bounds(row, rows, low, high)
        else:
            shared.append(row)
    # The direction in which each level wants its own variables to move.
    wishes = {
        place: -1 if level.sense * cost > 0 else 1
        for goal, level in zip(draft.objectives, draft.problem.levels, strict=True)
        for place, cost in goal.linear.items()
        if rows.levels[place] == goal.level and low[place] <= high[place]
    }
    for row in (*draft.objectives, *shared):
        curved = (p for term in row.terms for p in term.places if rows.levels[p] == row.level)
        steering = (p for p in row.places if row.level and rows.levels[p] == 0)
        for place in (*curved, *steering):
            wishes.pop(place, None)

    # How far wish × variable can always go.
    reach = {place: high[place] if wish > 0 else -low[place] for place, wish in wishes.items()}
    best = dict(reach)
    for row in shared:
        for sign, limit in row.limits():
            most = [-term for term in least_terms(row, -sign, low, high)]
            finite = [*filter(math.isfinite, most), -sign * limit]
            open_ends, excess = len(most) + 1 - len(finite), exact_sum(finite)
            if not open_ends and excess <= 0:
                continue
            for (place, value), own in zip(row.linear.items(), most, strict=False):
                if rows.levels[place] == row.level and sign * value * wishes.get(place, 0) > 0:
                    room = (own if math.isfinite(own) else 0.0) - excess
                    room -= rounding_error([*finite, own if math.isfinite(own) else 0.0])
                    end = room / abs(value) if open_ends == math.isinf(own) else -math.inf
                    reach[place] = min(reach[place], end)
    for place, wish in wishes.items():
        if math.isfinite(end := reach[place]):
            end = float(math.floor(end)) if rows.integer[place] else end
            need = min(max(wish * end, low[place]), high[place])
            yield place, wish > 0, wish * best[place], need


def _as_bounds(row: Row, rows: Rows, low: list[float], high: list[float]) -> None:
    ((place, value),) = row.linear.items()
    for sign, limit in row.limits():
        terms = [sign * limit, *(-sign * constant for constant in row.constants)]
        end = exact_sum(terms) / abs(value)
        if rows.integer[place]:
            nearest = float(round(end))
            used = [*terms, -abs(value) * nearest]
            end = nearest if -exact_sum(used) <= rounding_error(used) else nearest - 1
        if sign * value > 0:
            high[place] = min(high[place], end)
        else:
            low[place] = max(low[place], -end)


def tighten_big_ms(draft: Draft) -> None:
    """With a row's greatest excess e, an integer's coefficient need not be larger than e.

    One step away from its worst value, such an integer leaves the row idle either way.
    """
    rows = draft.rows
    switched = [
        number
        for number, row in enumerate(draft.constraints)
        if len(row.limits()) == 1 and any(rows.integer[place] for place in row.linear)
    ]
    if not switched:
        return
    implied = [
        draft.loosened(p, *ends) for p, ends in enumerate(zip(*draft.implied_bounds(), strict=True))
    ]
    low, high = [ends[0] for ends in implied], [ends[1] for ends in implied]
    for number in switched:
        row = draft.constraints[number]
        if (tighter := _tightened(row, rows, low, high)) is not None and (
            tighter.limits() or id(row.source) not in draft.priced
        ):
            draft.constraints[number] = tighter
            # The bounds may have come from this very row.
            for place in row.linear:
                draft.lower[place], draft.upper[place] = low[place], high[place]


def _tightened(row: Row, rows: Rows, low: list[float], high: list[float]) -> Row | None:
    ((sign, limit),) = row.limits()
    excess = greatest_excess(row, sign, limit, low, high)
    if excess <= 0:
        sizes = list(map(abs, row.linear.values()))
        is_big = max(sizes) > _SLACK_BIG_M * min(sizes)
        return replace(row, lower=-math.inf, upper=math.inf) if is_big else None
    if not excess < math.inf:
        return None
    slack = {
        place: value
        for place, value in row.linear.items()
        if rows.integer[place] and abs(value) > _SLACK_BIG_M * excess
    }
    if not slack or (len(slack) == len(row.linear) and not row.terms):
        return None
    # A multiple of another coefficient, so that a row of whole numbers stays one.
    step = min(
        (abs(a) for p, a in row.linear.items() if p not in slack and rows.integer[p]),
        default=excess,
    )
    needed = step * math.ceil(2 * excess / step)
    worst = {place: high[place] if sign * a > 0 else low[place] for place, a in slack.items()}
    at_worst = [*row.constants, *(a * worst[place] for place, a in slack.items()), -limit]
    smaller = {place: math.copysign(needed, a) for place, a in slack.items()}
    rounding = rounding_error(at_worst) if all(rows.integer[p] for p in row.places) else 0.0
    limit = sign * rounding - exact_sum(at_worst)
    return replace(
        row,
        constants=[-a * worst[place] for place, a in smaller.items() if worst[place]],
        linear=row.linear | smaller,
        lower=limit if sign < 0 else -math.inf,
        upper=limit if sign > 0 else math.inf,
    )
