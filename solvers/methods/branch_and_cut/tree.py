"""Branch and cut for mixed-integer linear bilevel problems, in SCIP.

SCIP branches on the high-point relaxation: all levels' rows without the followers' optimality. A
constraint handler cuts off, or branches away from, points whose replies are not the best. The
scheme is that of Fischetti, Ljubić, Monaci and Sinnl, "A New General-Purpose Algorithm for
Mixed-Integer Bilevel Linear Programs", Operations Research 65(6), 2017.

SCIP never holds a solution. The incumbent is kept and checked outside, and SCIP only learns the
value to beat, so an exhausted tree is what it calls infeasible.
"""

import math

import pyscipopt

from bimaint.errors import InputError
from bimaint.solvers.backends.scip import Scip
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.constraint_handler import BestReplyHandler
from bimaint.solvers.methods.branch_and_cut.incumbent import CheckedIncumbent

_AFTER_ALL_OTHERS = -9_000_000
_DENSE_SHARE = 0.3
_ENTRIES_FOR_STRONG_BRANCHING = 1000
_FEW_LINKING_CHOICES = 2**12
_SETTINGS = {
    # These reason from the rows alone, and the rows are not the whole problem.
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/propfreq": -1,
    # The cuts are read off the LP, whose columns must stay the problem's own.
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "misc/scaleobj": False,
}


class ScipTree:
    """The search that improves the incumbent within a problem whose LP relaxation is bounded."""

    def __init__(self, bilevel: LinearBilevel, incumbent: CheckedIncumbent, run: Run) -> None:
        self._solver, self._run = Scip(), run
        scip, (variables, _) = self._solver.scip, self._solver.load(bilevel)
        _configure(scip, bilevel, variables)
        self._handler = BestReplyHandler(bilevel, incumbent, variables, run)
        scip.includeConshdlr(
            self._handler,
            "best_replies",
            "each follower's part is a best reply",
            enfopriority=_AFTER_ALL_OTHERS,
            chckpriority=_AFTER_ALL_OTHERS,
            sepafreq=1,
            needscons=False,
        )
        if math.isfinite(incumbent.cutoff):
            scip.setObjlimit(incumbent.cutoff)
        self.lower_bound = -math.inf
        """On the points not yet ruled out; infinite if none is left."""
        self.reason = ""
        """Why some are left, once the search has ended."""

    def search(self, work: float) -> bool:
        """Do this much work at most, and tell whether the search has ended."""
        verdict, failure = self._solver.optimize(self._run, work), self._handler.failure
        if failure is not None and not isinstance(failure, Stopped):
            raise failure
        searched = math.inf if verdict == "infeasible" else self._solver.bound
        self.lower_bound = min(searched, self._handler.undecided)
        self.reason = str(failure or "rounding errors left part of the search undecided")
        if verdict == "stopped" and not failure:
            self.reason = "SCIP reached a limit that the options set"
        return failure is not None or not self._solver.paused


def check_options(run: Run) -> None:
    for name in run.options:
        if name in _SETTINGS or name.startswith("presolving/"):
            raise InputError(f"branch and cut is exact only with its own setting of {name}")


def _configure(
    scip: pyscipopt.Model, bilevel: LinearBilevel, variables: list[pyscipopt.Variable]
) -> None:
    settings = pyscipopt.SCIP_PARAMSETTING
    entries = len(bilevel.entry_value)
    # On dense rows, SCIP's own cuts, heuristics and strong branching cost more than they save.
    dense = entries > _DENSE_SHARE * len(bilevel.cost) * len(bilevel.row_lower)
    scip.setPresolve(settings.OFF)
    effort = settings.OFF if dense else settings.FAST
    scip.setSeparating(effort)
    scip.setHeuristics(effort)
    scip.setParams(_SETTINGS)
    # SCIP's cuts stay at the root.
    for name, frequency in scip.getParams().items():
        separates = name.startswith("separating/") and name.endswith("/freq")
        if (separates or name.endswith("/sepafreq")) and frequency > 0:
            scip.setParam(name, 0)
    if dense and entries > _ENTRIES_FOR_STRONG_BRANCHING:
        scip.setParam("branching/pscost/priority", 100_000)
    for follower in bilevel.followers:
        # Once these are fixed, one solve of the follower settles the node.
        spans = (bilevel.upper - bilevel.lower)[follower.linking]
        if math.prod((spans + 1).tolist()) <= _FEW_LINKING_CHOICES:
            for column in follower.linking:
                scip.chgVarBranchPriority(variables[column], 1)
