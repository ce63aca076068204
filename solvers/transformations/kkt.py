"""`TransformationFactory("bimaint.kkt")`: replace each follower by its KKT conditions."""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.mpec import ComplementarityList, complements

from bimaint.errors import InputError, ModelError
from bimaint.solvers.base.follower import priced_constraints, stand_down
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.problem import Level, Problem
from bimaint.solvers.base.types import Component, Model, Variable
from bimaint.solvers.form.kkt_conditions import Multipliers, derive

__all__ = ["KKTTransformation"]

_INTEGERS = ("refuse", "relax", "keep")


class KKTTransformation(pyo.Transformation):
    """Leaves a single-level model with `Complementarity` components, in `model.kkt[follower]`.

    The two models are equivalent only if each follower is continuous and convex and meets a
    constraint qualification, which is not checked here: `bimaint.solve` does that.

    Options of `apply_to` and `create_using`:
        integers: what to do with a follower's integer variables. "refuse" is the default; "relax"
            makes them real; "keep" leaves them integer, which may cut off every best reply.
        block_name: the name of the new block.
    """

    def _apply_to(self, model: Model, **options: object) -> None:
        chosen = read_options("kkt", options, integers="refuse", block_name="kkt")
        integers, block_name = chosen["integers"], str(chosen["block_name"])
        if integers not in _INTEGERS:
            raise InputError(f"integers={integers!r}: choose from {', '.join(_INTEGERS)}")
        followers = problem_to_transform(model, block_name).followers
        integer = [v for follower in followers for v in follower.variables if not v.is_continuous()]
        if integer and integers == "refuse":
            raise ModelError(
                f"{integer[0].name} is a follower's integer variable, which KKT conditions do not "
                "describe: use bimaint.solve(model), or pass integers='relax' or integers='keep'"
            )

        # Whatever can fail is built apart from the model.
        blocks = pyo.Block([follower.name for follower in followers])
        blocks.construct()
        multipliers = ComponentMap()
        for follower in followers:
            multipliers.update(_build(follower, blocks[follower.name]))

        model.add_component(block_name, blocks)
        model.private_data().setdefault("multipliers", ComponentMap()).update(multipliers)
        for follower in followers:
            _objective(follower).deactivate()
            stand_down(follower.block)
        if integers == "relax":
            for variable in integer:
                variable.bounds, variable.domain = (variable.lower, variable.upper), pyo.Reals

    def get_multiplier_from_object(self, model: Model, component: Component) -> Multipliers:
        """Return an equality's multiplier, or (lower, upper) for an inequality or for bounds.

        A side that is absent has None. `model` is the transformed model.
        """
        multipliers = _multipliers(model)
        if component not in multipliers:
            raise ModelError(
                f"{getattr(component, 'name', component)} has no multiplier: it is not a single "
                "active constraint or unfixed variable of a follower in this transformed model"
            )
        found: Multipliers = multipliers[component]
        return found

    def get_object_from_multiplier(self, model: Model, multiplier: Variable) -> Component:
        """Return the constraint, or the variable whose bound it is."""
        for component, own in _multipliers(model).items():
            if any(one is multiplier for one in (own if isinstance(own, tuple) else (own,))):
                return component
        raise ModelError(
            f"{getattr(multiplier, 'name', multiplier)} is no multiplier of this model"
        )


def _multipliers(model: Model) -> ComponentMap:
    return model.private_data().get("multipliers", ComponentMap())


def read_options(name: str, given: dict[str, Component], **defaults: object) -> dict[str, object]:
    """Pyomo's command line hands a transformation its options under the key `options`."""
    given = {**given.pop("options", {}), **given}
    if unknown := [key for key in given if key not in defaults]:
        raise InputError(f"bimaint.{name} takes {' and '.join(defaults)}, not {', '.join(unknown)}")
    return defaults | given


def problem_to_transform(model: Model, block_name: str) -> Problem:
    if getattr(model, block_name, None) is not None:
        raise ModelError(
            f"the model already has a {block_name!r}: if it is not transformed yet, give "
            "another block_name"
        )
    problem = analyse(model)
    if not problem.followers:
        raise ModelError("the model has no active Follower, so there is nothing to transform")
    return problem


def _objective(follower: Level) -> Component:
    return next(follower.block.component_data_objects(pyo.Objective, active=True))


def _build(follower: Level, block: Model) -> list[tuple[Component, Multipliers]]:
    """Fill the block, and return each constraint and variable with its multipliers."""
    variables, constraints = follower.variables, follower.constraints
    conditions = derive(variables, _objective(follower), follower.sense, constraints, block)
    block.complementarity = ComplementarityList()
    for multiplier, slack in conditions.pairs:
        # In the other order, mpec.simple_nonlinear fails on a slack whose variables are all fixed.
        block.complementarity.add(complements(slack >= 0, multiplier >= 0))
    active = {id(constraint) for constraint in constraints}
    priced = [pair for pair in priced_constraints(follower.block) if id(pair[0]) in active]
    if priced:
        block.price = pyo.ConstraintList()
    for constraint, variable in priced:
        block.price.add(variable == conditions.price(constraint))
    sources: list[Component] = [*constraints, *variables]
    return [(source, conditions.multipliers[id(source)]) for source in sources]
