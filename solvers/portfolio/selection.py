"""Let the methods that accept a problem take turns at it.

They are asked in order of preference. One that pauses goes to the back of the queue, so no method
can spend the whole time limit while a later one would finish at once.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

from bimaint.errors import SolverError
from bimaint.solvers.base.method import Declined, Method
from bimaint.solvers.base.outcome import Outcome, Search
from bimaint.solvers.base.problem import Point, Problem
from bimaint.solvers.base.run import Run
from bimaint.solvers.methods import methods
from bimaint.solvers.presolve.restatement import Restatement


@dataclass(frozen=True)
class Turn:
    method: Method
    restated: Restatement
    search: Search


@dataclass(kw_only=True)
class Rota:
    family: str
    run: Run
    restated_for: Callable[[Method], Restatement]
    notes: list[str]
    """Gains a line for each method that is asked."""
    breakdowns: list[str]
    """Gains the text of each `SolverError`."""
    only_proving: bool = False
    start: Point | None = None
    """The best certified point so far, for the methods that are yet to be asked."""
    ask_further: bool = True
    """Cleared by the caller once later methods could add nothing. Paused ones still go on."""
    _skipped: set[str] = field(default_factory=set)
    _paused: deque[Turn] = field(default_factory=deque)

    def outcomes(self) -> Iterator[tuple[Turn, Outcome]]:
        """Each in the original problem's terms."""
        for turn in chain(self.accepting(), self._resumed()):
            try:
                outcome = turn.search()
            except Declined as reason:
                self.notes[-1] = f"{turn.method.name} declined: {reason}"
            except SolverError as fault:
                self._note_breakdown(turn.method, fault)
            else:
                self._skipped.update(outcome.skip)
                if outcome.resume is not None:
                    self._paused.append(replace(turn, search=outcome.resume))
                yield turn, turn.restated.restore(outcome)
            if self.run.stopped:
                return

    def accepting(self) -> Iterator[Turn]:
        for method in methods():
            if self._is_wanted(method) and (turn := self._ask(method)) is not None:
                yield turn
                if not self.ask_further:
                    return

    def _resumed(self) -> Iterator[Turn]:
        while self._paused:
            turn = self._paused.popleft()
            self.notes.append(f"{turn.method.name} resumed")
            yield turn

    def _is_wanted(self, method: Method) -> bool:
        return (
            self.family in ("auto", method.family)
            and (self.run.solver is None or self.run.solver in method.solvers)
            and (method.proves or not self.only_proving)
        )

    def _ask(self, method: Method) -> Turn | None:
        if method.name in self._skipped:
            self.notes.append(f"{method.name} skipped: it could add nothing")
            return None
        try:
            restated, run = self.restated_for(method), replace(self.run, start=None)
            # A leader that hears nothing from its followers cannot be hurt by their ties.
            if restated.problem.leader_ignores_replies:
                run = replace(run, pessimistic=False)
            _check_features(method, restated.problem, run)
            if self.start is not None and not restated.is_approximate:
                run = replace(run, start=restated.restate_point(self.start))
            search = restated.verdict or method.prepare(restated.problem, run)
        except Declined as reason:
            self.notes.append(f"{method.name} declined: {reason}")
        except SolverError as fault:
            self._note_breakdown(method, fault)
        else:
            self.notes.append(f"{method.name} accepted: {method.summary}")
            return Turn(method, restated, search)
        return None

    def _note_breakdown(self, method: Method, fault: SolverError) -> None:
        self.breakdowns.append(str(fault))
        self.notes.append(f"{method.name} broke down: {fault}")


def _check_features(method: Method, problem: Problem, run: Run) -> None:
    if run.pessimistic and not method.pessimistic:
        raise Declined("it cannot prove pessimistic answers")
    if problem.leader.complementarities and not method.complementarities:
        raise Declined(f"{problem.leader.complementarities[0].name} is a Complementarity")
    for follower in problem.followers:
        if follower.prices and not method.prices:
            raise Declined(f"the leader uses the price of {follower.prices[0][0].name}")
