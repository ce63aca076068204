"""The single-level problem that picks one solved pattern for each part."""

from dataclasses import replace

import numpy as np

from bimaint.solvers.base.symbols import Symbols, new_symbol
from bimaint.solvers.base.types import Floats
from bimaint.solvers.form.model import Form
from bimaint.solvers.form.rows import Row
from bimaint.solvers.heuristics.oracle.parts import Part, among


def master_problem(
    rest: Part, shared: tuple[Row, ...], parts: list[Part], tables: list[Floats]
) -> Form:
    """Return the form whose columns are the rest's, and then a binary for each row of each table.

    A table's row has a pattern, the leader's cost and the outputs. Since each of those is at its
    own best, the form is a relaxation if an optimist has to trade one against another.
    """
    form, count = rest.form, sum(map(len, tables))
    symbols = Symbols([*form.symbols, *(new_symbol("a pattern", 0, 1, True) for _ in range(count))])
    objective = among(symbols, form.objective)
    limited = [
        replace(among(symbols, rest.outputs[number]), upper=row.upper, source=row.source)
        for number, row in enumerate(shared)
    ]
    rows, first = [among(symbols, row) for row in form.rows] + limited, len(form.symbols)
    for part, table in zip(parts, tables, strict=True):
        chosen = np.searchsorted(rest.columns, part.chosen).tolist()
        same = [Row(symbols, linear={column: -1.0}, lower=0.0, upper=0.0) for column in chosen]
        gaining = [*same, objective, *(limited[number] for number in part.outputs)]
        for row, values in zip(gaining, table.T.tolist(), strict=True):
            row.linear |= {pick: value for pick, value in enumerate(values, first) if value}
        picks = dict.fromkeys(range(first, first + len(table)), 1.0)
        rows += [*same, Row(symbols, linear=picks, lower=1.0, upper=1.0)]
        first += len(table)
    return Form(
        symbols=symbols,
        lower=np.pad(form.lower, (0, count)),
        upper=np.pad(form.upper, (0, count), constant_values=1),
        integer=np.pad(form.integer, (0, count), constant_values=True),
        level=np.zeros(first, dtype=np.intp),
        multiplier_bound=np.full(first, np.inf),
        objectives=[objective],
        rows=rows,
    )
