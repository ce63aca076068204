"""The size of an expression's slopes, so that solvers' absolute tolerances mean something."""

import math
from collections.abc import Container

import numpy as np

from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.types import Expression, Variable
from bimaint.solvers.form.evaluation import UnknownOperation, compile_formula, evaluate
from bimaint.solvers.form.units import Units

_MAX_PROBED = 100
_SHARES = (0.23, 0.53, 0.81)


def slope(
    problem: Problem,
    expression: Expression,
    own: Container[int] | None = None,
    units: Units | None = None,
) -> float:
    """A power of 2 near the steepest slope per unit along the variables `own`, at a few points."""
    try:
        formula = compile_formula(expression, problem.position)
    except UnknownOperation:
        return 1.0
    variables = [problem.variables[place] for place in formula.places]
    probed = [n for n, variable in enumerate(variables) if own is None or id(variable) in own]
    probed = probed[:: len(probed) // _MAX_PROBED + 1]
    if not probed:
        return 1.0
    sizes = np.ones(len(variables)) if units is None else units.columns[formula.places]
    lower, upper = np.array(list(map(_window, variables, sizes))).T
    steps = np.zeros((1 + len(probed), len(variables)))
    steps[1 + np.arange(len(probed)), probed] = width = (upper - lower)[probed] / 8
    columns = sizes[probed]
    slopes = []
    for share in _SHARES:
        high, low = evaluate([formula], [lower + share * (upper - lower) + steps])[0]
        with np.errstate(all="ignore"):
            found = np.abs((high[1:] - high[0]) + (low[1:] - low[0])) / width * columns
        slopes.append(found[np.isfinite(found)].max(initial=0.0))
    return 2.0 ** round(math.log2(sorted(slopes)[1] or max(slopes) or 1.0))


def unit(
    problem: Problem,
    expression: Expression,
    own: Container[int] | None = None,
    units: Units | None = None,
) -> float:
    """What to divide by: very flat functions are scaled up, very steep ones down."""
    size = slope(problem, expression, own, units)
    return min(8 * size, max(1.0, size / 1024))


def _window(variable: Variable, unit: float) -> tuple[float, float]:
    """The part of its range that is nearest to 0, at most 4 units wide."""
    lower = -math.inf if variable.lb is None else variable.lb
    upper = math.inf if variable.ub is None else variable.ub
    centre = min(max(0.0, lower), upper)
    reach = 2 * unit
    return max(lower, centre - reach), min(upper, centre + reach)
