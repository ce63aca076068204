"""SCIP's breakdowns, and what C libraries print."""

import os
import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from bimaint import Follower, SolverError, solve
from bimaint.solvers.backends.scip import Scip
from bimaint.solvers.backends.scip_program import NonlinearProgram
from bimaint.solvers.base.levels import analyse
from bimaint.solvers.base.run import Run
from bimaint.solvers.form.reading import read
from bimaint.solvers.methods import branch_and_cut


def too_much_for_its_lp_solver():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.f = f = Follower()
    f.y, f.z = pyo.Var(bounds=(0, 9e9)), pyo.Var(bounds=(0, 9e9))
    f.rows = pyo.ConstraintList()
    for a, b, c, limit in [(-7, 8, 2, -3), (-2, -7, 9, -5), (4, -8, 2, 4)]:
        f.rows.add(a * 1e9 * m.x + b * f.y + c * f.z <= limit * 1e9)
    f.goal = pyo.Objective(expr=5 * f.y - 9 * f.z)
    m.goal = pyo.Objective(expr=5e9 * m.x - 6 * f.y - 9 * f.z)
    return m


def test_a_breakdown_is_a_solver_error_and_prints_nothing(capfd):
    with pytest.raises(SolverError, match="SCIP broke down: error in LP solver"):
        branch_and_cut.METHOD.prepare(read(analyse(too_much_for_its_lp_solver())), Run())()
    result = solve(too_much_for_its_lp_solver())
    assert capfd.readouterr() == ("", "")
    replies = []
    for x in range(1, 10):
        rows, limits = [[8, 2], [-7, 9], [-8, 2]], [7 * x - 3, 2 * x - 5, 4 - 4 * x]
        if (reply := linprog([5, -9], rows, limits, bounds=(0, 9))).success:
            replies.append(5 * x - reply.x @ [6, 9])
    assert (result.status, result.objective) == ("optimal", pytest.approx(1e9 * min(replies)))


def test_a_coefficient_that_it_cannot_load_is_a_solver_error(capfd):
    program = NonlinearProgram([])
    with pytest.raises(SolverError, match="input data"):
        program.constrain(None, 1e20 * program.column(0, 1) - program.column(0, None), 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "cubic",
    [
        lambda x: x**3 - x,
        lambda x: x * x * x - x,
        lambda x: x * (x**2 - 1),
        lambda x: (x + 1) * (x - 1) * 2 * x / 2,
        lambda x: (x**2 + x / 2) ** 2 - x**4 - x**2 / 4 - x,
    ],
)
def test_no_odd_power_of_a_signed_variable_reaches_it(cubic, tmp_path):
    m, program = pyo.ConcreteModel(), NonlinearProgram([])
    m.x = pyo.Var(bounds=(-1, 2))
    program.add_variable(m.x)
    program.minimise(program.translate(cubic(m.x)))
    program.solve(Run(), 1e-5)
    assert program.proved_bound == pytest.approx(-2 / 27**0.5, abs=1e-4)
    program.scip.writeProblem(str(tmp_path / "p.cip"), trans=True, verbose=False)
    signs = {v.name: v.getLbGlobal() for v in program.scip.getVars(transformed=True)}
    bases = re.findall(r"\(([^()]*)\)\^3", (tmp_path / "p.cip").read_text())
    assert all(signs[base.strip("<>")] >= 0 for base in bases)


def test_its_ipopt_is_kept_from_metis():
    with open(Scip().scip.getParam("nlpi/ipopt/optfile")) as options:
        assert "mumps_pivot_order 0\n" in options.readlines()


@pytest.mark.skipif(os.name == "nt", reason="calls the C library by its POSIX name")
def test_only_c_level_output_is_muted():
    script = """
import ctypes, os, sys
from bimaint.solvers.backends.silence import silenced
print("before")
with silenced():
    with silenced():
        ctypes.CDLL(None).printf(b"buffered in C")
    os.write(2, b"unbuffered")
    print("from Python")
    print("progress", end="", file=sys.stderr)
os.write(1, b"after")
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("before\nfrom Python\nafter", "progress")
