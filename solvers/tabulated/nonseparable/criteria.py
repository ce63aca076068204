"""Objectives and rows as outer functions, and the criteria by which they compare combinations.

Less of a sum is better for a level if every function that matters to it is monotone in that sum.
A follower ranks by its own objective and rows; among its ties, the tie rule decides.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bimaint.solvers.base.tolerances import SUM_NOISE
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Objective, Row
from bimaint.solvers.tabulated.allowances import Allowance
from bimaint.solvers.tabulated.nonseparable.algebra import Stripped
from bimaint.solvers.tabulated.nonseparable.curves import CERTAIN, COMPLEMENT, FAILURE, SURVIVAL
from bimaint.solvers.tabulated.nonseparable.merging import Criterion, Role
from bimaint.solvers.tabulated.nonseparable.outer import (
    NetworkHazard,
    Node,
    SeparableSum,
    Univariate,
    directions_in,
    in_order,
)


@dataclass(frozen=True)
class OuterGoal:
    source: Objective
    form: Stripped
    error: float = 0.0
    """The round-off in the inner function from terms that cancel: values this close may tie."""
    lost_digits: float = 0.0
    """As `Goal.lost_digits`."""

    @property
    def sign(self) -> int:
        """The level minimises sign × the inner function."""
        return self.source.sense * self.form.direction

    @property
    def saturates(self) -> bool:
        """Whether the inner function is a hazard that can mean certain failure, where all tie."""
        curves = [each.curve for each in self.form.wrappers if isinstance(each, Univariate)]
        is_hazard = any(curve in (SURVIVAL, FAILURE, COMPLEMENT) for curve in curves)
        return is_hazard and max(self.form.inner.high, -self.form.inner.low) >= CERTAIN


@dataclass(frozen=True)
class OuterRow:
    """lower ≤ inner ≤ upper, with limits that are already eased by round-off."""

    source: Row
    inner: Node
    lower: float
    upper: float
    is_integral: bool = False

    @property
    def direction(self) -> int:
        """1 if less never hurts, -1 if more never does."""
        return 1 if self.lower == -math.inf else -1 if self.upper == math.inf else 0

    def stripped(self, error: float = 0.0) -> "OuterRow":
        """Strip the monotone wrappers, and ease the inner limits by this share."""
        if isinstance(self.source, Allowance):  # Its value is the grant itself.
            return self
        form = Stripped(self.inner).stripped()
        lower, upper = form.inner_limits(self.lower, self.upper, error)
        if error:
            lower = min(lower * (1 - error), lower * (1 + error))
            upper = max(upper * (1 - error), upper * (1 + error))
        return replace(self, inner=form.inner, lower=lower, upper=upper)


class Criteria:
    """How each set of groups enters the model's sums, and what each level wants of those."""

    def __init__(
        self,
        goals: list[OuterGoal],
        rows: list[OuterRow],
        sets: Sequence[Sequence[int]],
        form: Form,
        pessimistic: bool,
    ) -> None:
        self.sets, self.form, self.pessimistic = sets, form, pessimistic
        users: list[OuterGoal | OuterRow] = [*goals, *rows]
        roots = [*(goal.form.inner for goal in goals), *(row.inner for row in rows)]
        set_of = {group: number for number, groups in enumerate(sets) for group in groups}
        self.uses: dict[int, list[tuple[OuterGoal | OuterRow, Node, int]]] = defaultdict(list)
        networks: dict[Node, int] = {
            node: set_of[groups[0]]
            for node in in_order(roots)
            if isinstance(node, NetworkHazard) and (groups := node.groups) and groups[0] in set_of
            if groups == list(sets[set_of[groups[0]]])
        }
        for user, root in zip(users, roots, strict=True):
            wanted = user.sign if isinstance(user, OuterGoal) else user.direction
            for node, sign in directions_in(root, networks).items():
                if node in networks:
                    self.uses[networks[node]].append((user, node, wanted * sign))
                if not isinstance(node, SeparableSum):
                    continue
                numbers = {set_of.get(group, -1) for group in node.tables}
                for number in sorted(numbers - {-1}):
                    self.uses[number].append((user, node, wanted * sign))

    def of_set(self, number: int, level: int) -> list[Criterion]:
        """Return the criteria of one set, whose groups are this level's."""
        groups, found = self.sets[number], []
        for user, node, direction in self.uses[number]:
            if isinstance(node, NetworkHazard):
                criterion = Criterion([None] * len(groups), direction, network=node)
            else:
                assert isinstance(node, SeparableSum)
                criterion = Criterion([node.tables.get(group) for group in groups], direction)
            if isinstance(user, OuterRow):
                found.append(self._of_row(user, node, level, criterion))
            elif user.source.level == 0:
                worst = level and self.pessimistic
                found.append(replace(criterion, direction=-direction if worst else direction))
            elif node != user.form.inner or user.saturates or criterion.network:
                found.append(replace(criterion, direction=0))
            elif user.source.level == level:
                found.append(replace(criterion, role=Role.OWN_GOAL))
        return found

    def _of_row(self, row: OuterRow, node: Node, level: int, criterion: Criterion) -> Criterion:
        owner = row.source.level
        # A follower's row is the leader's handle on it: to use less of it is not always better.
        indifferent = owner == level or (level == 0 and self.form.leader_ignores_replies)
        favoured = owner == 0 and not self.pessimistic
        role = Role.OWN_ROW if level and owner == level else Role.OTHER
        direction = criterion.direction if indifferent or favoured else 0
        criterion = replace(criterion, direction=direction, role=role)
        if (
            not isinstance(node, SeparableSum)
            or node != row.inner
            or isinstance(row.source, Allowance)
        ):
            return criterion
        low, high, own = node.low, node.high, [t for t in criterion.tables if t is not None]
        own_low, own_high = sum(t.min() for t in own), sum(t.max() for t in own)
        finite = [abs(end) for end in (low, high, own_low, own_high) if math.isfinite(end)]
        noise = 0.0 if row.is_integral else SUM_NOISE * sum(finite)
        least, most = low - own_low - noise, high - own_high + noise
        if level in (0, owner):
            possible = _minus(row.lower, most), _minus(row.upper, least)
            criterion = replace(criterion, possible=possible)
        if indifferent or owner == 0:
            criterion = replace(criterion, safe=(_minus(row.lower, least), _minus(row.upper, most)))
        return criterion


def _minus(limit: float, amount: float) -> float:
    return limit if math.isinf(limit) else limit - amount
