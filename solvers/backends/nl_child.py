"""The process in which Ipopt or Bonmin runs. It is a script, and imports nothing of bimaint.

    nl_child.py PARENT_PID EXECUTABLE ARGUMENT...     become that executable
    nl_child.py PARENT_PID                            serve requests with casadi's solvers

The server answers each line on standard input by reading request.json and writing reply.json in
its working folder. Standard output is the solver's log.
"""

import json
import os
import signal
import sys
from typing import Any

_SET_PARENT_DEATH_SIGNAL = 1
_DENSE_ROW = 40


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
        if os.getppid() != parent:
            sys.exit(1)


class _Server:
    def __init__(self, request: dict[str, Any]) -> None:
        sys.path[:] = request["python_path"]
        import casadi

        self.casadi = casadi
        self.interrupted = False
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        read = casadi.NlpBuilder()
        read.import_nl("program.nl")
        whole = casadi.Function("whole", [casadi.vcat(read.x)], [read.f, casadi.vcat(read.g)])
        x = casadi.SX.sym("x", whole.numel_in(0))
        objective, rows = whole(x)
        self.program = {"x": x, "f": casadi.densify(objective), "g": casadi.densify(rows)}
        self.limits = {"lbg": read.g_lb, "ubg": read.g_ub}
        self.derivatives = {"jac_g": self._jacobian(x, self.program["g"])}
        self.watch = self._watch(x.numel(), rows.numel())
        self.solvers: dict[str, Any] = {}

    def _jacobian(self, x: Any, rows: Any) -> Any:
        """Dense rows apart: together with dense columns they would cost one sweep per variable."""
        casadi = self.casadi
        starts = casadi.jacobian_sparsity(rows, x).T.colind()
        dense = [starts[i + 1] - starts[i] > _DENSE_ROW for i in range(rows.numel())]
        order = sorted(range(len(dense)), key=dense.__getitem__)
        groups = order[: dense.count(False)], order[dense.count(False) :]
        if all(groups):
            stacked = casadi.vcat([casadi.jacobian(rows[group], x) for group in groups])
            jacobian = stacked[sorted(range(len(order)), key=order.__getitem__), :]
        else:
            jacobian = casadi.jacobian(rows, x)
        return casadi.Function("nlp_jac_g", [x, casadi.SX.sym("p", 0)], [rows, jacobian])

    def _watch(self, columns: int, rows: int) -> Any:
        """A callback that lets Ipopt hand back its iterate. Bonmin takes SIGINT by itself."""
        casadi, server = self.casadi, self
        sizes = {"x": columns, "lam_x": columns, "g": rows, "lam_g": rows, "f": 1}

        class Watch(casadi.Callback):  # type: ignore[name-defined]
            def get_n_in(self) -> Any:
                return casadi.nlpsol_n_out()

            def get_sparsity_in(self, place: int) -> Any:
                return casadi.Sparsity.dense(sizes.get(casadi.nlpsol_out(place), 0))

            def eval(self, _: Any) -> list[int]:
                return [int(server.interrupted)]

        watch = Watch()
        watch.construct("watch", {})
        return watch

    def _solver(self, name: str, options: dict[str, Any], integer: list[bool]) -> Any:
        key = json.dumps([name, options, any(integer)])
        if key not in self.solvers:
            own = {"discrete": integer} if name == "bonmin" else {"iteration_callback": self.watch}
            quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
            unwanted = {"calc_lam_p": False, "calc_lam_x": False, "calc_multipliers": False}
            settings = {name: options, **own, **quiet, **unwanted, **self.derivatives}
            solver = self.solvers[key] = self.casadi.nlpsol(name, name, self.program, settings)
            self.derivatives["hess_lag"] = solver.get_function("nlp_hess_l")
        return self.solvers[key]

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        solver = self._solver(request["solver"], request["options"], request["integer"])
        lower, upper = request["bounds"]
        try:
            found = solver(x0=request["start"], lbx=lower, ubx=upper, **self.limits)
        except RuntimeError as fault:  # Bonmin throws when Ipopt gives up on a node
            return {"status": str(fault).strip().splitlines()[-1], "values": None}
        stats = solver.stats()
        # Bonmin reports "no point" as a huge objective.
        exists = request["solver"] == "ipopt" or abs(float(found["f"])) < 1e49
        values = found["x"].nonzeros() if exists else None
        return {
            "status": stats["return_status"],
            "values": values,
            "steps": stats.get("n_call_nlp_hess_l", 0),
        }


def _serve() -> None:
    import ctypes

    server = None
    for _ in sys.stdin:
        with open("request.json", encoding="utf-8") as file:
            request = json.load(file)
        server = server or _Server(request)
        reply = server.answer(request)
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        sys.stdout.flush()
        with open("reply.part", "w", encoding="utf-8") as file:
            json.dump(reply, file)
        os.replace("reply.part", "reply.json")


if __name__ == "__main__":
    _die_with(int(sys.argv[1]))
    if len(sys.argv) > 2:
        os.execv(sys.argv[2], sys.argv[2:])
    _serve()
