"""Read the data of a model that has no plant in it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from bimaint.errors import InputError
from bimaint.model_file import ModelSpec
from bimaint.plant import ModelData
from bimaint.readers.faults import raise_faults
from bimaint.readers.model_data.checking import resolve
from bimaint.readers.model_data.declarations import Declarations
from bimaint.readers.model_data.from_dat import read_blocks
from bimaint.readers.model_data.from_tables import lacking_fields, read_own_columns
from bimaint.readers.settings import apply_settings
from bimaint.readers.sources import Format, dat_statements, open_all
from bimaint.readers.tables.doubts import note_unread, question
from bimaint.readers.tables.finding import check_named_headers, find_tables, note_unread_sheets
from bimaint.readers.tables.vocabularies import NO_PLANT


def read_model_data(
    model: ModelSpec,
    files: Sequence[str | os.PathLike[str]],
    values: Mapping[str, object] | None = None,
    **form: Any,
) -> ModelData:
    """The data of any AbstractModel, for `create_instance`.

    Args:
        model: Its file, or the model itself.
        files: .dat files and tables. A later one overrides an earlier one.
        values: Values by name, which override the files.
        **form: How tables are read, as `read_plant` takes it: `decimal`, `sheet` and so on.
    """
    options = Format(**form)
    declared, inputs = Declarations(model), open_all(list(files)) if files else []
    assert declared.file is not None
    if inputs and declared.file.model.is_constructed():
        cause = "a ConcreteModel holds its own data; only an AbstractModel reads them from a file"
        raise InputError(f"{inputs[0].label}: cannot be used: {cause}")
    vocabulary = NO_PLANT.adapted(options.columns, options.ignored, declared.components)
    read_blocks(dat_statements(inputs, options.encoding), declared, {}, {})
    tables = []
    for opened in (item for item in inputs if item.kind != "dat"):
        found = find_tables(opened, vocabulary, options)
        note_unread_sheets(found.unread)
        for table in found.tables:
            read_own_columns(table, declared, options.decimal, opened.rank)
        tables += found.tables
    check_named_headers(options, tables)
    apply_settings(values or {}, declared, None)
    for table in tables:
        question(table.unread(), lacking_fields(declared))
        note_unread(table)
    raise_faults(fault for table in tables for fault in table.faults)
    return resolve(declared, inputs[0].label if inputs else declared.file.name, {})
