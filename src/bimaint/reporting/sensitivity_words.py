"""What more budget would buy, in sentences. None may claim more than a solve proved."""

import math
from collections.abc import Iterator

from bimaint import display
from bimaint.planning.plan import Plan
from bimaint.planning.plan_tables import repairing_levels
from bimaint.reporting.report_tables import Units
from bimaint.reporting.sensitivity import (
    AMPLE,
    MATERIAL,
    Margin,
    Margins,
    Trial,
    is_about_risk,
    is_lexicographic,
)
from bimaint.solvers.base.result import Status
from bimaint.solvers.base.tolerances import SUM_NOISE


def headline(margins: Margins, units: Units) -> str:
    """Say which budgets hold the plan back, and name an increase that matters."""
    baseline = margins.baseline
    if not baseline.result.certified:
        return "What more budget would buy was not established in the time allowed."
    if not margins.each:
        is_free = all(math.isinf(budget.available) for budget in baseline.budgets)
        if is_free and len(baseline.budgets) >= len(baseline.model.BUDGETS):
            return "No budget has a limit."
        return "What more budget would buy is left out: no limit is a parameter that can be raised."
    proved = baseline.result.status is Status.OPTIMAL
    steps = {m.budget.name: m.step for m in margins.each if m.step}
    together = margins.all_lifted
    if steps:
        verb = "budget binds" if len(steps) == 1 else "budgets bind"
        opening = f"The {' and '.join(steps)} {verb}" if proved else "Among the plans found"
        text = f"{opening}: {_worthwhile(margins, units)}."
        if any(step.plan.hazard > baseline.hazard for step in steps.values()):
            text += (
                " More can give a better plan by the leader's aim, though not always a more "
                "reliable plant."
            )
        return text
    tried = [together, *(m.lifted for m in margins.each)]
    if not (proved and all(trial.proved for trial in tried if trial)):
        return "Which budget binds was not established."
    if together and together.helps:
        alone = "no increase of one alone was found to help"
        return f"The budgets bind together: {alone}, and {_worthwhile(margins, units)}."
    return "No budget was found to bind: lifting the limits gives no better plan."


def _worthwhile(margins: Margins, units: Units) -> str:
    offers = [
        f"raising {m.budget.name} {_by(m.material, m, units)} {_gain(m.material)}"
        for m in margins.each
        if m.material
    ]
    if offers:
        return "; ".join(offers)
    if joint := margins.joint:
        return f"raising every budget by {joint.extra:.0%} {_gain(joint)}"
    most = margins.all_lifted or margins.each[0].lifted
    if most and most.matters:
        return f"lifting every limit {_gain(most)}"
    gain = "lower the risk" if is_about_risk(margins.baseline) else "improve the objective"
    in_time = "" if most and most.proved else " in the time allowed"
    return f"no increase was found{in_time} that would {gain} by {MATERIAL:.0%}"


def caveat(margins: Margins, plan: Plan) -> str:
    baseline = margins.baseline
    notes = [
        f"The {b.name} limit is not a parameter that can be raised, so more was not tried."
        for b in plan.budgets
        if not b.is_param
    ]
    if margins.each and (again := Trial(0, baseline, plan)).effect:
        notes.append(
            "Solving again with the same budgets gave a different plan, which "
            f"{_gain(again)}. The comparisons start from that one."
        )
    if margins.each and baseline.result.status is not Status.OPTIMAL:
        notes.append(
            "These are the best plans found, not proved best, so a difference may come from the "
            "search and not from the budget."
        )
    return " ".join(notes)


def margin_lines(margin: Margin, units: Units) -> Iterator[str]:
    yield f"One more unit {outcome(margin.one_more)}"
    step, material, lifted = margin.step, margin.material, margin.lifted
    if step and step is not margin.one_more and math.isfinite(step.extra):
        extra = display.amount(step.extra, units.get(margin.budget.name))
        yield f"The smallest increase found to help is {extra}. It {outcome(step)}"
    if material and material not in (step, lifted):
        yield f"Raising it {_by(material, margin, units)} {outcome(material)}"
    if lifted:
        how = "Lifting this limit" if math.isinf(lifted.extra) else f"{AMPLE} times this budget"
        yield f"{how} alone {outcome(lifted)}"


def joint_lines(margins: Margins) -> Iterator[str]:
    if joint := margins.joint:
        yield f"Raising every budget by {joint.extra:.0%} {outcome(joint)}"
    if margins.all_lifted:
        yield f"Lifting every limit {outcome(margins.all_lifted)}"


def outcome(trial: Trial) -> str:
    """Return the rest of a sentence that begins with the increase."""
    if trial.plan.result.status is Status.INFEASIBLE:
        return "leaves no plan that meets the requirements."
    if trial.effect is None:
        return f"was not settled ({trial.plan.result.message})."
    if not trial.helps and not trial.proved:
        return "gave no better plan, though the search ended without proof."
    if trial.effect == 0:
        return "buys nothing."
    changes, baseline = [], trial.baseline
    if is_lexicographic(baseline) and len(repairing_levels(baseline)) > 1:
        for was, now in zip(*map(repairing_levels, (baseline, trial.plan)), strict=True):
            if not math.isclose(was.hazard, now.hazard, rel_tol=SUM_NOISE):
                changes.append(_change(was.name, was.hazard, now.hazard))
            elif was.name == "leader":
                changes.append("does nothing for the leader")
    text = " and ".join(filter(None, [", ".join(changes), _gain(trial)]))
    return f"{text}." if trial.helps else f"does harm: it {text}."


def _gain(trial: Trial) -> str:
    plan, baseline = trial.plan, trial.baseline
    if is_about_risk(baseline):
        return _change("system", baseline.hazard, plan.hazard)
    assert baseline.goal is not None and plan.goal is not None
    what = f"{baseline.minimised} spent" if baseline.minimised else "objective"
    old, new = display.told_apart(display.amount, baseline.goal.value, plan.goal.value)
    return f"takes the {what} from {old} to {new}"


def _change(whose: str, old: float, new: float) -> str:
    if math.isclose(old, new, rel_tol=SUM_NOISE):
        return f"leaves the {whose}'s failure probability as it is"
    name, falls, show = "failure probability", new < old, display.failure_probability
    if math.exp(-min(old, new)) < 0.001:
        name, falls, show = "reliability", not falls, display.reliability
    before, after = display.told_apart(show, old, new)
    return f"{'lowers' if falls else 'raises'} the {whose}'s {name} from {before} to {after}"


def _by(trial: Trial, margin: Margin, units: Units) -> str:
    if math.isinf(trial.extra):
        return "without limit"
    amount = display.amount(trial.extra, units.get(margin.budget.name))
    now = margin.budget.available
    return f"by {amount}" + (f" ({float(f'{100 * trial.extra / now:.2g}'):g}%)" if now else "")
