"""The report's sentences. None may claim more than a solve proved."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pyomo.environ as pyo

from bimaint import display
from bimaint.display import counted
from bimaint.planning.plan import Plan
from bimaint.reporting.sensitivity import is_lexicographic
from bimaint.solvers.base.result import Status

if TYPE_CHECKING:
    from bimaint.bootstrap import Stability
    from bimaint.lifetime.estimates import Estimates

_VERDICTS = {
    Status.OPTIMAL: "Checked, and proved best",
    Status.FEASIBLE: "Checked, but not proved best",
    Status.UNVERIFIED: "No plan to act on: the one found did not pass its check",
    Status.INFEASIBLE: "No plan can meet the requirements",
    Status.UNBOUNDED: "No best plan exists: the model's objective has no limit",
    Status.LIMIT: "No plan was found before the search stopped; one may still exist",
}


def verdict(plan: Plan) -> str:
    text = _VERDICTS[plan.result.status]
    if plan.result.status is not Status.OPTIMAL:
        return text
    if plan.has_followers:
        return f"{text} under this hierarchy"
    return text if plan.goal and plan.goal.kind == "system" else f"{text} for {_aim(plan)}"


def estimated(estimates: "Estimates", stability: "Stability | None") -> str:
    which = "estimates"
    if estimates.lower_bound:
        which = f"{100 * estimates.confidence:g}% lower confidence bounds"
    text = f"The plan rests on reliabilities that are {which} from a failure log."
    if stability is not None:
        same = round(stability.share * stability.samples)
        text += f" It stayed the same in {same:,} of {counted(stability.samples, 'resample')}."
    return text


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}." if text else ""


def odds(hazard: float) -> str:
    failure = -math.expm1(-hazard)
    if hazard in (0, math.inf):
        return "certain to fail" if failure else "no failure expected"
    if failure > 0.5:
        return "more likely to fail than not"
    runs = float(f"{1 / failure:.2g}")
    return (
        f"about 1 run in {runs:,.12g} fails" if runs < 1e12 else "under 1 run in a trillion fails"
    )


def requirements(plan: Plan) -> str:
    model, asked = plan.model, []
    if (target := pyo.value(model.target, exception=False)) is not None:
        asked.append(f"a system reliability of at least {display.typed(target)}")
    if len(model.floor):
        asked.append(f"a least reliability (floor) for {counted(len(model.floor), 'subsystem')}")
    return f"Required: {', and '.join(asked)}." if asked else ""


def proof(plan: Plan) -> Iterator[str]:
    result = plan.result
    assert result.certificate is not None
    checked = counted(result.certificate.constraints_checked, "constraint")
    yield f"The plan was checked against the model's {checked}, budgets included, and breaks none."
    if followers := len(result.certificate.replies):
        who = "The follower's" if followers == 1 else "Each follower's"
        yield (
            f"{who} problem was solved again on its own: given the leader's decisions, it has no "
            "choice that serves it better."
        )
    aim = _aim(plan)
    if result.status is Status.OPTIMAL:
        within = f", to within {result.tolerance:.0e} of its value" if result.tolerance else ""
        rivals = "plan that the hierarchy allows" if followers else "plan within the limits"
        yield f"It was proved that no {rivals} improves on {aim}{within.replace('e-0', 'e-')}."
    else:
        why = f" ({result.message})" if result.message else ""
        yield f"It was not proved that this plan is the best{why}. A better one may exist."
        is_reliability = plan.goal and plan.goal.hazard is not None
        if result.hazard_bound and is_reliability and not plan.concede:
            least = display.failure_probability(result.hazard_bound)
            yield f"No plan can bring {aim} below about {least}."
        elif not plan.concede and result.bound is not None and math.isfinite(result.bound):
            aim = "the model's objective" if is_reliability else aim
            yield f"No plan can take {aim} beyond {display.amount(result.bound)}."
    if followers and not is_lexicographic(plan):
        whom = "the plant" if plan.goal and plan.goal.kind == "system" else "the leader"
        taken = f"worst for {whom}." if result.pessimistic else f"best for {whom}. It might not."
        yield f"Of choices that serve it equally well, a follower is taken to pick the one {taken}"
    yield (
        "All this holds for the data given, with components that fail independently unless the "
        "model says otherwise. The data themselves were not checked against the plant."
    )


def _aim(plan: Plan) -> str:
    if plan.concede:
        fraction = f"{100 * plan.concede:,.6g}%"
        if is_lexicographic(plan):
            return (
                f"the follower's goal while the leader's risk stays within {fraction} of its least"
            )
        return f"the followers' goal while the leader's stays within {fraction} of its best"
    if plan.minimised:
        return f"the {plan.minimised} spent"
    if plan.goal is None or plan.goal.hazard is None:
        return "the model's objective"
    if plan.goal.kind == "system":
        return "the system's failure probability"
    whose = "leader's" if plan.has_followers else "chosen subsystems'"
    return f"the {whose} failure probability"
