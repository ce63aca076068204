"""A Pyomo model written once in AMPL's NL format, to be solved from many starts and bounds."""

import io
import math
import re
from dataclasses import dataclass, replace

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from bimaint.solvers.base.types import Floats, Model, Variable

_DISCRETE_COUNTS = 6
"""The header line that counts the integer variables."""
_START_AND_BOUNDS = re.compile(r"^x\d+\n.*?^r\n(.*?)^b\n(.*?)^(?=k\d)", re.M | re.S)


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What may change between two solves of one program. Bounds have one (low, high) per row."""

    start: Floats
    bounds: Floats
    row_bounds: Floats
    relaxed: bool = True
    """True to ignore integrality."""

    def copy(self) -> "Setting":
        return replace(self, bounds=self.bounds.copy(), row_bounds=self.row_bounds.copy())


class NlProgram:
    def __init__(self, model: Model) -> None:
        stream = io.StringIO()
        # Presolve would eliminate variables whose bounds a `Setting` is to change.
        info = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
        self.text = stream.getvalue()
        self.variables: list[Variable] = info.variables
        self.column = {id(variable): column for column, variable in enumerate(info.variables)}
        self.row = {id(constraint): column for column, constraint in enumerate(info.constraints)}
        self.integer = [not variable.is_continuous() for variable in info.variables]
        section = _START_AND_BOUNDS.search(self.text)
        assert section is not None, "Pyomo writes the segments x, r, b and k in this order"
        self._span = section.span()
        self._row_bounds, self._bounds = _read_bounds(section[1]), _read_bounds(section[2])

    def setting(self) -> Setting:
        """Return the bounds as written, starting from the variables' current values."""
        start = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        return Setting(start=start, bounds=self._bounds, row_bounds=self._row_bounds).copy()

    def load(self, values: Floats) -> None:
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def text_with(self, setting: Setting) -> str:
        head = self.text[: self._span[0]].split("\n", _DISCRETE_COUNTS + 1)
        if setting.relaxed:
            head[_DISCRETE_COUNTS] = " 0 0 0 0 0"
        lines = [
            f"x{len(setting.start)}",
            *(f"{column} {value!r}" for column, value in enumerate(setting.start.tolist())),
            "r",
            *(_bound_line(*pair) for pair in setting.row_bounds.tolist()),
            "b",
            *(_bound_line(*pair) for pair in setting.bounds.tolist()),
            self.text[self._span[1] :],
        ]
        return "\n".join(head) + "\n".join(lines)


def _read_bounds(segment: str) -> Floats:
    pairs = []
    for kind, *numbers in map(str.split, segment.splitlines()):
        low = float(numbers[0]) if kind in "024" else -math.inf
        high = float(numbers[-1]) if kind in "014" else math.inf
        pairs.append((low, high))
    return np.array(pairs, dtype=float).reshape(-1, 2)


def _bound_line(low: float, high: float) -> str:
    if low == high:
        return f"4 {low!r}"
    if math.isinf(low):
        return "3" if math.isinf(high) else f"1 {high!r}"
    return f"2 {low!r}" if math.isinf(high) else f"0 {low!r} {high!r}"
