"""A Pyomo model written once in AMPL's NL format, to be solved from many starts and bounds."""

import io
import re
from typing import NamedTuple

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from bimaint.solvers.base.tolerances import INFINITE
from bimaint.solvers.base.types import Floats, Indices, Model, Variable

_DISCRETE_COUNTS = 6
"""The header line that counts the integer variables."""
_START_AND_BOUNDS = re.compile(r"^x\d+\n.*?^(r\n.*?^b\n).*?^(?=k\d)", re.M | re.S)
"""Pyomo writes the segments x, r, b and k in this order."""


class Setting(NamedTuple):
    """What may change between two solves of one program."""

    start: Floats
    bounds: Floats
    """The lower and the upper bound of each column."""
    relaxed: bool = True
    """True to ignore integrality."""

    def fixing(self, columns: Indices, values: Floats | float) -> "Setting":
        bounds = self.bounds.copy()
        bounds.T[:, columns] = values
        return self._replace(bounds=bounds)


class NlProgram:
    def __init__(self, model: Model, needed: list[Variable] | None = None) -> None:
        """The variables `needed` get columns even if no row holds them."""
        stream = io.StringIO()
        # Presolve would eliminate variables whose bounds a `Setting` is to change.
        info = NLWriter().write(
            model,
            stream,
            linear_presolve=False,
            scale_model=False,
            export_nonlinear_variables=needed,
        )
        self.text = stream.getvalue()
        self.variables: list[Variable] = info.variables
        self.column = {id(variable): column for column, variable in enumerate(info.variables)}
        self.integer = [not variable.is_continuous() for variable in info.variables]

    def setting(self) -> Setting:
        """Return the variables' current values and bounds."""
        start = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        bounds = np.array([variable.bounds for variable in self.variables], dtype=float)
        return Setting(start, np.where(np.isnan(bounds), [-np.inf, np.inf], bounds))

    def text_with(self, setting: Setting) -> str:
        before, rows, after = _START_AND_BOUNDS.split(self.text)
        head = before.split("\n", _DISCRETE_COUNTS + 1)
        if setting.relaxed:
            head[_DISCRETE_COUNTS] = " 0 0 0 0 0"
        start = [f"{column} {value!r}\n" for column, value in enumerate(setting.start.tolist())]
        ends = np.clip(setting.bounds, -INFINITE, INFINITE).tolist()
        bounds = [f"0 {lower!r} {upper!r}\n" for lower, upper in ends]
        return "".join(["\n".join(head), f"x{len(start)}\n", *start, rows, *bounds, after])
