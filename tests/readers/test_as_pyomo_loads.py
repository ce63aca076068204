"""Generated files, with every statement that we accept, must load as in `create_instance`."""

import random
from itertools import count, product
from pathlib import Path

import pyomo.environ as pyo
import pytest

from bimaint.readers import create_instance, read_model_data


def abstract_model():
    m = pyo.AbstractModel()
    m.size = pyo.Param(within=pyo.PositiveIntegers)
    m.chosen = pyo.Param(within=pyo.RangeSet(1, m.size))
    m.step = pyo.Param(within=pyo.RangeSet(0, 12, 3))
    m.by_number = pyo.Param(pyo.RangeSet(m.size), default=0)
    m.A, m.B = pyo.Set(), pyo.Set()
    m.LINKS = pyo.Set(within=m.A * m.B)
    m.NEAR = pyo.Set(m.A, within=m.B)
    m.p, m.q = pyo.Param(m.A, default=0), pyo.Param(m.A, default=0, mutable=True)
    m.home = pyo.Param(m.A, within=m.B)
    m.flag = pyo.Param(m.B, within=pyo.Boolean)
    m.gain = pyo.Param(m.A, m.B, default=0)
    m.flow = pyo.Param(m.LINKS)
    m.cube = pyo.Param(m.A, m.B, m.A, default=0)
    return m


def spaced(*parts):
    return " ".join(map(str, parts))


def lines(rows):
    return "".join(f"\n{spaced(*row)}" for row in rows)


class Files:
    """Writes one data set. Each method returns the ways of stating one part of it."""

    def __init__(self, seed):
        self.draw, self.numbers = random.Random(seed), count()
        self.a, self.b = self.names(), self.names()

    def names(self):
        pool = self.draw.choice([["pump", "fan", "V-1", "x_2", "K9"], [1, 2, 7, 10, 35]])
        return self.draw.sample(pool, self.draw.randint(2, 4))

    def value(self):
        return self.draw.choice([3, 0, -4, 12, 2.5, -0.125, "1e3", "2.5E-2", "+7"])

    def file(self, header, rows):
        suffix, gap = self.draw.choice(
            [("csv", ","), ("tab", "\t"), ("tab", " "), ("tab", "  \t ")]
        )
        path = Path(f"t{next(self.numbers)}.{suffix}")
        path.write_text("".join(gap.join(map(str, row)) + "\n" for row in [header, *rows]))
        return path

    def scalars(self):
        return [
            "param size := 4; param chosen := 3; param step := 9; param by_number := 1 5 4 2.5;",
            f"table size := 3; load {self.file([2], [])} format=param : chosen; param step := 0;",
        ]

    def members(self):
        return [
            f"set B := {spaced(*self.b)};",
            f"set B := {spaced(*(repr(name) for name in self.b))}; # quoted",
            f"load {self.file(['B'], zip(self.b))} format=set : B;",
            f"table B={{name}} : name := {spaced(*self.b)};",
        ]

    def columns(self):
        rows = [(a, self.value(), self.value()) for a in self.a]
        members, gaps = f"set A := {spaced(*self.a)};", [(a, p, ".") for a, p, _ in rows]
        return [
            f"param: A: p q := {lines(rows)};",
            f"{members} param: p q := {lines([rows[0], *gaps[1:]])};",
            f"{members} param p := {lines(row[:2] for row in rows)};",
            f"{members} param p default 6 := {spaced(*rows[0][:2])};",
            f"table A={{i}} p(A) q(A) : i p q := {lines(rows)};",
            f"{members} table columns=3 p(1)={{3}} q(1)={{2}} := {lines(rows)};",
            f"load {self.file(['i', 'p', 'q'], rows)} : A=[i] p q;",
            f"{members} load {self.file(['i', 'x', 'y'], rows)} : [i] p=y q=x;",
            f"{members} load {self.file(['i', 'p'], (r[:2] for r in rows))} : [i] p;",
        ]

    def pairs(self):
        links = self.draw.sample(list(product(self.a, self.b)), 3)
        rows = [(*link, self.value()) for link in links]
        tuples = spaced(*(f"({a},{b})" for a, b in links))
        marks = [(b, *("+" if (a, b) in links else "-" for a in self.a)) for b in self.b]
        return [
            f"set LINKS := {tuples}; param flow := {lines(rows)};",
            f"set LINKS := {lines(links)};",
            f"set LINKS := ({self.a[0]},*) {spaced(*self.b)};",
            f"set LINKS : {spaced(*self.a)} := {lines(marks)};",
            f"param: LINKS: flow := {lines(rows)};",
            f"table LINKS={{i,j}} flow(LINKS) : i j flow := {lines(rows)};",
            f"load {self.file(['i', 'j'], links)} format=set : LINKS;",
            f"load {self.file(['x', *self.a], marks)} format=set_array : LINKS;",
            f"load {self.file(['i', 'j', 'flow'], rows)} : LINKS=[i,j] flow;",
        ]

    def matrix(self):
        rows = [(a, *(self.draw.choice([self.value(), "."]) for _ in self.b)) for a in self.a]
        rows[0] = (self.a[0], *(self.value() for _ in self.b))  # Pyomo fails if all are dots
        across = list(zip(self.b, *(row[1:] for row in rows), strict=True))
        listed = [(a, b, self.value()) for a, b in product(self.a, self.b)]
        return [
            f"param gain : {spaced(*self.b)} := {lines(rows)};",
            f"param gain (tr) : {spaced(*self.a)} := {lines(across)};",
            f"param gain default 2 : {spaced(*self.b)} := {lines(rows)};",
            f"param gain := {lines(listed)};",
            f"param gain := [{self.a[0]},*] {lines((b, self.value()) for b in self.b)};",
            f"load {self.file(['x', *self.b], rows)} format=array : gain;",
            f"load {self.file(['x', *self.a], across)} format=transposed_array : gain;",
            f"load {self.file(['i', 'j', 'gain'], listed)} : [i,j] gain;",
        ]

    def others(self):
        a, b = self.a, self.b
        Path("more.dat").write_text(f"param home := {lines((i, b[-1]) for i in a)};")
        return [
            "include more.dat;",
            f"set NEAR[{a[0]}] := {spaced(*b)}; set NEAR[{a[1]}] := {b[0]};",
            f"param flag := {b[0]} True {b[1]} false; /* a\ncomment */",
            f"param cube := [*,{b[0]},*] {a[0]} {a[1]} 4 [{a[1]},*,*] {b[1]} {a[0]} 0.5;",
            "namespace unused { param size := 9; }",
        ]

    def text(self):
        parts = self.scalars, self.members, self.columns, self.pairs, self.matrix, self.others
        statements = [self.draw.choice(part()) for part in parts]
        return "\n".join(self.draw.choice([statements, ["data;", *statements, "end;"]])) + "\n"


def contents(instance):
    found = {}
    for members in instance.component_objects(pyo.Set):
        found |= {(members.name, index): list(part) for index, part in members.items()}
    for param in instance.component_objects(pyo.Param):
        found |= {(param.name, index): pyo.value(param[index]) for index in param}
    return found


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_we_load_what_pyomo_loads(first, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(first, first + 20):
        Path("data.dat").write_text(text := Files(seed).text())
        theirs = abstract_model().create_instance("data.dat")
        model = abstract_model()
        ours = create_instance(model, read_model_data(model, ["data.dat"]))
        assert contents(ours) == contents(theirs), text
