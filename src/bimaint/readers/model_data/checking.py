"""Turn the entries for a model's own Sets and Params into the data that Pyomo takes.

A copy of the model is constructed one component at a time, so each entry is checked against the
very sets that it will meet, also those that a rule computes, while its place is still known.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import islice, product
from typing import TYPE_CHECKING

from bimaint.model_file import running
from bimaint.plant import ModelData
from bimaint.readers.assumptions import assume
from bimaint.readers.faults import Place, raise_faults, whole_of
from bimaint.readers.model_data.declarations import NUMBER, Declarations, Entry, Word, is_set
from bimaint.readers.model_data.instances import missing_sets, naming_bad_data, sets_without_data
from bimaint.validation import MAX_NAMES_COMPARED, shown, suggestion

if TYPE_CHECKING:
    from bimaint.solvers.base.types import Component

Values = dict[Hashable, object]


def resolve(
    declared: Declarations, label: str, given: ModelData, names: Collection[str] = ()
) -> dict[str, Values]:
    """The data of the model's own components: those of `given`, with the entries laid over them.

    `given` holds the plant too, if there is one, and `names` are its subsystems.
    """
    data = {name: dict(given[name]) for name in declared.components if name in given}
    if declared.file is None:
        return data
    model = declared.file.model
    for name in sets_without_data(model, [*data, *declared.entries]):
        _take_members_from_tables(declared, name)
    known = [*data, *declared.entries]
    raise_faults((whole_of(label), cause) for cause in missing_sets(model, known))
    for name in sets_without_data(model, known):
        assume(label, f"the model's set {name} is missing, and is taken as empty")
    if not (waiting := set(declared.entries)):
        return data
    scratch, checker = model.clone(), Checker(names)
    for component in list(scratch.component_objects(descend_into=False)):
        name = component.local_name
        with running(declared.file.path), naming_bad_data(model, label, checker.faults):
            if name in waiting:
                waiting.remove(name)
                values = checker.values(component, declared.entries[name])
                data[name] = data.get(name, {}) | values
            if checker.faults and is_set(component):
                break  # all that it indexes would be reported too
            if not (is_set(component) and name in declared.entries):
                component.construct(data.get(name, given.get(name)))
        if not waiting:
            break
    raise_faults(checker.faults)
    return data


def _take_members_from_tables(declared: Declarations, name: str) -> None:
    """A table needs no list of a Set's members: its rows, or a column of them, are the list."""
    members, found = declared.components[name], []
    for param in declared.params:
        component = declared.components[param]
        entries = [entry for entry in declared.entries.get(param, ()) if entry.from_table]
        if component.index_set() is members:
            found += [(entry.key or (), entry.place) for entry in entries]
        elif component.domain is members:
            found += [(tuple(entry.words), entry.place) for entry in entries]
    if found:
        distinct = {tuple(word.text for word in member): member for member, _ in found}
        words = [word for member in distinct.values() for word in member]
        declared.entries[name].append(Entry((), words, found[0][1], 0, True, len(found[0][0])))


class Checker:
    """Finds what each word stands for in a model whose earlier components are constructed."""

    def __init__(self, names: Collection[str] = ()) -> None:
        self.faults: list[tuple[Place, str]] = []
        self._names = set(names)
        # As in Pyomo, a bare 7 also finds a bare 007.
        self._by_number = {float(name): name for name in names if NUMBER.fullmatch(name)}

    def values(self, component: "Component", entries: Sequence[Entry]) -> Values:
        """By index. A Set is constructed and filled, since only then does it show its domain."""
        import pyomo.environ as pyo

        if is_set(component) and component.ctype is not pyo.Set:
            return self._points(component, max(entries, key=lambda entry: entry.rank))
        if is_set(component):
            component.construct()
        else:
            # Sets that are written into the declaration are otherwise constructed with the Param.
            component.domain.construct()
            component.index_set().construct()
        takes_text = not is_set(component) and _takes_text(component, entries)
        values: Values = {}
        sources: dict[Hashable, Entry] = {}
        for entry in sorted(entries, key=lambda entry: entry.rank):
            name = component.local_name + (f"[{_joined(entry.key)}]" if entry.key else "")
            for index in self._indices(component, entry, name):
                try:
                    if is_set(component):
                        value: object = self._members(component[index], name, entry)
                    else:
                        value = self._value(component, name, entry.words[0], takes_text)
                except _Unfit as error:
                    self.faults.append((entry.place, str(error)))
                    break
                earlier = sources.get(index)
                may_repeat = (entry.from_table or is_set(component)) and values.get(index) == value
                if earlier and earlier.rank == entry.rank and not may_repeat:
                    origin, row, column = earlier.place
                    first = origin.describe(row, column).rpartition(": ")[2]
                    self.faults.append((entry.place, f"{name} is repeated from {first}"))
                values[index], sources[index] = value, entry
        return values

    def _points(self, continuous: "Component", entry: Entry) -> Values:
        """A ContinuousSet of pyomo.dae cannot be constructed empty."""
        if words := [word for word in entry.words if word.number is None]:
            self.faults.append((entry.place, f"{continuous.name} {_not_a_number(words[0])}"))
            return {}
        values: Values = {None: [word.number for word in entry.words]}
        continuous.construct(values)
        return values

    def _indices(self, component: "Component", entry: Entry, name: str) -> Iterator[Hashable]:
        indices = component.index_set()
        try:
            if not component.is_indexed():
                if entry.key:
                    raise _Unfit(f"{component.name} takes no index")
                yield None
            elif entry.key:
                yield self._find(indices, entry.key, name)
            elif indices.isfinite() and not is_set(component):
                yield from indices
            else:
                raise _Unfit(f"{name} needs an index")
        except _Unfit as error:
            self.faults.append((entry.place, str(error)))

    def _value(self, param: "Component", name: str, word: Word, takes_text: bool) -> object:
        if not _is_any(param.domain):
            return self._find(param.domain, [word], name, is_value=True)
        if word.number is None and not takes_text:
            hint = "; for text, declare it with within=pyo.Any" * word.text[:1].isalpha()
            raise _Unfit(f"{name} {_not_a_number(word)}{hint}")
        return word.text if word.number is None else word.number

    def _members(self, target: "Component", name: str, entry: Entry) -> list[Hashable]:
        domain, words = target.domain, entry.words
        sizes = (target.dimen, None if _is_any(domain) else domain.dimen, entry.width)
        size = next(size for size in sizes if isinstance(size, int))
        if len(words) % size:
            raise _Unfit(f"each member of {name} has {size} parts, but there are {len(words)}")
        if _is_any(domain):
            columns = [self._untyped(words[at::size], name, entry.place) for at in range(size)]
            members: list[Hashable] = columns[0] if size == 1 else list(zip(*columns, strict=True))
        else:
            starts = range(0, len(words), size)
            members = [self._find(domain, words[at : at + size], name) for at in starts]
        for member, times in Counter(members).most_common(1):
            if times > 1:
                raise _Unfit(f"{shown(member)} is repeated in the set {name}")
        try:
            target.set_value(members)
        except ValueError as error:  # the modeller's own `validate`
            raise _Unfit(" ".join(str(error).split())) from None
        return members

    def _untyped(self, words: Sequence[Word], name: str, place: Place) -> list[Hashable]:
        """Bare numbers are numbers, as in Pyomo, unless all are the names of subsystems."""
        if not all(word.text in self._names for word in words):
            return [word.text if word.number is None else word.number for word in words]
        if any(word.number is not None for word in words):
            hint = "declare it with within=pyo.Integers if they are numbers"
            what = f"the members of {name} are taken as names, like the subsystems'; {hint}"
            assume(place[0].describe(*place[1:]), what)
        return [word.text for word in words]

    def _find(
        self, members: "Component", words: Sequence[Word], name: str, is_value: bool = False
    ) -> Hashable:
        for parts in product(*map(self._readings, words)):
            if (member := parts[0] if len(parts) == 1 else parts) in members:
                return member
        factors = list(members.subsets())
        if isinstance(members.dimen, int) and members.dimen != len(words):
            raise _Unfit(f"{name}: expected {members.dimen} names, not {len(words)}")
        if len(factors) == len(words) > 1:
            for factor, word in zip(factors, words, strict=True):
                self._find(factor, [word], name)
        typed = _joined(words)
        if members.isfinite() and members.parent_block() is not None:
            known = [_as_typed(member) for member in islice(members, MAX_NAMES_COMPARED + 1)]
            hint = suggestion(typed, known)
            raise _Unfit(f"{name}: {shown(typed)} is not in the set {members.name}{hint}")
        if is_value and words[0].number is None:
            raise _Unfit(f"{name} {_not_a_number(words[0])}")
        raise _Unfit(f"{name} must be in {members.name}, not {shown(typed)}")

    def _readings(self, word: Word) -> list[Hashable]:
        if word.number is None:
            return [word.text]
        return [word.number, word.text, self._by_number.get(word.number, word.text)]


class _Unfit(ValueError):
    """The message is the cause of one entry's fault."""


def _is_any(domain: "Component") -> bool:
    """Also the domain of a Param declared without one, which is not `pyo.Any` itself."""
    return domain.name in ("Any", "AnyWithNone")


def _takes_text(param: "Component", entries: Sequence[Entry]) -> bool:
    """With no `within`, Pyomo takes anything; but a word among numbers is a slip."""
    import pyomo.environ as pyo

    all_text = all(e.words[0].number is None and e.words[0].text[:1].isalpha() for e in entries)
    return param.domain is pyo.Any or (all_text and len(entries) > 1 and not param.mutable)


def _not_a_number(word: Word) -> str:
    return word.doubt or f"must be a number, not {shown(word.text)}"


def _joined(words: Sequence[Word]) -> str:
    return ",".join(word.text for word in words)


def _as_typed(member: object) -> str:
    return ",".join(map(str, member)) if isinstance(member, tuple) else str(member)
