"""Write a linear model with one follower as an MPS file and an aux file."""

import gzip
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bimaint.errors import InputError, ModelError
from bimaint.files import replacing
from bimaint.mps.mps_file import distinct
from bimaint.solvers.backends.linear_form import costs_of, linearised
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.method import Declined
from bimaint.solvers.base.types import Component, Model
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.reading import read

_SECTION_WORD = re.compile(
    "NAME|OBJSENSE|M(AX|IN)(IMIZE)?|ROWS|COLUMNS|RHS|RANGES|BOUNDS|SOS|SETS|ENDATA|.SECTION|Q.*MATRIX"
    "|QUADOBJ|INDICATORS",
    re.IGNORECASE,
)


def write_mps(model: Model, mps: str | os.PathLike[str], aux: str | os.PathLike[str]) -> None:
    """Write a linear model with one follower. A name that ends in .gz is gzipped.

    Args:
        model: a concrete model with exactly one `Follower`.
        mps: the path of the MPS file to write.
        aux: the path of the aux file to write.

    Raises:
        ModelError: the format cannot hold the model.
        InputError: a file cannot be written. Both are then left as they were.
    """
    if os.path.realpath(mps) == os.path.realpath(aux):
        raise InputError(f"{mps}: the MPS file and the aux file need different names")
    form = read(analyse(model))
    try:
        if len(form.followers) != 1:
            raise Declined(f"the format holds one follower, not {len(form.followers)}")
        for pair in form.complementarities:
            raise Declined(f"{pair.body.name} is a Complementarity")
        for row, _ in form.prices:
            raise Declined(f"the leader uses the price of {row.name}")
        for variable in form.symbols:
            if not (variable.is_integer() or variable.is_continuous()):
                raise Declined(f"the domain of {variable.name} is not an interval")
        form = linearised(form)
        for row in form.rows:
            if row.lower > row.upper:
                raise Declined(f"the lower limit of {row.name} exceeds the upper")
    except Declined as reason:
        raise ModelError(f"the model cannot be written as MPS: {reason}") from None

    from_file = model.component("column_names") is not None
    columns = _names(form.symbols, from_file)
    rows = _names([row.source for row in form.rows], from_file)
    own_rows = [name for name, row in zip(rows, form.rows, strict=True) if row.level]
    own, costs = form.columns_of(1), costs_of(form, 1)
    title = _plain(Path(mps).name.removesuffix(".gz").removesuffix(".mps"))
    aux_lines = [
        *("@NUMVARS", str(len(own)), "@NUMCONSTRS", str(len(own_rows)), "@VARSBEGIN"),
        *(f"{columns[column]} {_number(costs[column])}" for column in own),
        *("@VARSEND", "@CONSTRSBEGIN", *own_rows, "@CONSTRSEND"),
        *("@NAME", title, "@MPS", " ".join(Path(mps).name.lstrip("@").split())),
    ]
    with replacing(mps) as mps_scratch, replacing(aux) as aux_scratch:
        _write(mps_scratch, _mps_lines(form, columns, rows, title), mps)
        _write(aux_scratch, aux_lines, aux)


def _mps_lines(form: Form, columns: list[str], rows: list[str], title: str) -> Iterator[str]:
    """Yield free MPS, with every digit."""
    # Readers tell whether a line names its set by looking the first word up.
    goal, label = distinct(["objective", "SET"], [*rows, *columns])
    objective = form.objective
    limits = list(zip(rows, *form.row_limits.tolist(), strict=True))
    yield f"NAME {title}"
    if objective.sense < 0:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {goal}")
    for row, lower, upper in limits:
        yield f" {'E' if lower == upper else 'G' if math.isfinite(lower) else 'L'}  {row}"

    yield "COLUMNS"
    entries = [[(goal, objective.linear.get(column, 0.0))] for column in range(len(columns))]
    for name, constraint in zip(rows, form.rows, strict=True):
        for column, value in constraint.linear.items():
            entries[column].append((name, value))
    marked = False
    for column, name in enumerate(columns):
        if form.integer[column] != marked:
            marked = not marked
            yield _entry("MARKER", "'MARKER'", "'INTORG'" if marked else "'INTEND'")
        yield from (_entry(name, *entry) for entry in entries[column])
    if marked:
        yield _entry("MARKER", "'MARKER'", "'INTEND'")

    yield "RHS"
    if objective.constant:
        yield _entry(label, goal, -objective.constant)
    for row, lower, upper in limits:
        yield _entry(label, row, lower if math.isfinite(lower) else min(upper, 1e30))
    if ranges := [(row, up - low) for row, low, up in limits if 0 < up - low < math.inf]:
        yield "RANGES"
        yield from (_entry(label, row, width) for row, width in ranges)
    # Readers disagree about the default bounds of integers, so none is left to them.
    yield "BOUNDS"
    for name, lower, upper in zip(columns, form.lower, form.upper, strict=True):
        for finite, infinite, limit in (("LO", "MI", lower), ("UP", "PL", upper)):
            kind, bound = (finite, limit) if math.isfinite(limit) else (infinite, "")
            yield f" {kind} {_entry(label, name, bound).strip()}"
    yield "ENDATA"


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _entry(first: str, second: str, value: float | str) -> str:
    return f"    {first:<8}  {second:<8}  {value if isinstance(value, str) else _number(value)}"


def _names(components: list[Component], from_file: bool) -> list[str]:
    def name(part: Component) -> str:
        kept = from_file and part.parent_component().local_name in ("columns", "rows")
        return _plain(str(part.index()) if kept else part.name)

    return distinct([name(part) for part in components], [])


def _plain(name: str) -> str:
    """Return one word of printable ASCII that is no comment or keyword in either file."""
    name = re.sub(r"[^!-~]|['\"]|^[*@$]", "_", name)[:200]
    return f"_{name}" if not name or _SECTION_WORD.fullmatch(name) else name


def _write(scratch: Path, lines: Iterable[str], target: str | os.PathLike[str]) -> None:
    data = "".join(f"{line}\n" for line in lines).encode(errors="replace")
    scratch.write_bytes(gzip.compress(data, mtime=0) if Path(target).suffix == ".gz" else data)
