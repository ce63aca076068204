"""Work out the figures of a plan that depend on the variables that a model adds to the repairs.

Such a variable may look a reliability up, be an attack, or help to state a risk measure. Only the
model's constraints tell what it would be in another plan, so these figures take small solves. Each
function returns whether it proved the values that it leaves in the model.
"""

from pyomo.common.collections import ComponentSet

from bimaint.planning import levels
from bimaint.planning.budgets import BudgetRow, budget_rows, value_of
from bimaint.planning.temporary_edits import TemporaryEdits
from bimaint.planning.time_budget import TimeBudget
from bimaint.solvers.base.problem import variables_in
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.types import Expression, Model


def undo_repairs(m: Model, budget: TimeBudget) -> bool:
    """Find the best of the plans that make no repair and take the least of the budgets.

    The target and the floors do not bind that plan, and the followers give their best replies.
    """
    repairs = levels.repair_variables(m)
    for variable in repairs:
        variable.set_value(0, skip_validation=True)
    with TemporaryEdits(m) as edits:
        edits.deactivate(levels.target_and_floors(m))
        edits.fix(repairs)
        if variables_in(_uses(m)) and spend_least(m, budget) is not Status.OPTIMAL:
            return False
        return settle_reliabilities(m, budget)


def settle_reliabilities(m: Model, budget: TimeBudget) -> bool:
    """Keep what the leader spends, and solve for the rest, with the followers' best replies."""
    if not variables_in([*m.R.values(), m.R_system]):
        return True
    with TemporaryEdits(m) as edits:
        edits.fix(_variables(_uses(m)) & levels.problem_of(m).leader.variables)
        return _solve_the_rest(m, budget) is Status.OPTIMAL


def take_out_slack(m: Model, budget: TimeBudget) -> bool:
    """Move the auxiliary variables to where the budgets count the least, and none counts more."""
    uses, decisions = _uses(m), _decisions(m)
    if _variables(uses) <= decisions:
        return True
    with TemporaryEdits(m) as edits:
        edits.fix(decisions)
        for use in uses:
            if variables_in([use]):
                edits.require(use <= value_of(use))
        return spend_least(m, budget) is Status.OPTIMAL


def spend_least(m: Model, budget: TimeBudget, *, within_limits: bool = True) -> Status:
    """Give the variables that are not fixed the values that take the least of all budgets."""
    with TemporaryEdits(m) as edits:
        edits.set_goal(sum(_uses(m)))
        edits.drop_followers(with_prices=True)
        if not within_limits:
            edits.deactivate(row.constraint for row in _rows(m))
        return _solve_the_rest(m, budget)


def _rows(m: Model) -> list[BudgetRow]:
    return [row for rows in budget_rows(m).values() for row in rows]


def _uses(m: Model) -> list[Expression]:
    return [row.use for row in _rows(m)]


def _decisions(m: Model) -> ComponentSet:
    """Return the variables that make the plan what it is. All others are auxiliary.

    Those are the repairs, whatever a goal or a reliability depends on, what the leader shows to a
    follower, and the integers in an equation, such as an assignment of jobs. An integer that stands
    in inequalities only is an indicator.
    """
    problem = levels.problem_of(m)
    equations = (row.expr for row in levels.active_rows(m) if row.equality)
    goals = [level.objective for level in problem.levels]
    decisions = _variables([*goals, *m.R.values(), m.R_system])
    decisions.update(levels.repair_variables(m))
    decisions.update(v for v in variables_in(equations) if v.is_integer())
    for follower in problem.followers:
        decisions |= ComponentSet(follower.mentioned) - follower.variables
        decisions.update(price for _, price in follower.prices)
    return decisions


def _solve_the_rest(m: Model, budget: TimeBudget) -> Status:
    """Solve without the constraints in which nothing is left to decide."""
    with TemporaryEdits(m) as edits:
        edits.deactivate(row for row in levels.active_rows(m) if not variables_in([row.expr]))
        return budget.attempt(m).status


def _variables(expressions: list[Expression]) -> ComponentSet:
    return ComponentSet(variables_in(expressions))
