"""Build a Pyomo model from an MPS file and an aux file."""

import gzip
import math
import os
import zlib
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from bimaint.errors import InputError, ModelError
from bimaint.mps.aux_file import Aux, parse_aux
from bimaint.mps.mps_file import NamedMatrix, distinct, parse_mps
from bimaint.solvers.backends.as_pyomo import relations, set_domains, weighted_sum
from bimaint.solvers.backends.milp import Milp
from bimaint.solvers.base.follower import Follower
from bimaint.solvers.base.garbage import collecting_rarely
from bimaint.solvers.base.types import Model

_MOST_BYTES = 500_000_000


def read_mps(mps: str | os.PathLike[str], aux: str | os.PathLike[str]) -> Model:
    """Read the problem as a `ConcreteModel` with one `Follower`. Either file may be gzipped.

    The model and its block `follower` each have `columns` and `rows`, indexed by the names in the
    file, and an `objective`.

    Args:
        mps: the path of the MPS file, with all columns and rows and the leader's objective.
        aux: the path of the file that lists the follower's columns, rows and costs.

    Raises:
        InputError: a file cannot be read, or the two do not fit together.
    """
    matrix = parse_mps(_read_text(Path(mps)), Path(mps))
    lower_level = parse_aux(_read_text(Path(aux)), Path(aux))
    if lower_level.budget is not None:
        matrix = _with_interdiction(matrix, lower_level, Path(mps))
    with collecting_rarely():
        return _build(matrix, lower_level, Path(mps))


def column_values(model: Model) -> dict[str, float]:
    """Return the values of a model from `read_mps` by column name, less those not yet set.

    Args:
        model: what `read_mps` returned, usually after a solve.
    """
    if model.component("column_names") is None:
        raise ModelError("column_values takes a model made by read_mps")
    columns = {**model.columns, **model.follower.columns}
    values = ((name, columns[name].value) for name in model.column_names)
    return {name: value for name, value in values if value is not None}


def _read_text(path: Path) -> str:
    """Return the text of a file, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(_MOST_BYTES + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from error
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {_MOST_BYTES // 10**6} MB")
    if b"\0" in data:
        raise InputError(f"{path}: is not plain text: it holds zero bytes")
    if not data.strip():
        raise InputError(f"{path}: is empty")
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _with_interdiction(inner: NamedMatrix, aux: Aux, mps: Path) -> NamedMatrix:
    """The leader may spend a budget on binaries that each force one column to 0."""
    program, count, height = inner.program, len(inner.columns), len(inner.rows)
    if len(aux.interdiction_costs) != count:
        raise InputError(
            f"{aux.path}: has {len(aux.interdiction_costs)} interdiction costs (IC), "
            f"but {mps} has {count} columns"
        )
    for column in np.flatnonzero(np.isinf(program.upper)):
        raise InputError(f"{mps}: column {inner.columns[column]} needs an upper bound to interdict")
    each, zeros, ones = np.arange(count), np.zeros(count), np.ones(count)
    links = 1 + height + each
    expanded = Milp(
        cost=np.r_[zeros, -program.cost],
        lower=np.r_[zeros, program.lower],
        upper=np.r_[ones, program.upper],
        integer=np.r_[ones > 0, program.integer],
        entry_row=np.r_[0 * each, 1 + program.entry_row, links, links],
        entry_column=np.r_[each, count + program.entry_column, each, count + each],
        entry_value=np.r_[aux.interdiction_costs, program.entry_value, program.upper, ones],
        row_lower=np.r_[-math.inf, program.row_lower, -math.inf * ones],
        row_upper=np.r_[aux.budget, program.row_upper, program.upper],
        offset=-program.offset,
    )
    switches = distinct([f"interdict_{name}" for name in inner.columns], inner.columns)
    budget, *linking = distinct(["budget", *(f"link_{n}" for n in inner.columns)], inner.rows)
    columns, rows = [*switches, *inner.columns], [budget, *inner.rows, *linking]
    return NamedMatrix(expanded, columns, rows, inner.sense)


def _build(matrix: NamedMatrix, aux: Aux, mps: Path) -> Model:
    program = matrix.program
    own_columns = aux.indices(aux.columns, matrix.columns, "column")
    own_rows = aux.indices(aux.rows, matrix.rows, "row")
    model = pyo.ConcreteModel(name=mps.name)
    model.column_names = pyo.Set(initialize=matrix.columns, dimen=1)
    model.follower = Follower()

    for block, names in _by_level(model, matrix.columns, own_columns):
        block.columns = pyo.Var(names)
    by_name = {**model.columns, **model.follower.columns}
    set_domains(variables := [by_name[name] for name in matrix.columns], program)
    used = program.cost != 0
    used[program.entry_column[program.entry_value != 0]] = True
    used[own_columns] |= np.array(aux.costs) != 0
    for column in np.flatnonzero(~used).tolist():
        label = f"{mps}: column {matrix.columns[column]}"
        variables[column].value = _idle_value(program, column, label)

    rows = dict(zip(matrix.rows, relations(variables, program), strict=True))
    for block, names in _by_level(model, matrix.rows, own_rows):
        block.rows = pyo.Constraint(names, rule={name: rows[name] for name in names})
    goal = weighted_sum(variables, enumerate(program.cost.tolist())) + program.offset
    model.objective = pyo.Objective(expr=goal, sense=matrix.sense)
    goal = weighted_sum(variables, zip(own_columns, aux.costs, strict=True))
    model.follower.objective = pyo.Objective(expr=goal, sense=aux.sense)
    return model


def _by_level(model: Model, names: list[str], own: list[int]) -> list[tuple[Model, list[str]]]:
    """Return the model with the leader's names, and its follower with those that `own` lists."""
    followers = [names[index] for index in sorted(own)]
    taken = set(followers)
    return [(model, [name for name in names if name not in taken]), (model.follower, followers)]


def _idle_value(program: Milp, column: int, label: str) -> float:
    """No solver sees a column that nothing uses, so it gets its value nearest to 0 now."""
    lower, upper = program.lower[column], program.upper[column]
    if program.integer[column]:
        lower, upper = np.ceil(lower), np.floor(upper)
    if lower > upper:
        raise InputError(f"{label} has no value within its bounds")
    return float(min(max(0.0, lower), upper))
