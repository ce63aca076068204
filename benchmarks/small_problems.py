"""Small random bilevel problems, and their optima by enumeration in exact fractions.

Integers are tried one by one. Over continuous variables an optimum lies at a vertex; a quadratic
follower's reply is the best of its target's projections onto the faces of its feasible set.
"""

import itertools
import random
from dataclasses import dataclass, field
from fractions import Fraction

KINDS = (
    "integer",
    "pessimistic",
    "linear",
    "mixed",
    "switched",
    "toll",
    "quadratic",
    "single",
    "fee",
)


@dataclass
class Column:
    level: int
    integer: bool
    upper: int | None
    """The lower bound is 0."""


@dataclass
class SmallProblem:
    """Both levels minimise. Level 0 is the leader."""

    kind: str
    columns: list[Column]
    rows: list[tuple[int, list[int], int]] = field(default_factory=list)
    """(level, coefficients, limit): coefficients · point ≤ limit."""
    costs: list[list[int]] = field(default_factory=list)
    products: list[list[tuple[int, int, int]]] = field(default_factory=lambda: [[], []])
    """For each level, (weight, i, j): weight × point[i] × point[j] in its objective."""

    def objective(self, level, point):
        linear = sum(cost * value for cost, value in zip(self.costs[level], point, strict=True))
        return linear + sum(weight * point[i] * point[j] for weight, i, j in self.products[level])


def draw(kind, seed):
    """A problem, and its least objective or None if it is infeasible."""
    rng = random.Random(f"{kind} {seed}")
    while True:
        problem = _problem(kind, rng)
        # A variable without an upper bound must not want one.
        near, far = optimum(problem, [10**3] * len(problem.columns)), None
        if all(column.upper for column in problem.columns):
            far = near
        elif near is not None:
            far = optimum(problem, [10**5] * len(problem.columns))
        if near == far and (near is not None or (rng.random() < 0.2 and _is_boxed(problem))):
            return problem, near


def _is_boxed(problem):
    return all(column.upper for column in problem.columns)


def _problem(kind, rng):
    def integers(level, count):
        return [Column(level, True, rng.randint(1, 3)) for _ in range(count)]

    def reals(level, count):
        return [Column(level, False, rng.choice([4, 9, 9, None])) for _ in range(count)]

    columns = {
        "integer": integers(0, 2) + integers(1, 2),
        "pessimistic": integers(0, 2) + integers(1, 2),
        "fee": integers(0, 2) + integers(1, 2),
        "linear": reals(0, 1) + reals(1, 2),
        "mixed": integers(0, 2) + integers(1, 1) + reals(1, 1),
        "switched": integers(0, 1) + reals(0, 1) + reals(1, rng.randint(1, 2)),
        "toll": integers(0, 1) + reals(1, 2),
        "quadratic": integers(0, 1) + reals(1, 2),
        "single": integers(0, 2) + reals(0, 2),
    }[kind]
    problem = SmallProblem(kind, columns)
    own = [j for j, column in enumerate(columns) if column.level]

    def numbers(zeros):
        return [
            0 if rng.random() < zeros else rng.choice([-1, 1]) * rng.randint(1, 9) for _ in columns
        ]

    problem.costs = [numbers(0.05), numbers(0.3 if kind == "pessimistic" else 0.05)]
    for j in own[:1]:
        problem.costs[1][j] = problem.costs[1][j] or 1
    for j, column in enumerate(columns):
        if column.upper is None:  # So that the leader's value shows if it runs away.
            problem.costs[0][j] = problem.costs[0][j] or 1
    if kind in ("toll", "fee"):
        weight = rng.randint(1, 4)
        problem.products = [[(-weight, 0, own[0])], [(weight, 0, own[0])]]
    elif kind == "quadratic":
        problem.products[1] = [(1, j, j) for j in own] + [(rng.randint(-4, 4), 0, j) for j in own]
    inside = [rng.randint(0, column.upper or 5) for column in columns]
    levels = [int(bool(own))] * rng.randint(2, 3) + [0] * (
        kind != "pessimistic" and rng.random() < 0.4
    )
    for level in levels:
        if any(row := numbers(0.15)):
            value = sum(a * x for a, x in zip(row, inside, strict=True))
            problem.rows.append((level, row, value + rng.randint(-2, 9)))
    return problem


def optimum(problem, box):
    """`box` has an upper bound for each variable, which is used if it has none."""
    columns = problem.columns
    uppers = [column.upper or end for column, end in zip(columns, box, strict=True)]
    own = [j for j, column in enumerate(columns) if column.level]
    follower_rows = [row for row in problem.rows if row[0]]
    zero, known = [0] * len(columns), {}

    def best_replies(point):
        key = tuple(value for j, value in enumerate(point) if j not in own)
        if key not in known:
            curved = problem.kind == "quadratic"
            replies = list(_candidates(problem, point, own, follower_rows, uppers, curved))
            least = min((problem.objective(1, reply) for reply in replies), default=None)
            known[key] = [reply for reply in replies if problem.objective(1, reply) == least]
        return known[key]

    if problem.kind in ("quadratic", "pessimistic"):
        leaders = [j for j in range(len(columns)) if j not in own]
        replies = map(best_replies, _candidates(problem, zero, leaders, [], uppers))
        worst = (max(r, key=lambda point: problem.objective(0, point)) for r in replies if r)
        return min(
            (problem.objective(0, p) for p in worst if _holds(problem.rows, p)), default=None
        )
    points = _candidates(problem, zero, range(len(columns)), problem.rows, uppers)
    for point in sorted(points, key=lambda point: problem.objective(0, point)):
        if problem.objective(1, point) == problem.objective(1, best_replies(point)[0]):
            return problem.objective(0, point)
    return None


def _holds(rows, point):
    return all(sum(a * x for a, x in zip(row, point, strict=True)) <= b for _, row, b in rows)


def _candidates(problem, point, free, rows, uppers, curved=False):
    """The feasible points that vary `free` and lie on a vertex, or if `curved` best on a face."""
    whole = [j for j in free if problem.columns[j].integer]
    real = [j for j in free if j not in whole]
    for values in itertools.product(*(range(uppers[j] + 1) for j in whole)):
        held = (
            dict(enumerate(point)) | dict(zip(whole, values, strict=True)) | dict.fromkeys(real, 0)
        )
        planes = [([a[j] for j in real], b - sum(a[j] * held[j] for j in held)) for _, a, b in rows]
        planes += [([int(i == j) for i in real], end) for j in real for end in (0, uppers[j])]
        for count in range(len(real) + 1) if curved else [len(real)]:
            for active in itertools.combinations(planes, count):
                found = _projection(problem, held, real, active) if curved else _solve(active)
                if found is not None:
                    candidate = list((held | dict(zip(real, found, strict=False))).values())
                    if all(0 <= candidate[j] <= uppers[j] for j in real) and _holds(
                        rows, candidate
                    ):
                        yield candidate


def _projection(problem, held, real, active):
    """2 y + slope + Aᵀ multipliers = 0, and A y = b."""
    equations = []
    for place, j in enumerate(real):
        slope = problem.costs[1][j] + sum(
            w * held[i] for w, i, k in problem.products[1] if k == j != i
        )
        equations.append(([2 * (i == j) for i in real] + [a[place] for a, _ in active], -slope))
    return _solve(equations + [(a + [0] * len(active), b) for a, b in active])


def _solve(equations):
    """Gauss-Jordan elimination; None if the system is singular."""
    table = [[*a, b] for a, b in equations]
    for column in range(len(table)):
        pivot = next((n for n in range(column, len(table)) if table[n][column]), None)
        if pivot is None:
            return None
        table[column], table[pivot] = table[pivot], table[column]
        top = table[column]
        for n, row in enumerate(table):
            if n != column and row[column]:
                table[n] = [
                    top[column] * a - row[column] * b for a, b in zip(row, top, strict=True)
                ]
    return [Fraction(row[-1], row[n]) for n, row in enumerate(table)]
