"""The statements of .dat files as blocks of rows, with those of a model's own data set apart."""

from collections.abc import Iterable, Mapping

from bimaint.errors import InputError
from bimaint.readers.dat.blocks import Block, Schema, tuple_size
from bimaint.readers.dat.syntax import Statement, unquoted
from bimaint.readers.faults import MAX_FAULTS_LISTED
from bimaint.readers.model_data.declarations import Declarations, Entry, Word

_BELOW_VALUES = -1_000_000
"""Added to the rank of a `default`, which gives way to a value from any file."""


def read_blocks(
    statements: Iterable[Statement],
    declared: Declarations,
    sets: Mapping[str, int],
    params: Mapping[str, int],
) -> list[Block]:
    """Parse every statement, and add what the model declares to its entries.

    `sets` and `params` are the other names that may occur, with their dimensions.
    """
    statements = list(statements)
    for statement in statements:
        if statement.keyword == "set" and (size := tuple_size(statement)):
            declared.widths[unquoted(statement.head[0][0])] = size
    schema = Schema(
        {**sets, **{name: declared.member_size(name) for name in declared.sets}},
        {**params, **{name: declared.index_size(name) for name in declared.params}},
        indexed_sets=[name for name in declared.sets if declared.index_size(name)],
        has_model=declared.file is not None and not declared.file.shipped,
    )
    blocks: list[Block] = []
    faults: list[str] = []
    for statement in statements:
        try:
            blocks += schema.blocks(statement)
        except InputError as error:
            faults += error.faults
        if len(faults) > MAX_FAULTS_LISTED:
            break
    # What a broken statement held would only be reported again, as missing.
    if faults:
        raise InputError(*faults[:MAX_FAULTS_LISTED])
    for block in blocks:
        add_entries(block, declared)
    return blocks


def add_entries(block: Block, declared: Declarations) -> None:
    file, size = block.statement.source, block.dimension
    rank = -block.statement.file.depth
    if (name := block.set_name) in declared.sets:
        members = [tuple(map(Word.typed, row[:size])) for row in block.rows]
        # A table may repeat a member of its index, for the sake of another column.
        members = list(dict.fromkeys(members)) if block.statement.keyword == "table" else members
        words = [word for member in members for word in member]
        place = (block.statement.file, block.statement.line, 0)
        entry = Entry(tuple(map(Word.typed, block.set_index)), words, place, rank, width=size)
        declared.entries[name].append(entry)
    for position, name in enumerate(block.params, start=size):
        if name not in declared.components:
            continue
        entries = declared.entries[name]
        if default := block.default:
            place = (file, default[1], 0)
            entries.append(Entry(None, [Word.typed(default)], place, rank + _BELOW_VALUES))
        for row in block.rows:
            if (token := row[position])[0] != ".":
                index = tuple(map(Word.typed, row[:size]))
                entries.append(Entry(index, [Word.typed(token)], (file, token[1], 0), rank))
