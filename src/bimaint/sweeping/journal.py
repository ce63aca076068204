"""A sweep's results: in memory, and in a CSV file that is also its record for resuming."""

import csv
import io
import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bimaint.errors import InputError
from bimaint.files import check_writable, replacing
from bimaint.readers.tables.cells import name_in
from bimaint.sweeping.grid import label
from bimaint.sweeping.points import Point
from bimaint.sweeping.rows import FIGURES, MAPPINGS, NOT_RUN, Row, has_plan
from bimaint.writers import csv_text

if TYPE_CHECKING:
    import pandas as pd

_RESULTS = ("status", "message", *FIGURES, *MAPPINGS, "key")
_ADDED = ("termination", "values", "model_digest")
"""A file that was written without these columns stays without them."""
_ADVICE = "choose another output, or delete this file"


def spare_file(path: str | os.PathLike[str]) -> Path:
    """Holds the rows while `path` cannot be written, as when a spreadsheet has it open."""
    return Path(f"{os.path.splitext(path)[0]}.unsaved.csv")


class Journal:
    def __init__(self, points: list[Point], path: str | os.PathLike[str] | None) -> None:
        self.points, self.path = points, None if path is None else Path(path)
        self.by_key = {point.key: point for point in points}
        self.digests = {point.model_digest for point in points}
        self.columns = self.header = ["source", *points[0].values, *_RESULTS, *_ADDED]
        if len(set(self.columns)) < len(self.columns):
            raise InputError("a parameter of the grid has the name of a column of results")
        self.rows: dict[str, Row] = {}
        self.current: Path | None = None
        """The file that is up to date."""
        if self.path is not None:
            if self.path.suffix.lower() != ".csv":
                raise InputError(f"{self.path}: the name of a sweep's output must end in .csv")
            check_writable(self.path)
            for file in (self.path, spare_file(self.path)):
                if file.exists() and file.stat().st_size:
                    self._resume(file)
            self._rewrite()

    def record(self, point: Point, row: Row) -> None:
        if has_plan(self.rows.get(point.key, NOT_RUN)) and row["status"] in ("error", "limit"):
            return
        self.rows[point.key] = row | {"model_digest": point.model_digest}
        if self.current is not None:
            try:
                with self.current.open("a", encoding="utf-8", errors="replace", newline="") as file:
                    file.write(csv_text([self._line(point)]))
            except OSError:
                self._rewrite()

    def finish(self) -> "pd.DataFrame":
        self._rewrite()
        import pandas as pd

        frame = pd.DataFrame(map(self._cells, self.points), columns=self.columns)
        return frame.drop(columns=["key", "model_digest"]).astype(dict.fromkeys(FIGURES, float))

    def _cells(self, point: Point) -> dict[str, object]:
        row = self.rows.get(point.key, NOT_RUN)
        cells = {name: row.get(name) for name in (*_RESULTS, *_ADDED)}
        cells |= {name: label(value) for name, value in point.values.items()}
        return cells | {"source": point.source.name, "key": point.key}

    def _line(self, point: Point) -> list[object]:
        cells = map(self._cells(point).get, self.header)
        return [json.dumps(c, ensure_ascii=False) if isinstance(c, dict) else c for c in cells]

    def _rewrite(self) -> None:
        """To the output, or else to its spare file. If neither can be written, work goes on."""
        if self.path is None:
            return
        lines = [self._line(point) for point in self.points if point.key in self.rows]
        text = csv_text([self.header, *lines])
        # Without the mark, Excel takes UTF-8 for the local code page.
        content = text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")
        spare, faults, self.current = spare_file(self.path), [], None
        for file in (self.path, spare):
            try:
                with replacing(file) as scratch:
                    scratch.write_bytes(content)
            except InputError as error:
                faults.append(str(error))
            else:
                self.current = file
                break
        if not faults:
            with suppress(OSError):
                spare.unlink(missing_ok=True)
            return
        kept = f"The rows are kept in {spare}, and the same sweep moves them back"
        logging.getLogger("bimaint").warning(
            "%s. %s", faults[0], kept if self.current else "The rows are not being saved"
        )

    def _resume(self, path: Path) -> None:
        try:
            text = path.read_bytes().decode("utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        header, *lines = _parsed(text)
        header = list(map(name_in, header))
        if header not in (self.columns, self.columns[: -len(_ADDED)]):
            raise InputError(f"{path}: exists, and is not the output of this sweep: {_ADVICE}")
        if lines and not text.endswith("\n") and not self._is_whole(header, lines[-1]):
            lines.pop()  # The run was killed while writing it.
        if any(lines):
            self.header = header
        for number, line in enumerate(lines, 2):
            if not line:
                continue
            try:
                row = _row(dict(zip(header, line, strict=True)))
            except ValueError:
                raise InputError(f"{path}: row {number} is damaged: remove it") from None
            if not (fault := self._mismatch(row)):
                self.rows[row["key"]] = row
            elif row["status"] != "error":
                raise InputError(f"{path}: row {number} is for {fault}: {_ADVICE}")

    def _is_whole(self, header: list[str], line: list[str]) -> bool:
        if len(line) != len(header) or (key := line[header.index("key")]) not in self.by_key:
            return False
        return line[-1] in (key, self.by_key[key].model_digest)

    def _mismatch(self, row: Row) -> str:
        stored = row.get("model_digest") or ""
        point = self.by_key.get(row["key"])
        # A new release may reword a shipped model, so only its own digests are compared.
        release = stored.rpartition("/")[0]
        digests = self.digests if point is None else {point.model_digest}
        if stored not in digests and any(digest.startswith(f"{release}/") for digest in digests):
            return "another model, or for this one before its file was edited"
        return "other data, options or grid values" if point is None else ""


def _parsed(text: str) -> list[list[str]]:
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        return list(csv.reader(io.StringIO(text, newline=""))) or [[]]
    except csv.Error:
        return [[]]
    finally:
        csv.field_size_limit(limit)


def _row(cells: dict[str, str]) -> Row:
    row: Row = {"status": cells["status"], "message": name_in(cells["message"])}
    row |= {name: cells[name] for name in ("key", "termination", "model_digest") if cells.get(name)}
    row |= {name: _number(cells[name]) for name in FIGURES if cells[name]}
    return row | {n: json.loads(cells[n]) for n in (*MAPPINGS, "values") if cells.get(n)}


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdecimal() else float(text)
