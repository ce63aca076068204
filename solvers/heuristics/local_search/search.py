"""Descend by combined moves, and start again near the best point whenever that stops gaining."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from bimaint.solvers.backends.milp import auxiliary
from bimaint.solvers.base.run import Run, Stopped
from bimaint.solvers.base.symbols import Point
from bimaint.solvers.base.tolerances import SOLVER_ZERO
from bimaint.solvers.form.model import Form
from bimaint.solvers.heuristics.local_search.landscape import Landscape, State
from bimaint.solvers.heuristics.local_search.master import (
    FEW_MOVES,
    Moves,
    combined,
    within_linear_rows,
)
from bimaint.solvers.heuristics.local_search.moves import Block

_DRAWS_PER_COLUMN, _MOST_CELLS = 12, 200_000
_MOVES_PER_STEP = 2500
_REPLIES_PER_BLOCK = 24
"""How many of a block's moves are tried in a step, if followers have to reply to each.

The first steps try fewer, so that a plan comes early."""
_PATIENCE = 3
"""This many steps without a gain end a descent."""
_MOST_IDLE_STEPS, _MOST_STEPS = 100, 2000
_WORTH_WAITING = 1e-4


class LocalSearch:
    def __init__(self, form: Form, run: Run) -> None:
        """Raises `Declined` for a form that it cannot search."""
        self._run, self._whole = auxiliary(run), form
        self._landscape = landscape = Landscape(form, self._run)
        self._form, self._random = landscape.form, np.random.default_rng(0)
        self._block = cache(lambda number: Block(self._form, landscape.blocks[number]))
        self.best: State | None = None
        """The best feasible point so far."""
        self.steps_done = self.idle_steps = 0
        """In all, and since the last gain that was worth waiting for."""
        self._pieces = self._work()

    def advance(self) -> None:
        """Do a small piece of work. There is always more, also after it has raised `Stopped`."""
        try:
            next(self._pieces)
        except Stopped:
            self._pieces = self._work()
            raise

    @property
    def is_stale(self) -> bool:
        """Whether more work is unlikely to pay."""
        searched = sum(map(len, self._landscape.blocks))
        patience = min(10 + 2 * searched, _MOST_IDLE_STEPS) if searched else 2
        return self.idle_steps > patience or self.steps_done > _MOST_STEPS

    def consider(self, point: Point, near: State | None = None) -> State | None:
        """Evaluate a choice of the leader, with the replies and the linear columns fitted to it."""
        landscape = self._landscape
        state = landscape.state_at(point, near)
        if state and (is_real := landscape.is_free & ~self._form.integer).any():
            point, _ = combined(self._form, state, is_real, [], 0, self._run)
            state = landscape.state_at(point, state)
        if state and not state.rank.violation and (not self.best or _gains(state, self.best)):
            if not self.best or _gains(state, self.best, _WORTH_WAITING):
                self.idle_steps = 0
            self.best = state
        return state

    def _work(self) -> Iterator[None]:
        for start in self._starts():
            state, most, failures = self.consider(start, self.best), math.inf, 0
            self.idle_steps += 1
            yield
            while state and failures < _PATIENCE:
                blocks: list[Moves] = []
                yield from self._collect(blocks, state, FEW_MOVES if failures else _MOVES_PER_STEP)
                is_free = self._landscape.is_free
                point, made = combined(self._form, state, is_free, blocks, most, self._run)
                self.steps_done += 1
                self.idle_steps += 1
                new = self.consider(point, state)
                if new and _gains(new, state):
                    state, most, failures = new, 2 * most, 0
                elif made > 1:  # The moves' effects did not add up.
                    most = made // 2
                else:
                    most, failures = 2 * most, failures + 1
                yield

    def _starts(self) -> Iterator[Point]:
        form, random = self._form, self._random
        point = np.clip(0.0, form.lower, form.upper)
        if self.best:
            yield self.best.point
        # The followers' rows are needed only if the leader's alone lead to no reply.
        for rows in form, self._whole:
            if not self.best and (found := within_linear_rows(rows, self._run)) is not None:
                yield found
        while True:
            # Without a feasible point, it wanders further and further.
            point = self.best.point.copy() if self.best else point
            count = len(self._landscape.blocks)
            for number in random.permutation(count)[: random.integers(1, 3 + count // 4)]:
                block = self._block(number)
                for _ in range(random.integers(1, 4)):
                    if len(settings := block.moves(point, _PATIENCE, random)):
                        point[block.columns] = settings[0]
            yield point

    def _collect(self, blocks: list[Moves], state: State, most: int) -> Iterator[None]:
        """Draw and evaluate the moves of as many blocks as one step takes."""
        landscape, count = self._landscape, 0
        for number in self._random.permutation(len(landscape.blocks)):
            block = self._block(number)
            draws = min(_DRAWS_PER_COLUMN * len(block.columns), _MOST_CELLS // len(block.columns))
            settings = block.moves(state.point, draws, self._random)
            if (count := count + len(settings)) > most and blocks:
                break
            if landscape.groups:
                settings = settings[: min(4 * (1 + self.steps_done), _REPLIES_PER_BLOCK)]
            trials = np.tile(state.point, (len(settings), 1))
            trials[:, block.columns] = settings
            yield from landscape.put_replies(trials, state)
            effects, is_defined = landscape.effects(trials, state)
            blocks.append(Moves(block.columns, settings[is_defined], effects))
            yield


def _gains(new: State, old: State, least: float = SOLVER_ZERO) -> bool:
    for one, other in zip(new.rank, old.rank, strict=True):
        if not math.isclose(one, other, rel_tol=least):
            return one < other
    return False
