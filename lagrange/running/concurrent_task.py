"""HiGHS on the whole model, as a task beside the decomposition. Solutions pass both ways, and its bound counts."""

import math
import threading
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from kernelkit.arrays import Vector
from lagrange.clock import Clock, Meter
from lagrange.concurrent.messages import State
from lagrange.concurrent.whole_model import WholeModelSolve
from lagrange.errors import note
from lagrange.interfaces import Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import BY_HIGHS
from lagrange.running.best_known import BestKnown
from lagrange.running.priorities import CONCURRENT, PACE, round_length
from lagrange.running.scheduler import Priority, Scheduler, Step, Task
from lagrange.running.stages import Stages
from lagrange.settings import Settings


class Concurrent(NamedTuple):
    """What a front end gives the run, so that HiGHS can work beside it."""

    solve: WholeModelSolve
    to_run: Callable[[Vector, Clock], Solution]
    """Turns HiGHS's solution into one of the run."""
    from_run: Callable[[Vector], Vector]
    check_bounded: Callable[[Clock], None]
    """Raises if the model is unbounded. It is called if HiGHS says so."""
    is_favourite: bool = False
    """Whether the decomposition is slow or weak, so that HiGHS is the likelier to find a first solution."""


class Place(Enum):
    """Where HiGHS works, as one rank sees it. It is always on the last rank."""

    ELSEWHERE = auto()
    OWN_CORE = auto()
    OWN_RANK = auto()
    """The rank still takes part in the dual, but does not search."""
    SHARED_CORE = auto()

    @classmethod
    def in_team(cls, team: Team) -> "Place":
        if team.rank < team.size - 1:
            return cls.ELSEWHERE
        if team.cores > 1:
            return cls.OWN_CORE
        return cls.OWN_RANK if team.size > 1 else cls.SHARED_CORE


class _Decomposition(Task):
    """All else that the loop does, as the scheduler of a shared core sees it."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self.began = 0.0

    @property
    def is_ready(self) -> bool:
        return True

    def step(self) -> Step:
        """Report the step that the loop has taken since it `began`."""
        return Step(self._meter.spent - self.began)


class ConcurrentTask(Task):
    """On a shared core, a step is one turn of HiGHS. Elsewhere HiGHS works all the time."""

    def __init__(
        self,
        concurrent: Concurrent,
        place: Place,
        stages: Stages,
        best: BestKnown,
        settings: Settings,
        clock: Clock,
    ) -> None:
        self._concurrent = concurrent
        self._solve = concurrent.solve
        self._place = place
        self._stages = stages
        self._best = best
        self._gap = settings.gap
        self._clock = clock
        self._head_start = min(CONCURRENT.head_start, CONCURRENT.head_start_share * clock.meter.limit)
        self._timer = threading.Timer(self._head_start, self._listen)
        self._timer.daemon = True
        self._lock = threading.Lock()
        self._decomposition = _Decomposition(clock.meter)
        self._round_end = 0.0  # on the meter
        self._state = State.WORKING  # as far as the run has taken it in
        self._bound = -math.inf
        self._known_cost = math.inf  # of the best solution that HiGHS has
        self._failure: Exception | None = None
        self._scheduler = Scheduler[Task]([self._decomposition, self], lambda: clock.meter.spent)

    @property
    def priority(self) -> Priority:
        best = self._best
        if best.incumbent is None:
            is_late = self._clock.meter.spent >= CONCURRENT.late * self._clock.meter.limit
            return CONCURRENT.favourite if self._concurrent.is_favourite or is_late else CONCURRENT.behind
        own_bound = max(self._stages.bound, best.standing.bound)
        is_ahead = self._bound >= own_bound - 1e-9 * abs(own_bound)
        return CONCURRENT.ahead if is_ahead or self._concurrent.is_favourite else CONCURRENT.behind

    @property
    def is_ready(self) -> bool:
        return self._state is State.WORKING

    def begin(self) -> None:
        """The decomposition gets a moment first, so that a small model has multipliers and needs no process."""
        if self._place is not Place.SHARED_CORE and not self._clock.meter.counts_work:
            self._timer.start()

    def meet(self, decomposition_goes_on: bool) -> None:
        """Trade news with HiGHS, and give it the time that is its due. The loop calls this between its turns."""
        meter = self._clock.meter
        if meter.spent < self._head_start and decomposition_goes_on:
            return
        if self._place is Place.SHARED_CORE:
            self._take_turn_if_due(decomposition_goes_on)
        elif meter.counts_work:
            self._next_round_if_due()
        else:
            self._pass_on_incumbent()
        if self._failure is not None:
            raise self._failure

    def _take_turn_if_due(self, decomposition_goes_on: bool) -> None:
        meter = self._clock.meter
        self._scheduler.run(self._decomposition)
        end = meter.spent + CONCURRENT.longest_turn
        while self.is_ready and meter.spent < end and not self._clock.expired:
            if self._scheduler.next_task() is not self and decomposition_goes_on:
                break
            self._scheduler.run(self)
        self._decomposition.began = meter.spent

    def step(self) -> Step:
        meter = self._clock.meter
        began = meter.spent
        self._pass_on_incumbent()
        self._solve.take_turn(PACE.turn, self._clock)
        gain, work = self._take_findings()
        meter.charge(work)
        return Step(meter.spent - began, gain)

    def _next_round_if_due(self) -> None:
        """Where work is counted, news is traded only at the ends of rounds, so that the run repeats."""
        meter = self._clock.meter
        if meter.spent < self._round_end:
            return
        self._solve.hold(self._clock)
        self._take_findings()
        self._pass_on_incumbent()
        length = max(round_length(meter.spent), meter.spent - self._round_end)
        self._round_end = meter.spent + round_length(meter.spent)
        self._solve.resume(min(length, meter.left))

    def _listen(self) -> None:
        """Take in HiGHS's news from now on as it comes, since a step of the loop may be long."""
        self._solve.on_news = self._on_news
        self._pass_on_incumbent()
        self._solve.resume(math.inf)
        self._on_news()

    def _on_news(self) -> None:
        try:
            self._take_findings()
        except Exception as error:
            self._failure = error
        if self._failure is not None or self._best.is_settled_here(self._gap):
            self._clock._finish()

    def _pass_on_incumbent(self) -> None:
        incumbent = self._best.incumbent
        if incumbent is not None and incumbent.cost < self._known_cost:
            self._known_cost = incumbent.cost
            self._solve.suggest(self._concurrent.from_run(incumbent.values))

    def _take_findings(self) -> tuple[float, float]:
        """Hand in what HiGHS has found. Return the share of the gap that this closes, and the counted work."""
        with self._lock:
            findings = self._solve.take_findings()
            gain = self._take_solutions(findings.solutions) + self._take_bound(findings.bound)
            if findings.state is not self._state:
                self._take_end(findings.state)
            return gain, findings.work

    def _take_solutions(self, solutions: tuple[Vector, ...]) -> float:
        for x in solutions:
            solution = self._concurrent.to_run(x, self._clock)
            gain = self._best.offer(solution, BY_HIGHS)
            if gain:
                self._known_cost = min(self._known_cost, self._best.incumbent_cost, solution.cost)
                return gain
        return 0.0

    def _take_bound(self, bound: float) -> float:
        best = self._best
        if bound <= self._bound:
            return 0.0
        self._bound = bound
        if best.is_above_incumbent(bound):
            note("HiGHS's bound passes the cost of a verified solution, so it is not used")
            return 0.0
        gain = best.share_of_gap(bound - max(best.bound, best.proved))
        best.prove(bound)
        return gain

    def _take_end(self, state: State) -> None:
        self._state = state
        if state is State.UNBOUNDED:
            self._concurrent.check_bounded(self._clock)
        if state is State.FAILED:
            note("HiGHS has failed on the whole model, so the run goes on without it")

    def close(self) -> None:
        """End HiGHS's process, and take in its last news."""
        self._timer.cancel()
        counts_work = self._clock.meter.counts_work
        if counts_work and not self._best.within(self._gap):
            self._solve.hold(self._clock)
        self._solve.close()
        self._solve.on_news = lambda: None
        if not (counts_work and self._best.within(self._gap)):
            self._take_findings()
