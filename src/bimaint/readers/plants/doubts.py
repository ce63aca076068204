"""The defaults that change a plan: each is stated, or questioned if the data speak against it."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from bimaint.readers.assumptions import assume, some
from bimaint.readers.faults import whole_of
from bimaint.readers.formats.sheets import HEADER_ROWS, Sheet, has_digit
from bimaint.readers.plants.draft import Draft
from bimaint.readers.tables.columns import Column
from bimaint.readers.tables.doubts import ANY_HEADER, Sign
from bimaint.readers.tables.headers import Rank, gist, words_of
from bimaint.readers.tables.numbers import AGE, Numbers
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.units import SECONDS, factor
from bimaint.readers.tables.vocabularies import PLANT
from bimaint.validation import shown

VOTE = re.compile(r"([0-9]{1,6})[ -]?(?:oo|of|out[ -]of|/)[ -]?([0-9]{1,6})", re.I)

_K_WORDS = (
    r"^(?!.*\b(?:spare|stock|staff|crew|tech|people|person|fitter|worker|manp|tool|order|hour|time|"
    r"day|week|temp|pressure|flow|load|speed|level|cycle|class|permit|skill)).*\b"
    r"(?:k$|k (of|out)|min\b|minim|req(?!uisit|uest)|need|must|duty|vot|quorum|threshold|"
    r"at least|necessary|demand|to (run|operate)|sharing|critical n|mindest|erforderlich|benötigt)"
)
_K = "k, how many components must work, which would be taken as 1"
_REDUNDANCY = "the redundancy, while one component is taken to be enough"
_SPARE = (
    r"0*[1-9].*|0[.,]0*[1-9].*|[xy]|yes|true|ja|oui|.*(hot|cold|warm|stand|redund|spare|duty|"
    r"full|partial|activ|passiv|dual|doubl|tripl|^one|two|n ?\+).*"
)
_ADD_K = "if so, add a column k with the number of components that must work"
_COMMON = {"required", "needed", "qtyrequired", "requiredqty", "numberrequired", "unitsrequired"}
_LIVES = (1e-3, 20)
"""An age or a mission, as a multiple of the scale, that raises no doubt about its unit."""
_FAMILY_OF_WORD = {
    **dict.fromkeys(("beta", "β", "rho", "ρ", "eta", "η"), ("weibull", "loglogistic")),
    **dict.fromkeys(("sigma", "σ", "sdlog"), ("lognormal",)),
}
_LEVEL_OF = {"k": 1, "floor": 1, "shape": 2, "theta": 2, "hazard_factor": 3}


def _has_numbers(column: Column) -> bool:
    return any(column.numbers)


_SIGNS = (
    Sign("k", _K_WORDS, lambda column: column.holds(VOTE.pattern), _K),
    Sign("k", "^(?!page|sheet)", lambda column: column.holds(r"\d+ ?(oo|of|out of) ?\d+"), _K),
    Sign(
        "k",
        "stand ?by(?! power)|redundan|fault tolera",
        lambda column: any(re.fullmatch(_SPARE, text) for text in column.texts),
        _REDUNDANCY,
        _ADD_K,
    ),
    Sign(
        "k",
        ANY_HEADER,
        lambda column: column.holds(
            r"n ?\+ ?\d|\d ?[x×] ?\d+ ?%|.*\bstand-?by\b.*|series|parallel"
        ),
        _REDUNDANCY,
        _ADD_K,
    ),
    Sign(
        "shape",
        r"shape|beta|β|slope|sigma|σ|form(parameter|faktor|e|a)?$|weibull (b|k|m|modulus)$",
        lambda column: set(column.numbers) - {1},
        "the shape of the lifetime, which would be taken as 1",
    ),
    Sign("theta", r"theta|θ|exponent\b", _has_numbers, "the power of the distribution function"),
    Sign("hazard_factor", "hazard|failure rate (factor|mult)", _has_numbers, "the hazard's factor"),
    Sign(
        "floor",
        r"(min|req|target|least).* (rel|r\b)|rel.* (min|req|target|floor)|r floor",
        lambda column: column.suits("floor"),
        "the floor",
    ),
    Sign(
        "location",
        "location param|threshold|gamma|γ|failure free",
        lambda column: _has_numbers(column) and "scale" in column.table,
        "a location parameter, which no family has",
        "if so, fit a family without one",
    ),
    Sign(
        "age_factor",
        "age\\b|restor|rejuv|improve",
        lambda column: (
            column.numbers and "action" in column.table and "age_factor" not in column.table
        ),
        "how much younger an action makes a component",
        "if so, add the column age_factor, the share of its age that a component keeps",
    ),
)


def defaults_and_signs(draft: Draft) -> tuple[set[str], list[Sign]]:
    """Return the fields that would take their default, and how a column may show them."""
    lacking = {field for field, level in _LEVEL_OF.items() if draft.lacks(level, field)}
    if not draft.needing_shape():
        lacking.discard("shape")
    listed = Counter(key[0] for key in draft.level(2))
    largest = max([0, *listed.values(), *(record.get("n", 0) for record in draft.records.values())])

    def could_be_k(column: Column) -> bool:
        return column.is_whole and min(column.numbers) >= 1 and 1 < max(column.numbers) <= largest

    return {*lacking, "location", "age_factor"}, [*_SIGNS, Sign("k", _K_WORDS, could_be_k, _K)]


def ask_about_sheets(draft: Draft, sheets: Sequence[Sheet]) -> None:
    """A sheet that is not read as a table may still hold such a field, in a layout of its own."""
    lacking = {f for level, f in ((1, "k"), (2, "shape"), (2, "theta")) if draft.lacks(level, f)}
    for sheet in sheets:
        top = [cell for _, cells in sheet.rows[:HEADER_ROWS] for cell in cells[:HEADER_ROWS]]
        headers = {cell: header for cell in top if (header := PLANT.header(cell))}
        # A list of spares says "Required" too.
        found = [c for c, h in headers.items() if h.field in lacking and gist(c) not in _COMMON]
        if "k" in lacking and re.search("vot|redundan|k.?(out.?)?of.?n", sheet.name, re.I):
            found.append(sheet.name)
        if found and any(map(has_digit, top)):
            cause = (
                f"is not read, but says {shown(found[0])}: put such values in a column beside the "
                "subsystems' names, or name the sheets to read with --sheet"
            )
            draft.fault(whole_of(sheet.label), cause)


def check_parameter_names(draft: Draft, tables: Iterable[Table]) -> None:
    """Beta is the Weibull's shape, but the gamma's rate."""
    families = {draft.records[key]["family"] for key in draft.needing_shape()}
    for table in tables:
        for field in table.columns.keys() & {"shape", "scale"}:
            column = table[field]
            meant = _FAMILY_OF_WORD.get(words_of(column.title)[0], families) if column.words else ()
            if table.ranks[field] == Rank.POSSIBLE and (others := sorted(families - set(meant))):
                cause = f"this header may mean something else for the family {others[0]}"
                column.ask(cause, f"if it is the {field}, give {{{field}}}")


def check_age_units(draft: Draft, numbers: Sequence[Numbers], units: Mapping[str, str]) -> None:
    """Where one unit had to be assumed, the sizes of the numbers must not speak against it."""
    records = [draft.records[key] for key in draft.level(2)]
    ages, scales = ([r[f] for r in records if 0 < r.get(f, 0) < math.inf] for f in ("age", "scale"))
    stated = {f: (n.table, n.unit(f)) for n in numbers for f in ("age", "scale") if f in n.table}
    if AGE not in units or len(stated) < 2 or not scales:
        return

    def is_plausible(time: float) -> bool:
        return _LIVES[0] <= time / float(median(scales)) <= _LIVES[1]

    (table, of_age), (other, of_scale) = stated["age"], stated["scale"]
    titles = shown(table["age"].title), shown(other["scale"].title)
    mission = draft.records[()].get("mission")
    if of_age and of_scale and isinstance(mission, int | float):
        in_other_unit = mission * float(factor(of_age, of_scale) or 1)
        if is_plausible(in_other_unit) and not is_plausible(mission):
            cause = f"with {titles[0]} beside {titles[1]}, the mission must be in {of_scale}"
            table.header_fault(f"{cause}, and {shown(mission)} seems not to be: use one unit")
    elif ages and not (of_age and of_scale):
        # Small ages in hours may be those of new components.
        may_be_new = of_age and SECONDS.get(of_age, 0) <= SECONDS["h"] and max(ages) < min(scales)
        if not is_plausible(max(ages)) and not may_be_new:
            cause = f"{titles[0]} and {titles[1]} seem to be in different units"
            table.header_fault(f"{cause}: state the unit in both headers")


def note_defaults(draft: Draft) -> None:
    """For tables, where a column is easily lost."""
    if draft.lacks(1, "k"):
        what = "no k is given, so one working component is enough in each subsystem"
        assume(draft.name, what, warn=False)
    for level, field in ((1, "k"), (2, "theta"), (3, "hazard_factor")):
        blank = [key for key in draft.level(level) if field not in draft.records[key]]
        if blank and not draft.lacks(level, field):
            names = some(["/".join(key) for key in blank], 5)
            assume(draft.name, f"{field} is empty, and taken as 1, for {names}", warn=False)
