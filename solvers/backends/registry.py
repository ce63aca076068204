"""Which solvers there are. Importing this loads no solver and no Pyomo.

A back end is a module of this folder and a line in `BACKENDS`. The module defines

    installation(name) -> Installation       raises SolverError if the solver is missing
    check_settings(name, run) -> None        raises InputError for a setting it cannot apply

and, if it is of the kind "milp",

    solve_milp(milp, run, settings) -> MilpSolution
    takes_sos1(name) -> bool
"""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from bimaint.errors import InputError, SolverError
from bimaint.solvers.backends.installation import Installation

if TYPE_CHECKING:
    from bimaint.solvers.base.run import Run

Kind: TypeAlias = Literal["milp", "global", "local"]
"""Solves a MILP; a program with SOS1 sets, callbacks or nonlinear rows globally; one locally."""


class Backend(NamedTuple):
    module: str
    kinds: tuple[Kind, ...]


BACKENDS = {
    "ipopt": Backend("nl_solver", ("local",)),
    "bonmin": Backend("nl_solver", ("local",)),
    "highs": Backend("highs", ("milp",)),
    "scip": Backend("scip", ("milp", "global")),
}
_ANY_OTHER = Backend("pyomo_milp", ("milp",))
_CUTOFFS = ("cutoff", "objective_bound", "increment")

SOLVER_HELP = f"{', '.join(BACKENDS)}, or any MILP solver that Pyomo knows, such as gurobi or cbc"


@dataclass(frozen=True)
class SolverNames:
    """The names of the solvers of one kind, for `Method.solvers`."""

    kind: Kind

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.kind in BACKENDS.get(name, _ANY_OTHER).kinds


MILP_SOLVERS, GLOBAL_SOLVERS, LOCAL_SOLVERS = (
    SolverNames("milp"),
    SolverNames("global"),
    SolverNames("local"),
)


def backend(name: str) -> ModuleType:
    return import_module(f"{__package__}.{BACKENDS.get(name, _ANY_OTHER).module}")


def check_request(run: "Run") -> None:
    """Refuse, before any work is done, a solver or a setting of it that cannot be used.

    Raises:
        InputError: the solver or one of its options is unknown.
        MissingSolverError: the solver is not installed.
    """
    for name in run.options:
        if not isinstance(name, str):
            raise InputError(f"the name of an option must be text, not {name!r}")
        if name.lower().endswith(_CUTOFFS):
            raise InputError(
                f"option {name} would hide points from the solver, and so void its proof: "
                "put a limit on the objective into the model"
            )
    if run.solver is None:
        if run.options:
            raise InputError("options are a solver's own settings: name the solver too")
    elif not isinstance(run.solver, str):
        raise InputError(f"unknown solver {run.solver!r}: choose from {SOLVER_HELP}")
    elif run.options or run.solver not in BACKENDS:
        backend(run.solver).check_settings(run.solver, run)


def installations() -> list[Installation]:
    """List each built-in solver, found or not, then the well-known others that are installed."""
    found = []
    for name in (*BACKENDS, *import_module(f"{__package__}.{_ANY_OTHER.module}").DIALECTS):
        try:
            found.append(backend(name).installation(name))
        except (SolverError, ImportError, OSError) as fault:
            if name in BACKENDS:
                found.append(Installation(name=name, notes=(str(fault),)))
    return found
