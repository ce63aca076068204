"""The Sets and Params that a model adds to ours, and the entries that files give for them.

An entry stays as it was typed until the model's sets are known: only they tell whether `7` is a
number or a name.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from bimaint.readers.dat.syntax import Token, unquoted
from bimaint.readers.faults import Place

if TYPE_CHECKING:
    from bimaint.model_file import ModelFile, ModelSpec
    from bimaint.solvers.base.types import Component, Model

NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf|infinity)", re.A | re.I)
_WHOLE = re.compile(r"[-+]?\d{1,300}", re.A)
_TRUTH = {"true": True, "false": False}


class Word(NamedTuple):
    """A name or a value as typed, and the number that it may stand for."""

    text: str
    number: float | None = None
    doubt: str | None = None
    """Why a table's cell is no number."""

    @classmethod
    def of(cls, text: str) -> "Word":
        """From text without quotes."""
        if NUMBER.fullmatch(text):
            return cls(text, int(text) if _WHOLE.fullmatch(text) else float(text))
        return cls(text, _TRUTH.get(text.lower()))

    @classmethod
    def typed(cls, token: Token) -> "Word":
        """From a .dat file, where what stands in quotes is text."""
        text = unquoted(token[0])
        return cls.of(text) if text == token[0] else cls(text)


class Entry(NamedTuple):
    """One value of a Param, or all the members of a Set."""

    key: tuple[Word, ...] | None
    """The index. None stands for every index of a Param."""
    words: Sequence[Word]
    """The value; or the members, with the parts of each tuple one after the other."""
    place: Place
    rank: float
    """An entry overrides those of lower rank, and must not repeat one of its own."""
    from_table: bool = False
    width: int = 1
    """The size of a Set's tuples, where the model does not declare it."""


class Declarations:
    """A model's own Sets and Params by name; none if there is no model."""

    def __init__(self, spec: "ModelSpec | None") -> None:
        self.file: ModelFile | None = None
        if spec is not None:
            from bimaint.model_file import load_model

            self.file = load_model(spec, with_data=True)
        self.components = own_components(self.file.model) if self.file else {}
        self.sets = [name for name, part in self.components.items() if is_set(part)]
        self.params = [name for name in self.components if name not in self.sets]
        self.entries: dict[str, list[Entry]] = defaultdict(list)
        self.widths: dict[str, int] = {}
        """The sizes of tuples that a file shows for Sets with no `dimen`."""

    @property
    def headers(self) -> list[str]:
        """The names that a column may bear. The Sets that our own models compute are no data."""
        if self.file is None:
            return []
        from bimaint.solvers.base.pyomo_internals import has_initial_members

        ours = self.sets if self.file.shipped else ()
        computed = [name for name in ours if has_initial_members(self.components[name])]
        return [name for name in self.components if name not in computed]

    def index_size(self, name: str) -> int:
        component = self.components[name]
        return self._dimension(component.index_set()) if component.is_indexed() else 0

    def member_size(self, name: str) -> int:
        members = self.components[name]
        return self.widths.get(name, 1) if members.is_indexed() else self._dimension(members)

    def _dimension(self, members: "Component") -> int:
        total = 0
        for factor in members.subsets():
            if isinstance(factor.dimen, int):
                total += factor.dimen
            elif factor.domain is not factor and factor.domain.parent_block() is not None:
                total += self._dimension(factor.domain)
            else:
                total += self.widths.get(factor.local_name, 1)
        return total


def is_set(component: "Component") -> bool:
    import pyomo.environ as pyo

    return isinstance(component, pyo.Set)


def own_components(model: "Model") -> dict[str, "Component"]:
    """The Sets and Params that data can be given for, less those of every maintenance model."""
    import pyomo.environ as pyo
    from pyomo.core.base.set import SetOperator

    from bimaint.model_file import is_maintenance

    ours = plant_components() if is_maintenance(model) else frozenset()
    return {
        part.local_name: part
        for part in model.component_objects(descend_into=False)
        if isinstance(part, pyo.Set | pyo.Param) and not isinstance(part, SetOperator)
        if part.local_name not in ours
    }


@cache
def plant_components() -> frozenset[str]:
    from bimaint.models.parts import plant_model

    return frozenset(plant_model("plant").component_map())


def whole_if_possible(number: float) -> float:
    return int(number) if abs(number) < 2**53 and number == int(number) else number
