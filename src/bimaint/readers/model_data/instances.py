"""Construct an AbstractModel, and say in the data's terms what is missing or invalid.

Pyomo lets a Param go without values as long as the model does not use them. So do we.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bimaint.display import some
from bimaint.errors import InputError
from bimaint.plant import ModelData
from bimaint.readers.faults import Place, raise_faults
from bimaint.readers.model_data.declarations import is_set, own_components, plant_components

if TYPE_CHECKING:
    from bimaint.solvers.base.types import Component, Expression, Model

# Pyomo raises ValueError, KeyError or RuntimeError for data and for code alike; its words differ.
_UNDEFINED = re.compile(r"value is undefined|set to an invalid value|No value for uninitialized")
_INVALID = re.compile(r"Invalid parameter value: .*|Failed to set value for param.*|Cannot add .*")


def create_instance(abstract: "Model", data: ModelData) -> "Model":
    """`abstract.create_instance({None: data})`, with an `InputError` that names bad data."""
    if missing := missing_sets(abstract, data):
        raise InputError(*missing)
    with naming_bad_data(abstract):
        instance = abstract.create_instance({None: dict(data)})
    if faults := list(_undefined_but_used(instance)):
        raise InputError(*faults)
    return instance


def sets_without_data(abstract: "Model", given: Collection[str]) -> list[str]:
    """The Sets that Pyomo would leave empty without a word."""
    import pyomo.environ as pyo

    from bimaint.solvers.base.pyomo_internals import has_initial_members

    if set(abstract.component_map(pyo.BuildAction)) - plant_components():
        return []  # the modeller's own code may fill them
    return [
        name
        for name, members in own_components(abstract).items()
        if members.ctype is pyo.Set and name not in given and not members.is_indexed()
        if not members.is_constructed() and not has_initial_members(members)
    ]


def missing_sets(abstract: "Model", given: Collection[str]) -> list[str]:
    """The fault of each such Set that variables or data depend on. Others may well be empty."""
    import pyomo.environ as pyo

    params = [p for p in abstract.component_map(pyo.Param).values() if p.local_name in given]
    needed = [param.domain for param in params]
    for part in (*params, *abstract.component_map(pyo.Var).values()):
        needed += part.index_set().subsets() if part.is_indexed() else ()
    return [
        f"the model's set {name}{_described(abstract.component(name))} is missing: write "
        f"`set {name} := ... ;`, with no members if it is empty, or give --set {name}=A,B"
        for name in sets_without_data(abstract, given)
        if any(members is abstract.component(name) for members in needed)
    ]


class _OutsideDomain(InputError, RuntimeError):
    """Pyomo raises a RuntimeError for such a value, and programs may catch it as one."""


@contextmanager
def naming_bad_data(
    abstract: "Model", label: str = "", earlier: Sequence[tuple[Place, str]] = ()
) -> Iterator[None]:
    """`earlier` are faults already found, of which a failure here may be the consequence."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise_faults(earlier)
        message, prefix = " ".join(str(error).split()), f"{label}: " * bool(label)
        if invalid := _INVALID.search(message):
            raise _OutsideDomain(prefix + invalid[0]) from error
        components = own_components(abstract) if _UNDEFINED.search(message) else {}
        for name, index in re.findall(r"(?:[(']|object )(\w+)(\[.*?\])?(?:[)']|$)", message):
            if name in components:
                raise InputError(prefix + _missing(components[name], [name + index])) from error
        raise


def _undefined_but_used(instance: "Model") -> Iterator[str]:
    """A mutable Param with no value passes construction, and would fail only in a solver."""
    undefined = {
        id(entry): entry
        for param in own_components(instance).values()
        if not is_set(param) and param.mutable
        for entry in (param.sparse_values() if param.is_indexed() else [param])
        if entry(exception=False) is None
    }
    names: dict[str, list[str]] = {}
    for key in undefined.keys() & _nodes(instance) if undefined else ():
        names.setdefault(undefined[key].parent_component().name, []).append(undefined[key].name)
    for name in sorted(names):
        yield _missing(instance.component(name), sorted(names[name]))


def _nodes(instance: "Model") -> Collection[int]:
    """The ids of all that the active rows, the goals and the bounds are made of."""
    import pyomo.environ as pyo

    from bimaint.solvers.base.pyomo_internals import declared_bounds

    parts = instance.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    stack: list[Expression] = [part.expr for part in parts]
    for variable in instance.component_data_objects(pyo.Var):
        stack += declared_bounds(variable)
    seen = {}
    while stack:
        if id(node := stack.pop()) not in seen:
            seen[id(node)] = node
            stack += getattr(node, "args", ())
    return seen


def _missing(param: "Component", entries: Sequence[str]) -> str:
    entries = [entry.replace("'", "") for entry in entries]  # Pyomo quotes the name "7"
    example = f"'{entries[0]}=VALUE'" if param.is_indexed() else f"{entries[0]}=VALUE"
    return (
        f"the model's param {some(entries)}{_described(param)} is "
        f"missing: give it in the data, or with --set {example}"
    )


def _described(component: "Component") -> str:
    return f" ({' '.join(component.doc.split())})" if component.doc else ""
