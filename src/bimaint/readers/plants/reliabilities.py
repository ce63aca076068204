"""Match reliabilities, such as those fitted to a log, to a plant's subsystems."""

import unicodedata
from collections.abc import Collection, Container, Mapping

from bimaint.validation import shown, suggestion


def spelt_as(name: object, names: Container[str]) -> str:
    """An accented letter has two encodings, and keyboards and files differ in theirs."""
    forms = (str(name), *(unicodedata.normalize(form, str(name)) for form in ("NFC", "NFD")))
    return next((form for form in forms if form in names), str(name))


def match_reliabilities(
    given: Mapping[str, float] | float, names: Collection[str]
) -> tuple[dict[str, float], list[str], list[str]]:
    """Return the r of each subsystem in `names`, the names that are not used, and the faults."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given), [], []
    known = set(names)
    spelt = {spelt_as(name, known): r for name, r in given.items()}
    values = {name: r for name, r in spelt.items() if name in known}
    unknown = [name for name in spelt if name not in known]
    # A site's log may cover more than this plant; where it also misses some, suspect a typo.
    if names and len(values) == len(names):
        return values, unknown, []
    cause = "a reliability is given for {}, which is not a subsystem of identical components{}"
    return values, [], [cause.format(shown(n), suggestion(n, names)) for n in unknown]
