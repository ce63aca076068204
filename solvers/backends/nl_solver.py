"""Ipopt and Bonmin, as executables or embedded in casadi, always in a process that can be killed.

Neither solver keeps to its time limit while it sets up, and Bonmin prints whatever its options
say, so both run in a temporary folder with their output in a file.
"""

import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from bimaint.errors import InputError, SolverError
from bimaint.solvers.backends.installation import Installation
from bimaint.solvers.backends.milp import typed_options
from bimaint.solvers.backends.nl_program import NlProgram, Setting
from bimaint.solvers.backends.nl_search_path import environment, locate
from bimaint.solvers.base.run import Run
from bimaint.solvers.base.types import Floats

_CHILD = str(Path(__file__).with_name("nl_child.py"))
_SECONDS_TO_WIND_UP = 1.0
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found", "SUCCESS")
_ITERATIONS_OF_A_REQUEST, _ITERATIONS_OF_AN_EXECUTABLE = 8, 80
"""What each solve costs in itself. An executable does not tell how many it took."""
_FIRST_FAILURE_CODE = 200
"""Of AMPL's solve_result_num."""


@dataclass(frozen=True)
class LocalSolution:
    values: Floats | None
    """In the order of `NlProgram.variables`. Unless `converged`, merely the last iterate."""
    converged: bool
    message: str


def installation(name: str) -> Installation:
    return locate(name)


def check_settings(name: str, run: Run) -> None:
    """The solvers check their options as they start, so a tiny program is solved with them."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x**2)
    with local_solver(locate(name), program := NlProgram(model)) as solver:
        try:
            found = solver.solve(program.setting(), {}, Run(solver=name, options=run.options))
            complaint = found.message if "option" in found.message.lower() else ""
        except SolverError:
            complaint = solver.last_words()
    if complaint := re.sub(r".*\.cpp:\d+: ", "", complaint):
        raise InputError(f"{name} does not take the options {dict(run.options)}: {complaint}")


@contextmanager
def local_solver(installation: Installation, program: NlProgram) -> Iterator["LocalSolver"]:
    """Yield a solver for one program. Its process and files are gone on leaving."""
    with tempfile.TemporaryDirectory(prefix="bimaint-", ignore_cleanup_errors=True) as folder:
        solver = LocalSolver(installation, program, Path(folder))
        try:
            yield solver
        finally:
            solver.end_process()


class LocalSolver:
    def __init__(self, installation: Installation, program: NlProgram, folder: Path) -> None:
        self._installation = installation
        self._name = installation.name
        self._program = program
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        self._shown = 0
        self.iterations = 0
        """Those of all solves so far, as a measure of work that is the same in each run."""

    def solve(self, setting: Setting, options: Mapping[str, object], run: Run) -> LocalSolution:
        """`options` are Ipopt's, and Bonmin's own with the prefix "bonmin.".

        Raises:
            SolverError: the process ended without an answer.
        """
        if run.stopped:
            return LocalSolution(None, False, run.why_stopped)
        options = {"print_level": 5 if run.tee else 0, "sb": "yes", **options}
        if self._name == "bonmin":
            del options["print_level"]
            options |= {"bonmin.bb_log_level": int(run.tee), "bonmin.nlp_log_level": int(run.tee)}
        if run.solver == self._name:
            options |= typed_options(run.options)
        route = self._by_executable if self._installation.is_executable else self._embedded
        found = route(setting, options, run)
        if found is None:
            return LocalSolution(None, False, run.why_stopped)
        if found.values is None or not np.all(np.isfinite(found.values)):
            return LocalSolution(None, False, found.message)
        return LocalSolution(
            np.clip(found.values, *setting.bounds.T), found.converged, found.message
        )

    def end_process(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        self._signal(process, kill=True)
        process.wait()
        if process.stdin is not None:
            with suppress(OSError):
                process.stdin.close()

    def _by_executable(
        self, setting: Setting, options: dict[str, object], run: Run
    ) -> LocalSolution | None:
        from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

        if math.isfinite(run.remaining):
            limit = "max_cpu_time" if self._name == "ipopt" else "bonmin.time_limit"
            options[limit] = min(max(run.remaining, 0.01), float(str(options.get(limit, "inf"))))
        lines = "".join(f"{name} {value}\n" for name, value in options.items())
        (self._folder / f"{self._name}.opt").write_text(lines)
        (self._folder / "program.nl").write_text(self._program.text_with(setting), newline="\n")
        answer = self._folder / "program.sol"
        answer.unlink(missing_ok=True)
        command = [str(self._installation.path), "program.nl", "-AMPL"]
        if sys.platform == "linux":
            command = [sys.executable, "-I", "-S", _CHILD, str(os.getpid()), *command]
        self._start(command, run)
        self.iterations += _ITERATIONS_OF_AN_EXECUTABLE
        self._wait(lambda: False, run)
        assert self._process is not None
        code = self._process.poll()
        self.end_process()
        try:
            with answer.open() as file:
                read = parse_asl_sol_file(file)
        except Exception:  # absent or cut short; Pyomo's reader raises several kinds
            if run.stopped:
                return None
            if code == 0 and self._name == "bonmin":  # its way of saying that Ipopt gave up
                return LocalSolution(None, False, self.last_words())
            raise self._breakdown(code) from None
        values = np.array(read.primals) if read.primals else None
        message = " ".join(read.message.split())
        return LocalSolution(values, read.solve_code < _FIRST_FAILURE_CODE, message)

    def _embedded(
        self, setting: Setting, options: dict[str, object], run: Run
    ) -> LocalSolution | None:
        request = {
            "python_path": [os.path.abspath(folder) for folder in sys.path],
            "solver": self._name,
            "options": {name.removeprefix("bonmin."): value for name, value in options.items()},
            "integer": [flag and not setting.relaxed for flag in self._program.integer],
            "start": setting.start.tolist(),
            "bounds": setting.bounds.T.tolist(),
        }
        (self._folder / "request.json").write_text(json.dumps(request))
        answer = self._folder / "reply.json"
        answer.unlink(missing_ok=True)
        if self._process is None:
            (self._folder / "program.nl").write_text(self._program.text, newline="\n")
            self._start([sys.executable, "-P", _CHILD, str(os.getpid())], run)
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(b"\n")
        self._wait(answer.exists, run)
        code = self._process.poll()
        if run.stopped or code is not None:  # once interrupted, Bonmin refuses all further work
            self.end_process()
        if not answer.exists():
            if run.stopped:
                return None
            raise self._breakdown(code)
        reply = json.loads(answer.read_text())
        self.iterations += _ITERATIONS_OF_A_REQUEST + reply.get("steps", 0)
        values = None if reply["values"] is None else np.array(reply["values"], dtype=float)
        return LocalSolution(values, reply["status"] in _CONVERGED, reply["status"])

    def _start(self, command: list[str], run: Run) -> None:
        self._shown = 0
        with (self._folder / "log").open("wb") as log:
            try:
                self._process = subprocess.Popen(
                    command,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    cwd=self._folder,
                    env=environment(self._installation, run.threads),
                    start_new_session=True,  # Ctrl-C comes to us, and we pass it on
                )
            except OSError as fault:
                raise SolverError(f"{self._name} could not be started: {fault}") from None

    def _wait(self, answered: Callable[[], bool], run: Run) -> None:
        """Wait until it answers or ends. Once the run stops, it has a moment to give its point."""
        assert self._process is not None
        started, give_up = time.monotonic(), math.inf
        while self._process.poll() is None and not answered() and time.monotonic() < give_up:
            if run.stopped and math.isinf(give_up):
                give_up = time.monotonic() + _SECONDS_TO_WIND_UP
                # The Ipopt executable dies of SIGINT, so it is left to meet its own time limit.
                own_limit = self._name == "ipopt" and self._installation.is_executable
                if run.interrupt.is_set() or not own_limit:
                    self._signal(self._process, kill=False)
            time.sleep(min(0.02, 0.001 + (time.monotonic() - started) / 20))
            self._show_log(run)
            run.progress(f"{self._name} is searching")
        self._show_log(run)

    @staticmethod
    def _signal(process: "subprocess.Popen[bytes]", *, kill: bool) -> None:
        if process.poll() is not None:
            return
        if sys.platform == "win32":
            if kill:
                process.kill()
            return
        # The whole group, as an executable may be a script around the solver.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL if kill else signal.SIGINT)

    def _show_log(self, run: Run) -> None:
        if run.tee:
            with (self._folder / "log").open("rb") as log:
                log.seek(self._shown)
                self._shown += len(text := log.read())
            print(text.decode(errors="replace"), end="", flush=True)

    def last_words(self) -> str:
        lines = (self._folder / "log").read_text(errors="replace").strip().splitlines()
        return " ".join(" ".join(lines[-3:]).split())

    def _breakdown(self, code: int | None) -> SolverError:
        where = f"{self._name} ({self._installation.path})"
        said = self.last_words() or "it printed nothing"
        return SolverError(f"{where} ended with exit code {code} and no answer: {said}")
