"""The ascent on a thread of rank 0, with its blocks on a farm. It guesses the next point while the last blocks run.

For a guess, a block that has not answered counts with the best of its recent solutions, and a copy of the master is
told that. A guess only chooses a point. The real master, and the bound, get nothing but whole evaluations.
"""

import threading
from collections import deque
from contextlib import suppress
from queue import Full, Queue
from typing import Any, NamedTuple

import numpy as np

from bundle import ProximalBundle
from kernelkit.arrays import Vector
from lagrange.bounding.bounder import EASY_ROUNDS, EXACT, Bounder, BounderState
from lagrange.bounding.groups import Solved
from lagrange.bounding.separated_rows import RowChange
from lagrange.parallel.farm import Farm, Job
from lagrange.result import Status

DEPTH = 3  # points under way at once
ANSWERED = 0.7  # of the newest point's blocks, before the next is guessed
REMEMBERED = 8  # points, whose answers stand in for missing ones
FUTILE = 3  # steps that have taught the master nothing, after which its own points are evaluated
AHEAD = 2  # steps that the loop has yet to take in, at most


class Flight(NamedTuple):
    point: Vector
    job: Job
    """Its context is the multipliers and the surcharge."""


def repriced(solved: Solved, then: tuple[Vector, Vector], now: tuple[Vector, Vector]) -> Solved:
    """The same solution under other prices. It proves nothing there."""
    answer = solved.answer
    pieces = solved.pieces
    changes = []
    for amounts, places, old, new in zip(
        (answer.activity, answer.primal), (answer.rows, answer.columns), then, now, strict=True
    ):
        at: Any = slice(None) if places is None else np.asarray(places, np.int64)
        changes.append(np.zeros(0) if amounts is None else (new[at] - old[at]) * amounts)
    if pieces is not None:
        values = np.array(pieces.values, np.float64)
        for owners, change in zip(pieces[1:], changes, strict=True):
            np.add.at(values, owners[: len(change)], change)
        pieces = pieces._replace(values=values)
    value = answer.value + sum(float(change.sum()) for change in changes)
    return Solved(solved.block, answer._replace(value=value, bound=-np.inf), pieces)


class Leader(Bounder):
    """It has all coordinates, and solves only the easy blocks itself."""

    upper_bound = np.inf

    def lead(self, state: BounderState, farm: Farm) -> None:
        """Go on from this state."""
        self.restore(state)
        self._farm = farm
        self._flights = deque[Flight]()
        self._landed = deque[Flight](maxlen=REMEMBERED)
        self._steps = Queue[Any](AHEAD)
        self._ending = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def next_step(self) -> tuple[BounderState, Status | None]:
        """Wait for it."""
        if isinstance(step := self._steps.get(), Exception):
            raise step
        return step

    def close(self) -> None:
        self._ending = True
        self._thread.join()

    def _run(self) -> None:
        step: Any = None
        while self.status is None and not (self._ending or isinstance(step, Exception)):
            try:
                self.step(self.upper_bound)
                step = self.state(whole=True), self.status
            except Exception as error:
                step = error
            while not self._ending:
                with suppress(Full):
                    self._steps.put(step, timeout=0.02)
                    break

    def _change_coordinates(self, change: RowChange) -> None:
        super()._change_coordinates(change)
        self._drop_flights()

    def _drop_flights(self) -> None:
        while self._flights:
            self._farm.cancel(self._flights.pop().job)

    def _evaluate(self, point: Vector, refining: bool) -> bool:
        """The oldest point under way is told to the master. That is its own only if there was none."""
        if refining and self._refuted_by_easy(point):
            return False
        if not self._flights:
            self._launch(point)
        began = self._clock.elapsed
        self._await(self._flights[0].job)
        self._dual.blocks.seconds += self._clock.elapsed - began
        self._landed.append(flight := self._flights.popleft())
        answers = [flight.job.results.get(block) for block in self._hard]
        if all(answers) and (evaluation := self._dual.evaluate(flight.point, list(filter(None, answers)))):
            if isinstance(self._method, ProximalBundle):
                self._method.ask_at(flight.point)
            self._method.tell(evaluation)
            self._count()
        return True

    @property
    def _hard(self) -> list[int]:
        return (~self._dual.groups.easy).nonzero()[0].tolist()

    def _merge_if_due(self) -> None:
        """The easy blocks are then as the others, and the points under way lack their answers."""
        easy = self._dual.groups.easy
        super()._merge_if_due()
        if (easy != self._dual.groups.easy).any():
            self._drop_flights()

    def _refuted_by_easy(self, point: Vector) -> bool:
        """Ask only the easy blocks, and leave the point if they show the master's model of them to be wrong there."""
        dual = self._dual
        method = self._method
        if not (isinstance(method, ProximalBundle) and dual.groups.easy.any()):
            return False
        evaluation, complete = next(dual.in_waves(point, [dual.groups.easy]))
        if refuted := evaluation is not None and method.tell_some(evaluation, complete) < 1 - EXACT:
            method.skip()
        return refuted

    def _launch(self, point: Vector) -> None:
        query = self._dual.ask(point := point.copy())[0]
        self._flights.append(Flight(point, self._farm.submit(query[:2], ~self._dual.groups.easy)))

    def _await(self, job: Job) -> None:
        farm = self._farm
        flights = self._flights
        method = self._method
        guessing = isinstance(method, ProximalBundle) and method.futile_steps < FUTILE and bool(self._landed)
        while not (job.done or job.error or self._ending):
            newest = flights[-1].job
            due = 2 * farm.waiting <= farm.workers and len(newest.results) >= ANSWERED * newest.size
            if not (guessing and due and len(flights) < DEPTH) or self._clock.expired:
                farm.await_result()
                continue
            self._method = self._new_method(method.centre)
            try:
                self._method.restore({name: array.copy() for name, array in method.state().items()})
                guess = self._guess()
            finally:
                self._method = method
            if guess is not None:
                self._launch(guess)
            guessing = guess is not None
        if job.error is not None:
            raise job.error

    def _guess(self) -> Vector | None:
        """With a copy in the master's place."""
        method: Any = self._method
        for flight in self._flights:
            answers = [self._best_known(block, flight.job) for block in self._hard]
            if not all(answers) or self._proposal() is None:
                return None
            if (evaluation := self._dual.evaluate(flight.point, answers)) is None:
                return None
            method.ask_at(flight.point)
            method.tell(evaluation)
        return self._proposal()

    def _proposal(self) -> Vector | None:
        for left in range(EASY_ROUNDS, -1, -1):
            if (point := self._method.ask()) is None or not (left and self._refuted_by_easy(point)):
                break
        return point

    def _best_known(self, block: int, job: Job) -> Any:
        if block in job.results:
            return job.results[block]
        others = (flight.job for flight in (*self._landed, *self._flights))
        known = [
            repriced(solved, other.context, job.context)
            for other in others
            if (solved := other.results.get(block)) is not None
        ]
        return min(known, key=lambda solved: solved.answer.value, default=None)
