"""Which subsystems matter most to the failure of the plant."""

from bimaint.errors import InputError
from bimaint.planning.plan import Plan
from bimaint.planning.plan_parts import SubsystemPlan
from bimaint.structure import parse_structure

Ranked = tuple[SubsystemPlan, float | None]
"""With its criticality under a structure. In series, that ranks as failure probability does."""


def weakest(plan: Plan, most: int) -> list[Ranked]:
    """Rank by criticality importance under a structure, and otherwise by failure probability."""
    require_point(plan)
    if most < 1:
        raise InputError(f"at least 1 subsystem must be shown, not {most}")
    criticality: dict[str, float] = {}
    if plan.structure is not None:
        criticality = parse_structure(plan.structure).criticality(hazards(plan))
    ranked = sorted(plan.subsystems, key=lambda s: (-criticality.get(s.name, 0), -s.hazard))
    return [(s, criticality.get(s.name)) for s in ranked[:most]]


def hazards(plan: Plan) -> dict[str, float]:
    return {s.name: s.hazard for s in plan.subsystems}


def require_point(plan: Plan) -> None:
    if not plan.subsystems:
        why = ": ".join(filter(None, [plan.result.status, plan.result.message]))
        raise InputError(f"there is no plan to draw ({why})")
