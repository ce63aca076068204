"""The manual's code runs, its transcripts are true, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib
import pytest

from bimaint.solvers.methods import methods

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\s*```text\n(.*?)^```)?", re.M | re.S)
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
VARYING = re.compile(r"[\d.]+ s\s*$|(?<=^seconds) .*|(?<=^gap) .*")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def is_shown_as(shown, printed):
    """Compare two lines, but for timings, spacing, last digits and whatever "..." stands for."""
    shown, printed = (" ".join(VARYING.sub("", line).split()) for line in (shown, printed))
    pieces = NUMBER.split(shown)
    words = (re.escape(text).replace(re.escape("..."), ".*") for text in pieces[::2])
    match = re.fullmatch(NUMBER.pattern.join(words), printed)
    expected = pytest.approx([float(number) for number in pieces[1::2]], rel=1e-4, abs=1e-12)
    return bool(match) and [float(number) for number in match.groups()] == expected


def not_printed(shown, printed):
    """Return the first line of `shown` that `printed` lacks, or has in another order."""
    rest = iter(printed.splitlines())
    lines = (line for line in shown.splitlines() if line.strip() not in ("", "..."))
    return next((line for line in lines if not any(is_shown_as(line, p) for p in rest)), None)


def test_only_timings_and_last_digits_may_differ():
    shown = "status  optimal\nobjective 16\nmethod  milp on ..., 0.12 s\nseconds 1"
    printed = "status optimal\nobjective 15.9999999\nmethod milp on highs, 3.5 s\nseconds 0.2"
    assert not_printed(shown, printed) is None
    assert not_printed(shown, printed.replace("15.9999999", "15.99")) == "objective 16"
    assert not_printed(shown, printed.replace("optimal", "feasible")) == "status  optimal"
    assert not_printed("b\na", "a\nb") == "a"


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A `text` block that follows an example is its output."""
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    examples, names = EXAMPLE.findall(page.read_text("utf-8")), {"__name__": "example"}
    assert any("assert" in source or shown for source, shown in examples)
    for source, shown in examples:
        exec(compile(source, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert not_printed(shown, printed) is None, printed


@pytest.mark.parametrize("page", pages_with("console"))
def test_transcripts_match(page, tmp_path, monkeypatch, bimaint_command):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    for entry in re.split(r"^\$ bimaint ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, _, shown = entry.replace("\\\n", " ").partition("\n")
        run = bimaint_command(*shlex.split(command, comments=True))
        assert run.code in (0, 1) or shown, command
        assert not_printed(shown, run.out + run.err) is None, run.out + run.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme, pages = PAGES[0].read_text("utf-8"), (page.name for page in PAGES[1:])
    assert [name for name in pages if f"docs/{name}" not in readme] == ["index.md"]


def test_the_table_of_methods_is_complete():
    page = (ROOT / "docs" / "methods.md").read_text("utf-8")
    rows = re.findall(r"^\| \[?`(\w+)`\S* \| (exact|kkt|both) \|", page, re.M)
    assert rows == [
        (method.name, method.family) for method in {each.name: each for each in methods()}.values()
    ]


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *file.parent.relative_to(ROOT / folder).parts])
        for name, folder in settings["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])
