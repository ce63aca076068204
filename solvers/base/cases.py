"""Put together the outcomes of cases that divide a problem between them."""

from dataclasses import replace

from bimaint.solvers.base.outcome import Outcome


def weakest(cases: list[Outcome], sense: int) -> Outcome | None:
    """Return the case whose bound or verdict holds for all, or None if one has neither."""
    if unbounded := [case for case in cases if case.proved == "unbounded"]:
        return unbounded[0]
    left = [case for case in cases if not case.proved]
    if all(case.hazard_bound is not None for case in left):
        return min(left, key=lambda case: case.hazard_bound or 0.0, default=cases[0])
    if any(case.bound is None for case in left):
        return None
    first = left[0].offset
    found = min(left, key=lambda case: sense * ((case.bound or 0.0) + (case.offset - first)))
    return replace(found, hazard_bound=None)
