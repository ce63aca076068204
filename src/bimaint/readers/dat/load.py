"""Pyomo's `load` statement for CSV and .tab files, as the statement that it stands for."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from bimaint.readers.assumptions import assume, some
from bimaint.readers.dat.syntax import Statement, Token, unquoted
from bimaint.readers.formats.sheets import Row, Sheet, split_rows, text_sheet
from bimaint.validation import shown, suggestion

_FORMATS = ("set", "set_array", "param", "array", "transposed_array")
# The tokens after the colon, each followed by a line end: SET=[i,j] param param=column ...
_MAPPING = re.compile(r"(?:(?:(?P<set>.+)\n=\n)?\[\n(?P<index>(?s:.*?))\]\n)?(?P<rest>(?s:.*))")
_TARGET = re.compile(r"(.+)\n(?:=\n(.+)\n)?")


def loaded(statement: Statement, sets: Collection[str]) -> tuple[Statement, int | None]:
    """The `set` or `param` statement, with the table's rows for its lines.

    Also returns the number of entries in a row, where the statement has to agree with it.
    """
    assert statement.loads is not None
    file, text = statement.loads
    words = [unquoted(word) for word, _ in statement.head[1:]]
    options, mapping = words[: words.index(":")], words[words.index(":") + 1 :]
    layout = options[2] if options[:2] == ["format", "="] and len(options) == 3 else None
    if options and layout not in _FORMATS:
        raise statement.error(f"the only option of load is format={' or '.join(_FORMATS)}")
    parts = _MAPPING.fullmatch("".join(f"{word}\n" for word in mapping if word != ","))
    assert parts is not None
    index = (parts["index"] or "").splitlines()
    targets = {name: column or name for name, column in _TARGET.findall(parts["rest"])}
    if not targets or (layout not in (None, "param") and len(targets) > 1):
        raise statement.error("expected load FILE : SET=[COLUMN] PARAM PARAM=COLUMN ... ;")
    name, wanted = next(iter(targets)), [*index, *targets.values()]

    def score(sheet: Sheet) -> int:
        return len(sheet.rows[0][1]) - 1 if sheet.rows else 0

    label = str(file.path)
    rows = list(split_rows(label, text, " ", strict=False)) if file.path.suffix == ".tab" else []
    # Pyomo splits a .tab file at any blanks. If that gives no table, its names may hold spaces.
    widths = {len(cells) for _, cells in rows}
    if len(widths) != 1 or widths == {1}:
        rows = text_sheet(label, text, score).rows
    if not rows:
        raise statement.error(f"{label} holds no values")
    (top, header), body = rows[0], rows[1:]
    titles = [str(title) for title in header]
    while titles[-1] == "":
        titles.pop()
    for number, cells in body:
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            raise file.error(number, f"has {len(cells)} values under {len(titles)} headers")

    def made(keyword: str, head: Sequence[str], lines: list[Row], at: Sequence[int]) -> Statement:
        tokens = [_token(str(cells[column]), line) for line, cells in lines for column in at]
        heading = [(word, top) for word in head]
        return replace(statement, keyword=keyword, head=heading, body=tokens, values_in=file)

    every = range(len(titles))
    if layout in ("set_array", "array", "transposed_array"):
        if len(titles) < 2:
            raise file.error(
                top, "an array needs two or more columns, and as many values in each row"
            )
        head = [name, *["(tr)"] * (layout == "transposed_array"), ":"]
        head += [_token(title, top)[0] for title in titles[1:]]
        return made("set" if layout == "set_array" else "param", head, body, every), None
    if name in sets and len(targets) == 1:
        return made("set", [name], body, every), len(titles)
    if len(rows) == len(titles) == len(wanted) == 1:
        return made("param", [name], rows, every), 1
    for column in wanted:
        if titles.count(column) != 1:
            cause = "more than one" if column in titles else "no"
            hint = suggestion(column, titles) * (column not in titles)
            raise statement.error(f"{label} has {cause} column {shown(column)}{hint}")
    if unread := [title for title in titles if title not in wanted]:
        assume(label, f"columns not loaded: {some(unread)}", warn=False)
    head = [":", *([parts["set"], ":"] if parts["set"] else ()), *targets]
    return made("param", head, body, [titles.index(column) for column in wanted]), len(wanted)


def _token(cell: str, line: int) -> Token:
    """Quoted unless it is plain, so that no cell is taken for syntax."""
    if re.fullmatch(r"[\w.+-]*", cell):
        return cell or ".", line
    return '"' + cell.replace('"', '""') + '"', line
