"""`SolverFactory("bimaint")`: `bimaint.solve` behind Pyomo's usual solver interface."""

import math
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from bimaint import __version__
from bimaint.errors import InputError
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.problem import Problem
from bimaint.solvers.base.pyomo_internals import attach_symbol_map
from bimaint.solvers.base.result import Result, Status, Termination
from bimaint.solvers.base.types import Component, Constraint, Model, Variable
from bimaint.solvers.engine import solve

__all__ = ["BilevelSolver"]

_FLAGS = ("pessimistic", "warmstart")
_NUMBERS = ("time_limit", "gap", "threads")
_OPTIONS = ("method", "solver", *_FLAGS, *_NUMBERS, "options")
_OFF_ANYWAY = ("keepfiles", "symbolic_solver_labels", "report_timing", "logfile", "solver_io")
"""Scripts and `pyomo solve` pass these to any solver. They are refused only when switched on."""
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)

# `locallyOptimal` is never used: Pyomo's check_optimal_termination would take it for a proof.
_VERDICTS = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.FEASIBLE: (SolverStatus.ok, TerminationCondition.feasible, SolutionStatus.feasible),
    Status.UNVERIFIED: (SolverStatus.warning, TerminationCondition.other, SolutionStatus.unsure),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible, None),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded, None),
    Status.LIMIT: (SolverStatus.aborted, TerminationCondition.noSolution, None),
}
_CUT_SHORT = {
    Termination.INTERRUPTED: TerminationCondition.userInterrupt,
    Termination.TIME_LIMIT: TerminationCondition.maxTimeLimit,
}


class BilevelSolver(AbstractContextManager["BilevelSolver"]):
    """Its options are the arguments of `bimaint.solve`.

    Once `solver` is named, any other option is that solver's own, as with any Pyomo solver.
    """

    name = "bimaint"

    def __init__(self, *, options: Mapping[str, object] | None = None, **more: object) -> None:
        self.options = Bunch(**{**(options or {}), **more})

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        """It is always available, since its solvers are installed with it."""
        return True

    license_is_valid = warm_start_capable = available

    def version(self) -> tuple[int, ...]:
        return tuple(int(number) for number in re.findall(r"\d+", __version__)[:3])

    def config_block(self, init: bool = False) -> Component:
        """Return the options of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: str | Mapping[str, object]) -> None:
        """Take a mapping, or text such as "method=kkt time_limit=10"."""
        self.options.update(_parse(options) if isinstance(options, str) else dict(options.items()))

    def solve(
        self,
        model: Model,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Mapping[str, object] | None = None,
        options_string: str = "",
        **more: object,
    ) -> SolverResults:
        """Return Pyomo's `SolverResults`, whose attribute `bilevel` is the `bimaint.Result`.

        With `load_solutions=False` the model keeps its values until
        `model.solutions.load_from(results)`.
        """
        chosen = {**self.options, **(options or {}), **_parse(options_string), **more}
        limits = [timelimit, chosen.pop("timelimit", None), chosen.get("time_limit")]
        chosen["time_limit"] = next((limit for limit in limits if limit is not None), None)
        arguments = _arguments(chosen)

        problem = analyse(model, skip_expandable=True)
        variables = {v.name: v for v in model.component_data_objects(pyo.Var, descend_into=True)}
        variables |= {variable.name: variable for variable in problem.variables}
        before = [(variable, variable.value, variable.stale) for variable in variables.values()]
        suffix = model.component("dual")
        duals = suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else {}
        duals_before = list(duals.items())
        result = solve(model, tee=tee, **arguments)
        results = _results(problem, result)
        if result.certificate is not None:
            _attach_solution(results, model, result, variables, duals)
            if load_solutions and model.parent_block() is None:
                _keep_solution(model, results)
        if not load_solutions:
            for variable, value, stale in before:
                variable.set_value(value, skip_validation=True)
                variable.stale = stale
            duals.clear()
            duals.update(duals_before)
        return results


def _parse(text: str) -> dict[str, object]:
    options: dict[str, object] = {}
    for word in text.split():
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"expected name=value among the options, not {word!r}")
        options[name] = _number_or_text(value)
    return options


def _number_or_text(text: str) -> float | str:
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    return text


def _arguments(chosen: dict[str, object]) -> dict[str, Any]:
    """Options arrive as text from command lines and configuration files."""
    arguments: dict[str, Any] = {}
    passed_on = {}
    for name, value in chosen.items():
        if value is None or (name in _OFF_ANYWAY and not value):
            continue
        if name in _FLAGS:
            if (arguments.setdefault(name, _TRUTH.get(str(value).lower()))) is None:
                raise InputError(f"option {name} must be yes or no, not {value!r}")
        elif name in _OPTIONS:
            is_text = name in _NUMBERS and isinstance(value, str)
            arguments[name] = _number_or_text(str(value)) if is_text else value
        elif chosen.get("solver") and name not in _OFF_ANYWAY:
            passed_on[name] = value
        else:
            raise InputError(
                f"unknown option {name!r}: choose from {', '.join(_OPTIONS[:-1])}, or name the "
                "solver that it is meant for"
            )
    if passed_on:
        arguments["options"] = {**arguments.get("options", {}), **passed_on}
    return arguments


def _results(problem: Problem, result: Result) -> SolverResults:
    status, condition, _ = _VERDICTS[result.status]
    if result.status is not Status.UNVERIFIED and result.termination in _CUT_SHORT:
        status, condition = SolverStatus.aborted, _CUT_SHORT[result.termination]

    results = SolverResults()
    results.solver.name = "bimaint"
    results.solver.status = status
    results.solver.termination_condition = condition
    results.solver.message = "; ".join(filter(None, [result.status.value, result.message]))
    results.solver.wallclock_time = result.seconds

    sense = problem.leader.sense
    reached = result.objective if result.certified else sense * math.inf
    bound = -sense * math.inf if result.bound is None else result.bound
    results.problem.name = problem.model.name
    results.problem.sense = pyo.minimize if sense > 0 else pyo.maximize
    results.problem.lower_bound, results.problem.upper_bound = (bound, reached)[::sense]
    results.problem.number_of_objectives = len(problem.levels)
    results.problem.number_of_variables = len(problem.variables)
    results.problem.number_of_constraints = sum(len(x.constraints) for x in problem.levels)
    # Past the container's own `__setattr__`, which would list it among the fields that it writes.
    object.__setattr__(results, "bilevel", result)
    return results


def _attach_solution(
    results: SolverResults,
    model: Model,
    result: Result,
    variables: Mapping[str, Variable],
    duals: Mapping[Constraint, float],
) -> None:
    solution, symbols = Solution(), SymbolMap()
    solution.status = _VERDICTS[result.status][2]
    solution.gap = result.gap
    for name, value in result.values.items():
        symbols.addSymbol(
            variables[name] if name in variables else model.find_component(name), name
        )
        solution.variable[name] = {"Value": value}
    for constraint, price in duals.items():
        symbols.addSymbol(constraint, constraint.name)
        solution.constraint[constraint.name] = {"Dual": price}
    results.solution.insert(solution)
    attach_symbol_map(results, symbols)


def _keep_solution(model: Model, results: SolverResults) -> None:
    """Move it into `model.solutions`, as Pyomo's solvers do, where `store_to` looks for it."""
    status = results.solver.status
    results.solver.status = SolverStatus.ok  # Else it logs a warning.
    model.solutions.load_from(results, select=None)
    results.solver.status = status
    results.solution.clear()
