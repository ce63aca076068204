"""Count like jobs together, where they only have to be shared out among workers.

A job has one integer column for each worker: its *shares*, whose sum is its *total*. What all the
shares of a job use of a row goes to the total. What is left is each worker's *load*, and jobs with
the same loads are of one *kind*. One count for each kind and worker then replaces the shares, which
removes their symmetry.

A shorter job fits wherever a longer one does. So the kinds are put in chains, and the rows say that
there are enough places for the jobs of each length or more. A plan with shorter jobs then
dominates one with longer jobs.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pyomo.core.expr as pe
import pyomo.environ as pyo

from bimaint.solvers.base.common_unit import integer_scale
from bimaint.solvers.base.symbols import Point, Symbols, new_symbol
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.form.trees import operation_name, operations
from bimaint.solvers.presolve.reduction import Reduction

_JOBS_PER_KIND = 2
"""With fewer, counting gains too little."""
_MAX_KINDS = 100
_MAX_TOTAL = 1000

_Load: TypeAlias = tuple[tuple[int, float], ...]
"""Pairs of a row's number and an amount, in a unit of that row in which less is better."""
_Kind: TypeAlias = tuple[_Load, ...]


class _Job(NamedTuple):
    total: int
    shares: list[int]
    row: Row | None
    """It states the total. If there is none, the first share's column will hold the total."""


def count_like_jobs(form: Form) -> Reduction:
    """Return the form with counts in place of the shares, if it has many like jobs."""
    if form.followers or form.complementarities:
        return Reduction(form)
    return _Sharing(form).reduction()


class _Sharing:
    def __init__(self, form: Form) -> None:
        self.form, self.rows = form, list(form.all_rows())
        self.unit = cache(self._unit)
        self.kinds: dict[_Kind, list[_Job]] = defaultdict(list)
        """A job's shares are in the order of its kind's loads."""
        self.common: list[tuple[_Job, dict[int, float]]] = []
        """Each job with what all of its shares use, by row."""
        shares, totals = set[int](), set[int]()
        for job in (*self._stated_jobs(), *self._implicit_jobs()):
            is_apart = shares.isdisjoint([job.total, *job.shares]) and totals.isdisjoint(job.shares)
            if is_apart and self._add(job):
                shares.update(job.shares)
                totals.add(job.total)

    def reduction(self) -> Reduction:
        form, size = self.form, len(self.form.symbols)
        if not 0 < len(self.kinds) <= min(_MAX_KINDS, len(self.common) / _JOBS_PER_KIND):
            return Reduction(form)
        chains = _chains(list(self.kinds))
        places = [(kind, n) for chain in chains for kind in chain for n in range(len(kind))]
        count_of = {place: column for column, place in enumerate(places, size)}
        jobs = [job for job, _ in self.common]
        shares = {column for job in jobs for column in job.shares}
        dropped = shares.difference(job.total for job in jobs)
        kept = np.delete(np.arange(size), list(dropped))

        def postsolve(point: Point) -> Point:
            restored = np.zeros(size)
            restored[kept] = point[: len(kept)]
            numbers = np.nan_to_num(np.r_[restored, point[len(kept) :]]).round().astype(int)
            restored[list(shares)] = 0.0
            for chain in chains:
                # The longest jobs take the longest places.
                free = (
                    load
                    for kind in chain
                    for n, load in enumerate(kind)
                    for _ in range(numbers[count_of[kind, n]])
                )
                for kind in chain:
                    for job in self.kinds[kind]:
                        for _ in range(numbers[job.total]):
                            restored[job.shares[_fitting(kind, next(free, ())) or 0]] += 1
            return restored

        def project(point: Point) -> Point:
            with_totals = point.copy()
            for job in jobs:
                if job.row is None:
                    with_totals[job.total] = point[job.shares].sum()
            counts = [sum(point[job.shares[n]] for job in self.kinds[kind]) for kind, n in places]
            return np.append(with_totals[kept], counts)

        counted = self._with_counts(chains, count_of, shares)
        return Reduction(counted.fix(dict.fromkeys(dropped, 0.0)), postsolve, project)

    def _with_counts(
        self, chains: list[list[_Kind]], count_of: dict[tuple[_Kind, int], int], shares: set[int]
    ) -> Form:
        """The counts come after the other columns, and the shares leave the linear terms."""
        form, symbols, upper = self.form, Symbols(self.form.symbols), []
        for kind, n in count_of:
            jobs = self.kinds[kind]
            upper.append(sum(form.upper[job.total] for job in jobs))
            name = f"the count of {form.symbols[jobs[0].shares[n]].name} and its like"
            symbols.append(new_symbol(name, 0.0, upper[-1], True))
        rows = list(self.rows)
        for number in {number for column in shares for number in self.uses[column]}:
            linear = {c: a for c, a in rows[number].linear.items() if c not in shares}
            rows[number] = replace(rows[number], symbols=symbols, linear=linear)
        for job, common in self.common:
            for number, value in common.items():
                rows[number].add_linear(job.total, value)
        for (kind, n), column in count_of.items():
            for number, amount in kind[n]:
                rows[number].add_linear(column, amount / self.unit(number)[0])
        stating = {job.row for job, _ in self.common}
        rows = [new for new, old in zip(rows, self.rows, strict=True) if old not in stating]
        for chain in chains:
            linear = {}
            for kind in chain:
                linear = linear | {count_of[kind, n]: -1.0 for n in range(len(kind))}
                for job in self.kinds[kind]:
                    linear[job.total] = linear.get(job.total, 0.0) + 1.0
                rows.append(Row(symbols, linear=linear, upper=0.0, source=symbols[job.total]))
        zeros = np.zeros(len(upper), dtype=np.intp)
        return Form(
            symbols=symbols,
            lower=np.r_[form.lower, zeros],
            upper=np.r_[form.upper, upper],
            integer=np.r_[form.integer, zeros == 0],
            level=np.r_[form.level, zeros],
            multiplier_bound=np.r_[form.multiplier_bound, zeros + np.inf],
            objectives=[cast(Objective, rows[0])],
            rows=rows[1:],
        )

    @cached_property
    def uses(self) -> dict[int, dict[int, float]]:
        """Each column's linear coefficients, by the row's number."""
        uses: dict[int, dict[int, float]] = defaultdict(dict)
        for number, row in enumerate(self.rows):
            for column, value in row.linear.items():
                uses[column][number] = value
        return uses

    @cached_property
    def in_terms(self) -> set[int]:
        return {column for row in self.rows for term in row.terms for column in term.columns}

    def _stated_jobs(self) -> Iterator[_Job]:
        """Find the rows Σ shares = total, and Σ shares ≥ total."""
        form = self.form
        for row in self._unit_rows():
            for sign, limit in row.limits():
                totals = [column for column, value in row.linear.items() if value == sign]
                shares = [c for c, value in row.linear.items() if value != sign and form.upper[c]]
                if limit != row.constant or len(totals) != 1 or len(shares) < 2:
                    continue
                # Any one worker must be allowed to do the whole job.
                is_free = form.upper[totals[0]] <= min(_MAX_TOTAL, *form.upper[shares])
                is_exact = row.lower == row.upper or len(row.limits()) == 1
                if is_free and is_exact and self.in_terms.isdisjoint(shares):
                    yield _Job(totals[0], shares, row)

    def _implicit_jobs(self) -> Iterator[_Job]:
        """Find exclusive binaries of which the nonlinear terms hold only the sum."""
        for row in self._unit_rows():
            if row.upper - row.constant != 1 or min(row.linear.values()) < 0:
                continue
            columns = [c for c in row.linear if c in self.in_terms and self.form.upper[c] == 1]
            # Workers differ in their rows. That is quicker to see than the terms are to read.
            if len({tuple(self.uses[column]) for column in columns}) > 1:
                alike = defaultdict(list)
                for column in columns:
                    alike[tuple(self._appearances[column])].append(column)
                yield from (_Job(each[0], each, None) for each in alike.values() if len(each) > 1)

    def _unit_rows(self) -> Iterator[Row]:
        """Yield the rows that only add and subtract several integers, each from 0 up."""
        is_count = (self.form.integer & (self.form.lower == 0)).tolist()
        for row in self.form.rows:
            if row.terms or len(row.linear) < 2:
                continue
            if all(abs(value) == 1 and is_count[c] for c, value in row.linear.items()):
                yield row

    @cached_property
    def _appearances(self) -> dict[int, list[tuple[int, float]]]:
        """For each column in the nonlinear terms, the sums that hold it, with its coefficient."""
        position, found = self.form.symbols.position, defaultdict(list)
        terms = [term.expression for row in self.rows for term in row.terms]
        for node in operations(*terms):
            if type(node) is pe.MonomialTermExpression:
                continue
            for part in node.args:
                weight, leaf = part.args if type(part) is pe.MonomialTermExpression else (1, part)
                if (column := position.get(id(leaf))) is not None:
                    # Outside a sum, a column is like no other.
                    place = id(node) if operation_name(node) == "sum" else -column
                    found[column].append((place, pyo.value(weight)))
        return found

    def _add(self, job: _Job) -> bool:
        """File the job under its kind, unless a row does not let its shares be compared."""
        common, loads = {}, [list[tuple[int, float]]() for _ in job.shares]
        for number in sorted({number for column in job.shares for number in self.uses[column]}):
            if self.rows[number] is job.row:
                continue
            values = [self.uses[column].get(number, 0.0) for column in job.shares]
            direction = self._direction(number)
            common[number] = least = min(values, key=lambda value: direction * value)
            is_cover = job.row is not None and job.row.lower < job.row.upper
            if not direction and (is_cover or len(set(values)) > 1):
                return False
            if is_cover and direction * least < 0:  # It might pay to do a job twice.
                return False
            for load, value in zip(loads, values, strict=True):
                if value != least:
                    unit, is_integral = self.unit(number)
                    amount = value * unit - least * unit
                    load.append((number, float(round(amount)) if is_integral else amount))
        kind, shares = zip(*sorted(zip(map(tuple, loads), job.shares, strict=True)), strict=True)
        self.kinds[kind].append(job._replace(shares=list(shares)))
        self.common.append((job, common))
        return True

    def _direction(self, number: int) -> int:
        """Return 1 if less is better in this row, −1 if more is, and otherwise 0."""
        if number == 0:
            return self.form.objective.sense
        return sum(sign for sign, _ in self.rows[number].limits())

    def _unit(self, number: int) -> tuple[float, bool]:
        """Return the factor for a row's loads, and whether it makes them integers."""
        scale = integer_scale(np.array(list(self.rows[number].linear.values())))
        return self._direction(number) * (scale or 1.0), scale is not None


def _fitting(kind: _Kind, place: _Load) -> int | None:
    """Return the first of a kind's workers whose load is within that of the place."""
    most = dict(place)
    fits = (all(amount <= most.get(number, 0.0) for number, amount in load) for load in kind)
    return next((n for n, is_within in enumerate(fits) if is_within), None)


def _chains(kinds: list[_Kind]) -> list[list[_Kind]]:
    """Order the kinds so that, within a chain, each fits in every place of those before it."""
    chains: list[list[_Kind]] = []
    for kind in sorted(kinds, key=lambda kind: -sum(amount for load in kind for _, amount in load)):
        for chain in chains:
            if all(_fitting(kind, place) is not None for place in chain[-1]):
                chain.append(kind)
                break
        else:
            chains.append([kind])
    return chains
