"""Where no bound on a multiplier is proved: take the modeller's, or say which one is missing."""

import math

from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.methods.duality.linearisation import LARGEST_M
from bimaint.solvers.methods.duality.program import Program
from bimaint.solvers.methods.duality.subproblems import Inequality


def apply_given_bounds(form: Form, program: Program, inequalities: list[Inequality]) -> str:
    """Use the Suffix `multiplier_bound`, and return the name of the first that was needed."""
    guessed = ""
    for inequality in inequalities:
        column, source = inequality.multiplier, inequality.source
        if isinstance(source, Row):
            given = source.multiplier_bound
        else:
            given = float(form.multiplier_bound[form.symbols.position[id(source)]])
        lower, upper = program.lower[column], program.upper[column]
        if given < math.inf and max(-lower, upper) > LARGEST_M:
            most, guessed = given / abs(inequality.rate), guessed or source.name
            program.upper[column] = max(lower, min(upper, most))
            program.lower[column] = min(program.upper[column], max(lower, -most))
    return guessed


def name_of_missing(form: Form, inequalities: list[Inequality], columns: set[int]) -> str:
    """Name one of the columns that lack a bound, if any does."""
    for inequality in inequalities:
        if inequality.multiplier in columns:
            return f"the multiplier of {inequality.source.name}"
    if not columns:
        return ""
    return form.symbols[min(columns)].name if min(columns) < len(form.symbols) else "a product"
