"""Split a Pyomo .dat file into statements, following `include` and `load`, running nothing.

Pyomo's own parser keeps neither line numbers nor names as typed (007 becomes 7).
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bimaint.errors import InputError
from bimaint.readers.assumptions import assume
from bimaint.readers.formats.text import MAX_FILE_BYTES, decode, read_bytes
from bimaint.validation import shown, suggestion

MAX_FILES = 100

Token = tuple[str, int]
"""The text, with its quotes if it has any, and the line."""

_TOKEN = re.compile(
    r"""(?:[^\s,;:=()\[\]{}\#"'*/]|/(?!\*))++
    | \n | := | \(tr\) | \#[^\n]* | /\*.*?(?:\*/|\Z)
    | "(?:[^"\n]|"")*+" | '(?:[^'\n]|'')*+' | \S""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = ("set", "param", "table", "include", "load", "data", "end")
_REFUSED = ("import", "store")
_LOADABLE = (".csv", ".tab", ".tsv", ".txt")
_DATABASE_OPTIONS = {"using", "query", "driver", "database", "table", "user", "password"}
# Only a structure is long enough to need several lines; elsewhere an open quote is a slip.
_STRUCTURE = re.compile(r"""\bstructure\s*:=\s*("(?:[^"]|"")*+"|'(?:[^']|'')*+')(?=\s*;)""")


@dataclass(frozen=True)
class DatFile:
    path: Path
    depth: int
    """How many `include` statements lead here. A file overrides those of greater depth."""

    def describe(self, row: int, column: int) -> str:
        return f"{self.path}: line {row}" if row else str(self.path)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.describe(line, 0)}: {cause}")


SETTINGS = DatFile(Path("--set"), -10_000_000)
"""Values that are given by name are read as a file with no lines, which overrides all others."""


@dataclass(frozen=True)
class Statement:
    """`keyword head := body ;`"""

    file: DatFile
    line: int
    keyword: str
    head: list[Token]
    body: list[Token]
    loads: tuple[DatFile, str] | None = None
    """The table that a `load` statement names, and its text."""
    values_in: DatFile | None = None

    @property
    def source(self) -> DatFile:
        """The file that the lines of the body's tokens refer to."""
        return self.values_in or self.file

    def error(self, cause: str) -> InputError:
        return self.file.error(self.line, cause)


def unquoted(text: str) -> str:
    quote = text[:1]
    if quote in "\"'" and text[1:].endswith(quote):
        return text[1:-1].replace(2 * quote, quote)
    return text


def statements(file: DatFile, data: bytes, encoding: str | None) -> Iterator[Statement]:
    """The `set`, `param`, `table` and `load` statements of a file and of those that it includes."""
    folder = Path(os.path.realpath(file.path.parent))
    included, sizes = {os.path.realpath(file.path)}, [len(data)]

    def text_of(statement: Statement, path: Path) -> str:
        sizes.append(len(content := read_bytes(path)))
        if len(sizes) > MAX_FILES or sum(sizes) > MAX_FILE_BYTES:
            limit = f"{MAX_FILES} files and {MAX_FILE_BYTES // 10**6} MB"
            raise statement.error(f"the included files pass the limit of {limit} in all")
        return decode(content, path, encoding)

    def walk(file: DatFile, text: str) -> Iterator[Statement]:
        for statement in _split(file, _tokens(file, text)):
            if statement.keyword == "load":
                _check_load(statement)
                path = _named_file(statement, folder)
                yield replace(statement, loads=(replace(file, path=path), text_of(statement, path)))
            elif statement.keyword == "include":
                if len(statement.head) != 1 or statement.body:
                    raise statement.error("include takes one file name")
                if os.path.realpath(path := _named_file(statement, folder)) in included:
                    raise statement.error(f"{path} is included twice, or includes itself")
                included.add(os.path.realpath(path))
                yield from walk(DatFile(path, file.depth + 1), text_of(statement, path))
            else:
                yield statement

    return walk(file, decode(data, file.path, encoding))


def _check_load(statement: Statement) -> None:
    words = [text for text, _ in statement.head]
    if ":" not in words[1:] or statement.body:
        raise statement.error("expected load FILE : SET=[COLUMN] PARAM PARAM=COLUMN ... ;")
    is_table = Path(unquoted(words[0])).suffix.lower() in _LOADABLE
    if not is_table or _DATABASE_OPTIONS.intersection(words[1 : words.index(":")]):
        cause = "a database, a workbook or another source is not allowed; save the table as CSV"
        raise statement.error(f"load reads only .csv and .tab files: {cause}")


def _named_file(statement: Statement, folder: Path) -> Path:
    name = unquoted(statement.head[0][0])
    # Pyomo looks in the working folder only; beside the including file is what people expect.
    for target in (statement.file.path.parent / name, Path(name)):
        if Path(os.path.realpath(target)).is_relative_to(folder) and os.path.isfile(target):
            return target
    cause = f"no such file in {folder} or a folder below it"
    raise statement.error(f"{statement.keyword} {shown(name)}: {cause}")


def one_line(text: str) -> str:
    return " ".join(line.strip() for line in text.splitlines())


def _joined(match: re.Match[str]) -> str:
    """The line ends move behind the closing quote, so later lines keep their numbers."""
    return match[0].removesuffix(match[1]) + one_line(match[1]) + "\n" * match[1].count("\n")


def _tokens(file: DatFile, text: str) -> list[Token]:
    tokens = []
    line = 1
    text = _STRUCTURE.sub(_joined, text) if "structure" in text else text
    for token in _TOKEN.findall(text):
        if token[0] not in "\n#/\"'":
            tokens.append((token, line))
        elif token == "\n":
            line += 1
        elif token.startswith("/*"):
            if not token[2:].endswith("*/"):
                raise file.error(line, "the comment that opens with /* is never closed")
            line += token.count("\n")
        elif token in ("'", '"'):
            raise file.error(line, f"the quote {token} is not closed on its line")
        elif token[0] != "#":
            tokens.append((token, line))
    return tokens


def _split(file: DatFile, tokens: list[Token]) -> Iterator[Statement]:
    texts = [text for text, _ in tokens]
    start = 0
    while start < len(tokens):
        keyword, line = tokens[start]
        if keyword == ";":
            start += 1
            continue
        if keyword == "namespace":
            start = _after_namespace(file, tokens, start)
            continue
        if keyword in _REFUSED:
            cause = "it can reach other files and databases; put the data in this file or a table"
            raise file.error(line, f"the {keyword} statement is not allowed: {cause}")
        if keyword not in _KEYWORDS:
            hint = suggestion(keyword, _KEYWORDS)
            raise file.error(line, f"a statement cannot begin with {shown(keyword)}{hint}")
        try:
            end = texts.index(";", start)
        except ValueError:
            raise file.error(line, f"this {keyword} statement does not end with ';'") from None
        words = texts[start:end]
        if words.count(":=") > 1 or (keyword in ("data", "end") and len(words) > 1):
            raise file.error(line, f"this {keyword} statement lacks its ';' before the next one")
        if keyword in ("set", "param", "table") and ":=" not in words[2:]:
            raise file.error(line, f"expected a name and ':=' after {keyword}")
        middle = start + words.index(":=") if ":=" in words else end
        if keyword not in ("data", "end"):
            head, body = tokens[start + 1 : middle], tokens[middle + 1 : end]
            yield Statement(file, line, keyword, head, body)
        start = end + 1


def _after_namespace(file: DatFile, tokens: list[Token], start: int) -> int:
    line = tokens[start][1]
    depth = 0
    for index in range(start, len(tokens)):
        depth += {"{": 1, "}": -1}.get(tokens[index][0], 0)
        if depth == 0 and tokens[index][0] == "}":
            assume(file.describe(line, 0), "the namespace is skipped, as in Pyomo")
            return index + 1
    raise file.error(line, "this namespace is never closed with '}'")
