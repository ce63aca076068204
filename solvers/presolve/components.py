"""Turn Pyomo's disjunctions and SOS constraints into ordinary constraints, on a copy of the model.

`Piecewise` is covered, since by default it is written with an SOS2 set. The new constraints and
binaries belong to the level of what they replace. No M is guessed or believed: it comes from the
variables' bounds, and where there are none a product with the binary takes its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from bimaint.errors import ModelError
from bimaint.solvers.base.follower import Guard
from bimaint.solvers.base.levels import analyse, require_concrete
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.tolerances import INFINITE
from bimaint.solvers.base.types import Component, Constraint, Expression, Model, Variable
from bimaint.solvers.form.intervals import interval
from bimaint.solvers.form.reading import read
from bimaint.solvers.presolve.bounds import implied_bounds


@dataclass(frozen=True)
class Expanded:
    problem: Problem
    """On the modeller's own model if there was nothing to expand."""
    twins: dict[int, Component] | None = None
    """The modeller's variable or constraint, by the `id` of its copy."""

    def original(self, component: Component) -> Component:
        """None for what the expansion added."""
        return component if self.twins is None else self.twins.get(id(component))

    @property
    def variables(self) -> list[tuple[Variable, Variable]]:
        """Each of the modeller's variables that is decided, beside the problem's own."""
        pairs = ((self.original(variable), variable) for variable in self.problem.variables)
        return [pair for pair in pairs if pair[0] is not None]


def expand(model: Model) -> Expanded:
    """Raises `ModelError` if the model is malformed."""
    require_concrete(model)
    if not _disjunctions(model) and not _special_ordered_sets(model):
        return Expanded(analyse(model))
    copy = model.clone()
    blocks = tuple(
        kind for kind in model.collect_ctypes() if kind.__name__ in ("Block", "Disjunct")
    )
    parts = (
        side.component_data_objects((pyo.Var, pyo.Constraint), descend_into=blocks)
        for side in (copy, model)
    )
    twins = {id(twin): part for twin, part in zip(*parts, strict=True)}
    if disjunctions := _disjunctions(copy):
        _expand_disjunctions(copy, disjunctions)
    if sets := _special_ordered_sets(copy):
        form = read(analyse(copy, skip_expandable=True))
        ends = zip(*(each.tolist() for each in implied_bounds(form)), strict=True)
        bounds = dict(zip(map(id, form.symbols), ends, strict=True))
        for members in sets:
            _with_binaries(members, bounds)
    return Expanded(analyse(copy), twins)


def _disjunctions(model: Model) -> list[Component]:
    kinds = [kind for kind in model.collect_ctypes(active=True) if kind.__name__ == "Disjunction"]
    return list(model.component_data_objects(kinds[0], active=True)) if kinds else []


def _special_ordered_sets(model: Model) -> list[Component]:
    found = model.component_data_objects(pyo.SOSConstraint, active=True)
    return [members for members in found if not isinstance(members, Guard)]


def _expand_disjunctions(model: Model, disjunctions: list[Component]) -> None:
    from pyomo.gdp import Disjunct, GDP_Error

    # An M of the modeller's may be too small, and a proof must not rest on it.
    for block in list(model.block_data_objects(descend_into=(pyo.Block, Disjunct))):
        if isinstance(block.component("BigM"), pyo.Suffix):
            block.del_component("BigM")
    for disjunction in disjunctions:
        big_ms = {row: _big_m(row, chosen) for row, chosen in _rows_of(disjunction)}
        try:
            pyo.TransformationFactory("gdp.bigm").apply_to(
                model, targets=[disjunction], bigM=big_ms
            )
        except GDP_Error as fault:
            raise ModelError(
                f"{disjunction.name} cannot be written with binaries: {fault}"
            ) from None


def _rows_of(
    disjunction: Component, above: Expression = 1
) -> Iterator[tuple[Constraint, Expression]]:
    """Yield each constraint, nested ones too, with the product of the binaries that impose it."""
    for disjunct in disjunction.disjuncts:
        if disjunct.active:
            chosen = above * disjunct.binary_indicator_var
            for row in disjunct.component_data_objects(pyo.Constraint, active=True):
                yield row, chosen
            for inner in _disjunctions(disjunct):
                yield from _rows_of(inner, chosen)


def _big_m(row: Component, chosen: Expression) -> tuple[float, float]:
    """Return how far the row's limits must give way. If that is without end, rewrite the row."""
    least, most = interval(row.body)
    below = 0 if row.lb is None else min(least - row.lb, 0)
    above = 0 if row.ub is None else max(most - row.ub, 0)
    if below > -INFINITE and above < INFINITE:
        return below, above
    inside = row.ub if row.lb is None else row.lb
    lower, upper = (None if limit is None else limit - inside for limit in (row.lb, row.ub))
    row.set_value((lower, (row.body - inside) * chosen, upper))
    return 0, 0


def _with_binaries(members: Component, bounds: dict[int, tuple[float, float]]) -> None:
    """One binary for each run of `level` neighbours; only the chosen run may be other than 0."""
    variables = [variable for variable, _ in sorted(members.get_items(), key=lambda item: item[1])]
    width, parent = members.level, members.parent_block()
    members.deactivate()
    if len(variables) <= width:
        return
    block = pyo.Block()
    parent.add_component(unique_component_name(parent, f"{members.local_name}_binaries"), block)
    runs = range(len(variables) - width + 1)
    # Chosen to suit the values now in the model, for `certify` and for a start.
    sizes = [abs(variable.value or 0.0) for variable in variables]
    fullest = max(runs, key=lambda run: sum(sizes[run : run + width]))
    block.chosen = pyo.Var(runs, domain=pyo.Binary, initialize=lambda _, run: int(run == fullest))
    block.one_run = pyo.Constraint(expr=sum(block.chosen.values()) == 1)
    block.zero_outside = pyo.ConstraintList()
    for number, variable in enumerate(variables):
        allowed = sum(block.chosen[run] for run in runs if run <= number < run + width)
        declared = (variable.value,) * 2 if variable.fixed else variable.bounds
        lower, upper = bounds.get(id(variable), declared)
        if lower is None or upper is None or upper - lower >= INFINITE:
            block.zero_outside.add(variable * (1 - allowed) == 0)
            continue
        if upper > 0:
            block.zero_outside.add(variable <= upper * allowed)
        if lower < 0:
            block.zero_outside.add(variable >= lower * allowed)
