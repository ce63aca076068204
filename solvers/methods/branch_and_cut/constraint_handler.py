"""The SCIP constraint handler that holds each follower to a best reply.

Branching alone would do: once a follower's linking columns are fixed, one row bounds its objective.
Every other cut only shortens the search.
"""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT

from bimaint.solvers.backends.scip import INFINITY
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.tolerances import SOLVER_FEASIBILITY
from bimaint.solvers.base.types import Floats, Indices
from bimaint.solvers.methods.branch_and_cut.bilevel import LinearBilevel
from bimaint.solvers.methods.branch_and_cut.incumbent import CheckedIncumbent
from bimaint.solvers.methods.branch_and_cut.intersection_cuts import Cut
from bimaint.solvers.methods.branch_and_cut.node import ScipNode, ScipRelaxation
from bimaint.solvers.methods.branch_and_cut.separation import Pruned, Separator

_Result: TypeAlias = object
"""A member of `SCIP_RESULT`."""

_LP_TOLERANCE = 2 * SOLVER_FEASIBILITY
_FARTHEST_GUESS = 1e9
_ROUNDS_AT_ROOT = 8
_ROUNDS_BELOW_ROOT = 1
_ROUNDS_AT_INTEGER_POINTS = 10
_GUESSES_PER_NODE = 0.05
_GUESSES_PER_SUCCESS = 3


def _callback(step: "Callable[[BestReplyHandler], _Result]") -> Callable[..., dict[str, _Result]]:
    """PySCIPOpt swallows exceptions, and SCIP would carry on as if the point were fine."""

    def guarded(self: "BestReplyHandler", *_: object) -> dict[str, _Result]:
        try:
            self.run.check()
            if (number := self.model.getCurrentNode().getNumber()) != self.node_number:
                self.node_number, self.rounds, self.enforcements = number, 0, 0
            try:
                result = step(self)
            except Pruned:
                result = SCIP_RESULT.CUTOFF
            if self.incumbent.cutoff < self.model.getObjlimit():
                self.model.setObjlimit(self.incumbent.cutoff)
        except BaseException as error:
            self._fail(error)
            result = self._give_up()
        return {"result": result}

    return guarded


class BestReplyHandler(pyscipopt.Conshdlr):
    def __init__(
        self,
        bilevel: LinearBilevel,
        incumbent: CheckedIncumbent,
        variables: list[pyscipopt.Variable],
        run: Run,
    ) -> None:
        self.bilevel, self.incumbent, self.originals, self.run = bilevel, incumbent, variables, run
        self.separators = [Separator(bilevel, f) for f in incumbent.value_functions]
        self.integers = np.flatnonzero(bilevel.integer)
        self.failure: BaseException | None = None
        self.undecided = math.inf
        """A lower bound on the nodes that were dropped without proof."""
        self.node_number, self.rounds, self.enforcements = -1, 0, 0
        # A row that the LP meets within its tolerance would bring the same point back for ever.
        self.most_value_cuts = _ROUNDS_AT_INTEGER_POINTS + 2 * len(self.separators)
        self.guesses_left = float(_GUESSES_PER_SUCCESS)
        self.suggestion: Floats | None = None

    def conslock(self, _constraint: object, kind: int, up: int, down: int) -> None:
        for variable in self.originals:
            self.model.addVarLocksType(variable, kind, up + down, up + down)

    def consinitsol(self, _constraints: object) -> None:
        self.relaxation = ScipRelaxation(self.model, self.originals, self.bilevel)

    def conscheck(
        self, _constraints: object, solution: Mapping[object, float], *_: object
    ) -> dict[str, _Result]:
        """Keep the best point that SCIP's heuristics have found in the relaxation."""
        try:
            point = np.array([solution[variable] for variable in self.originals])
            cost, kept = self.bilevel.cost, self.suggestion
            is_better = kept is None or cost @ point < cost @ kept
            if is_better and np.abs(point).max() < _FARTHEST_GUESS:
                self.suggestion = point
        except BaseException as error:
            self._fail(error)
        return {"result": SCIP_RESULT.INFEASIBLE}

    def _fail(self, error: BaseException) -> None:
        if self.failure is None or isinstance(self.failure, Stopped):
            self.failure = error
        self.model.interruptSolve()

    def _give_up(self) -> _Result:
        lower_bound = self.model.getCurrentNode().getLowerbound()
        self.undecided = min(self.undecided, -math.inf if lower_bound <= -INFINITY else lower_bound)
        return SCIP_RESULT.CUTOFF

    @_callback
    def conssepalp(self) -> _Result:
        """Separate the LP's point, which may be fractional."""
        self.rounds += 1
        if self.rounds > (_ROUNDS_BELOW_ROOT if self.model.getDepth() else _ROUNDS_AT_ROOT):
            return SCIP_RESULT.DIDNOTRUN
        if self.model.getLPSolstat() != pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
            return SCIP_RESULT.DIDNOTRUN
        node = ScipNode(self.relaxation)
        point = self.bilevel.rounded(node.point)
        self._guess(point)
        cuts, settled = [], True
        for separator in self.separators:
            if len(node.unfixed(separator.follower.linking)):
                cuts += separator.cuts(node, self.incumbent.cutoff)
                settled = False
            elif (reply := separator.ask(point)) is None:
                raise Pruned
            elif node.breaks(cut := separator.value_cut(reply)):
                cuts.append(cut)
        if settled and self.separators:
            self.incumbent.check_with_replies(point)
        return self._apply(cuts) if cuts else SCIP_RESULT.DIDNOTFIND

    def _guess(self, point: Floats) -> None:
        """Let the followers reply to a rounded point: now and then, and more while it pays."""
        self.guesses_left += _GUESSES_PER_NODE
        if self.guesses_left < 1:
            return
        if self.suggestion is not None:
            point, self.suggestion = self.bilevel.rounded(self.suggestion), None
        elif all(separator.has_learnt(point) for separator in self.separators):
            return
        before = self.incumbent.cost
        for separator in self.separators:
            separator.ask(point)
        self.incumbent.check_with_replies(point)
        self.incumbent.check(point)
        self.guesses_left -= 1
        if self.incumbent.cost < before:
            self.guesses_left += _GUESSES_PER_SUCCESS

    def _apply(self, cuts: list[Cut]) -> _Result:
        if any(self.relaxation.add_local_cut(cut) for cut in cuts):
            raise Pruned
        return SCIP_RESULT.SEPARATED

    @_callback
    def consenfolp(self) -> _Result:
        """The LP's point is integer within SCIP's tolerance."""
        if self.model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.UNBOUNDEDRAY:
            raise Stopped("the relaxation is unbounded, or nearly: give the variables bounds")
        self.enforcements += 1
        node, bilevel = ScipNode(self.relaxation), self.bilevel
        point = self.bilevel.rounded(node.point)
        self._prune(node)
        if (broken := bilevel.broken_rows(point, _LP_TOLERANCE)).any():
            return self._branch(node, point, bilevel.entry_column[broken[bilevel.entry_row]])
        for separator in self.separators:
            if (result := self._enforce_reply(separator, node, point)) is not None:
                return result
        self.incumbent.check(point, _LP_TOLERANCE)
        self._prune(node)
        return self._branch(node, point, self.integers)

    def _enforce_reply(self, separator: Separator, node: ScipNode, point: Floats) -> _Result:
        """Return None if the follower's part of the point is a best reply."""
        follower, incumbent = separator.follower, self.incumbent
        unfixed = node.unfixed(follower.linking)
        may_cut = len(unfixed) and self.enforcements <= _ROUNDS_AT_INTEGER_POINTS
        # Asking is dear, but it is what gives a first incumbent and cuts for the whole tree.
        spare_asking = may_cut and incumbent.solution is not None and not separator.is_binary
        if spare_asking and (cuts := separator.cuts(node, incumbent.cutoff)):
            return self._apply(cuts)
        reply = separator.ask(point)
        if separator.function.is_best_reply(point):
            return None
        incumbent.check_with_replies(point)
        self._prune(node)
        if reply is not None:
            cut = separator.global_cut(point, reply, incumbent.cutoff)
            if cut is not None and node.breaks(cut):
                self.relaxation.add_global_cut(cut)
                return SCIP_RESULT.CONSADDED
            if not len(unfixed) and self.enforcements <= self.most_value_cuts:
                return self._apply([separator.value_cut(reply)])
            if may_cut and (cuts := separator.cuts(node, incumbent.cutoff)):
                return self._apply(cuts)
        return self._branch(node, point, unfixed if len(unfixed) else follower.own)

    @_callback
    def consenfops(self) -> _Result:
        """SCIP could not solve the LP: only branching is left."""
        node = ScipNode(self.relaxation)
        if len(node.unfixed(self.integers)):
            return SCIP_RESULT.INFEASIBLE
        return self._branch(node, np.clip(0, node.lower, node.upper), self.integers)

    def _prune(self, node: ScipNode) -> None:
        if node.value > self.incumbent.cutoff:
            raise Pruned

    def _branch(self, node: ScipNode, point: Floats, suspects: Indices) -> _Result:
        """No cut is at hand: branch, on one of `suspects` if possible."""
        for columns in (np.intersect1d(suspects, self.integers), self.integers):
            if len(unfixed := node.unfixed(columns)):
                node.branch(unfixed[0])
                return SCIP_RESULT.BRANCHED
        self.incumbent.check(point)
        return SCIP_RESULT.CUTOFF if self.bilevel.integer.all() else self._give_up()
