"""All the tables of one plant, from one file or several: read them, then account for the rest."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

from bimaint.errors import InputError
from bimaint.plant import LEVELS
from bimaint.readers.formats.sheets import Sheet
from bimaint.readers.model_data.declarations import Declarations
from bimaint.readers.model_data.from_tables import lacking_fields, own_columns, read_own_columns
from bimaint.readers.plants.doubts import (
    ask_about_sheets,
    check_age_units,
    check_parameter_names,
    defaults_and_signs,
    note_defaults,
)
from bimaint.readers.plants.draft import Draft
from bimaint.readers.plants.rows import TableReader, holds_plant_data
from bimaint.readers.plants.sheets import sort_sheets
from bimaint.readers.sources import Format, Input
from bimaint.readers.tables.doubts import note_unread, question
from bimaint.readers.tables.finding import check_named_headers, find_tables, note_unread_sheets
from bimaint.readers.tables.headers import Rank
from bimaint.readers.tables.table import Table
from bimaint.readers.tables.unit_conversion import settle_units
from bimaint.readers.tables.vocabularies import PLANT


class PlantTables:
    def __init__(
        self,
        inputs: Sequence[Input],
        actions: Input | None,
        options: Format,
        declared: Declarations,
    ) -> None:
        self._decimal, self._declared = options.decimal, declared
        self._readers: list[TableReader] = []
        self.read: dict[Table, int] = {}
        """Each table, with the rank of its file."""
        self._related: list[Table] = []
        self._unrelated: list[Sheet] = []
        vocabulary = PLANT.adapted(options.columns, options.ignored, declared.headers)
        opened = [item for item in (*inputs, actions) if item and item.kind != "dat"]
        for item in opened:
            tables, unread, is_choice = find_tables(item, vocabulary, options)
            if item is actions:
                if not (tables := [table for table in tables if "action" in table]):
                    raise InputError(f"{item.label}: a table of actions needs the column action")
                note_unread_sheets(unread)
            elif is_choice:
                tables, related, unrelated = sort_sheets(tables, unread, vocabulary)
                self._related += related
                self._unrelated += unrelated
                note_unread_sheets([*(table.sheet for table in related), *unrelated])
            self.read |= dict.fromkeys(tables, item.rank)
            if item.kind == "workbook":  # --sheet is about the first
                options.sheets = []
        check_named_headers(options, [*self.read, *self._related])

    def add_to(self, draft: Draft, resources: Collection[str]) -> dict[str, str]:
        """Returns the units that the tables state."""
        of_plant = [t for t in self.read if holds_plant_data(t) or not own_columns(t)]
        readers = [TableReader(table, draft, resources, self._decimal) for table in of_plant]
        # The table with the most to say about a level comes first, and declares its members.
        self._readers = sorted(readers, key=lambda r: (r.depth, -len(r.table.columns)))
        for first, second in combinations(self._readers, 2):
            shared = (first.table.columns.keys() & second.table.columns.keys()) - set(LEVELS)
            if first.depth == second.depth and shared:
                raise InputError(
                    f"{first.table.label} and {second.table.label} both list "
                    f"{LEVELS[first.depth - 1]}s: choose with --sheet"
                )
        units = settle_units([reader.numbers for reader in self._readers])
        for reader in self._readers:
            reader.read()
        for reader in self._readers:
            reader.check_votes()
        for table, rank in self.read.items():
            read_own_columns(table, self._declared, self._decimal, rank)
        return units

    def question(self, draft: Draft, units: Mapping[str, str]) -> None:
        """Once the options are in: ask about what is not read, and state what is assumed."""
        # One fault for a column without a budget, not one for each of its cells.
        used = (field for record in draft.records.values() for field in record)
        for name in dict.fromkeys(field[1] for field in used if field[0] == "uses"):
            if ("resources", name) not in draft.records[()]:
                draft.lack_amount(name, draft.whole)
        unread = {table: table.unread() for table in (*self.read, *self._related)}
        own = lacking_fields(self._declared)
        usable = {reader.table: reader.fields for reader in self._readers}
        given = {field for table in self.read for field in table.columns}
        defaults, signs = defaults_and_signs(draft)
        for table, columns in unread.items():
            question(columns, usable.get(table, set()) - given | own)
            question(columns, defaults, signs)
        unasked = [t.sheet for t in self._related if not (t.questioned or t.vocabulary.ignored)]
        ask_about_sheets(draft, [*self._unrelated, *unasked])
        check_parameter_names(draft, usable)
        check_age_units(draft, [reader.numbers for reader in self._readers], units)
        for table in self.read:
            unsure = [f for f, rank in table.ranks.items() if rank > Rank.SURE and f not in LEVELS]
            if unsure:
                table.note(f"read {table.reading(unsure)}")
            note_unread(table)
            draft.has_unread_columns |= bool(unread[table])
        if self._readers:
            note_defaults(draft)
        draft.faults += [fault for table in self.read for fault in table.faults]
        for table in self._related:
            draft.faults += table.questioned.values()
