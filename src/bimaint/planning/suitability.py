"""The faults of a valid plant that show only once it meets a model."""

from collections.abc import Iterator

import pyomo.environ as pyo

from bimaint import display
from bimaint.planning import system
from bimaint.planning.levels import objective_of
from bimaint.planning.own_formula import why_system_is_unknown
from bimaint.solvers.base.types import Model


def instance_faults(m: Model, name: str, minimise: str | None) -> Iterator[str]:
    # Reading an entry that has no value makes an empty one, so these are the fees that count.
    fees = [*m.fee.sparse_items(), *((key[0], fee) for key, fee in m.action_fee.sparse_items())]
    if unpaid := [i for i, fee in fees if pyo.value(fee, exception=False) is None]:
        names = list(dict.fromkeys(unpaid))
        listed = f"{display.plural(len(names), 'subsystem')} {display.some(names)}"
        yield f"no fee is given for {listed}, whose fees count"
    has_target = pyo.value(m.target, exception=False) is not None
    if (has_target or minimise) and (why := why_system_is_unknown(m, system.system_reliability(m))):
        yield (
            f"{name} {why}, so it is not clear which system a target or the least budget is for: "
            "state it with parts.define_system"
        )
    if system.structure_of(m) and not _follows_structure(m):
        yield (
            f"{name} would ignore the structure: its goal is not written with the system's "
            "reliability, m.R_system"
        )


def _follows_structure(m: Model) -> bool:
    if (goal := objective_of(m)) is None:
        return False
    used = system.components_in(m, [goal.expr])
    if m.R_system in used or m.R in used:
        return m.R_system in used
    # The goal is about something else, such as cost. No row may then take a series for granted.
    for expression in system.statement_of(m):
        leaves = system.leaves_in(m, [expression])
        if len({id(leaf) for leaf in leaves if system.is_subsystem(m, leaf)}) == len(m.R) > 1:
            return False
    return True
