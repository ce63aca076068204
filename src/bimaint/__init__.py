"""Bilevel selective maintenance on Pyomo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bimaint._plugins import register_with_pyomo
from bimaint.errors import BimaintError, InputError, ModelError, SolverError

if TYPE_CHECKING:
    from bimaint.planning.building import build_model
    from bimaint.planning.checking import check_plan
    from bimaint.planning.plan import Plan
    from bimaint.planning.solving import plan_repairs
    from bimaint.planning.tradeoff import frontier
    from bimaint.plant import Action, Component, Plant, Subsystem
    from bimaint.readers import read_plant
    from bimaint.solvers.base.follower import Follower
    from bimaint.solvers.base.result import Certificate, Result, Status, Termination
    from bimaint.solvers.engine import certify, explain, solve
    from bimaint.sweeping import sweep

__version__ = "0.2.0"

__all__ = [
    "Action",
    "BimaintError",
    "Certificate",
    "Component",
    "Follower",
    "InputError",
    "ModelError",
    "Plan",
    "Plant",
    "Result",
    "SolverError",
    "Status",
    "Subsystem",
    "Termination",
    "build_model",
    "certify",
    "check_plan",
    "explain",
    "frontier",
    "plan_repairs",
    "read_plant",
    "solve",
    "sweep",
]

# Imported on first use, so that `bimaint --help` loads neither Pyomo nor a solver.
_HOMES = {
    "Action": "plant",
    "Certificate": "solvers.base.result",
    "Component": "plant",
    "Follower": "solvers.base.follower",
    "Plan": "planning.plan",
    "Plant": "plant",
    "Result": "solvers.base.result",
    "Status": "solvers.base.result",
    "Subsystem": "plant",
    "Termination": "solvers.base.result",
    "build_model": "planning.building",
    "certify": "solvers.engine",
    "check_plan": "planning.checking",
    "explain": "solvers.engine",
    "frontier": "planning.tradeoff",
    "plan_repairs": "planning.solving",
    "read_plant": "readers",
    "solve": "solvers.engine",
    "sweep": "sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bimaint' has no attribute {name!r}")
    return getattr(import_module(f"bimaint.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_with_pyomo()
