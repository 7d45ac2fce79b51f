"""HiGHS as a task. A long solve runs on a thread of its own, and is held in its callback between its turns."""

import math
import threading
from collections.abc import Callable, Generator, Iterator

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Outcome, Solver, pausing_with
from lagrange.linear.model import LinearModel
from lagrange.result import BY_HIGHS
from lagrange.running.priorities import PACE


class _PausableCall:
    """A call on a thread of its own. A HiGHS solve within it runs only during a `turn`, and keeps its tree between."""

    def __init__(self, work: Callable[[], Outcome], clock: Clock) -> None:
        self._work = work
        self._clock = clock
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._turn_end = -math.inf
        self._is_paused = False
        self.has_ended = False
        self._outcome: Outcome | BaseException = RuntimeError("the call has not ended")

    def _run(self) -> None:
        try:
            with pausing_with(self._pause_if_due):
                self._outcome = self._work()
        except BaseException as error:
            self._outcome = error
        with self._changed:
            self.has_ended = True
            self._changed.notify_all()

    def _pause_if_due(self) -> None:
        """HiGHS's callback calls this."""
        with self._changed:
            if self._clock.meter.spent >= self._turn_end and not self._clock.expired:
                self._is_paused = True
                self._changed.notify_all()
                self._changed.wait_for(lambda: not self._is_paused)

    def _resume(self, turn_end: float) -> None:
        with self._changed:
            self._turn_end = turn_end
            self._is_paused = False
            self._changed.notify_all()

    def turn(self) -> None:
        """Let the call run for one turn. Under a time limit, one that is slow to pause runs on beside the caller."""
        self._resume(self._clock.meter.spent + PACE.turn)
        if self._thread.ident is None:
            self._thread.start()
        patience = None if self._clock.meter.counts_work else PACE.longest_silence
        with self._changed:
            self._changed.wait_for(lambda: self._is_paused or self.has_ended, patience)

    def finish(self) -> None:
        """Let the call run to its end."""
        self._resume(math.inf)
        self._thread.join()

    def outcome(self) -> Outcome:
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome


def meanwhile(search: Search, work: Callable[[], Outcome]) -> Generator[None, None, Outcome]:
    """Yield to the loop until `work`, which runs on a thread of its own, has its outcome."""
    call = _PausableCall(work, search.clock)
    try:
        call.turn()
        while not (call.has_ended or search.clock.expired):
            yield
            call.turn()
    finally:
        call.finish()
    return call.outcome()


def branch_and_bound(
    search: Search,
    model: LinearModel,
    decode: Callable[[Vector], Vector],
    *,
    exact: bool = True,
    seconds: float = math.inf,
    start: Vector | None = None,
    interior_point: bool = False,
) -> Iterator[None]:
    """Hand in HiGHS's solutions as they come, and its bounds too if the model is `exact`: the whole problem.

    With `interior_point`, that method solves the root's LP in place of simplex.
    """

    def offer(objective: float, x: Vector) -> None:
        search.offer(Solution(objective, decode(x)), BY_HIGHS if exact else "")

    def work() -> Outcome:
        solver = Solver(model, mip_rel_gap=0.0, random_seed=int(search.rng.integers(2**31 - 1)))
        if interior_point:
            solver.set_options(mip_lp_solver="ipm")
        prove = search.prove if exact else None
        outcome = solver.solve(search.clock, seconds, start=start, found=offer, proved=prove)
        if outcome.x is not None:
            offer(outcome.objective, outcome.x)
        if exact:
            search.prove(outcome.bound)
        return outcome

    yield from meanwhile(search, work)
