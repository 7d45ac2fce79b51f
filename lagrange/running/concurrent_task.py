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
from lagrange.interfaces import Multipliers, Solution
from lagrange.linear.model import LinearModel
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import BY_HIGHS, cutoff_for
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
    is_slow: bool
    """Whether the decomposition is slow or weak, so that it has no claim to most of a shared core."""
    has_lp: Callable[[], bool]
    """Whether the run has solved the model's LP."""
    narrowed: Callable[[Multipliers, float, Clock], LinearModel | None]
    """Gives HiGHS's model with the fixings that some multipliers prove, for solutions below a cutoff."""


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
    """All else that the loop does, as the scheduler of a shared core sees it. A step lasts until HiGHS's next turn."""

    def __init__(self, best: BestKnown, meter: Meter, priority: Priority) -> None:
        self._best = best
        self._meter = meter
        self._priority = priority
        self.begin_step()

    @property
    def priority(self) -> Priority:
        return self._priority

    @property
    def is_ready(self) -> bool:
        return True

    @property
    def step_so_far(self) -> float:
        return self._meter.spent - self._began

    def begin_step(self) -> None:
        self._began = self._meter.spent
        self._cost_before = self._best.incumbent_cost

    def step(self) -> Step:
        """Report the step that the loop has taken."""
        cost = self._best.incumbent_cost
        gain = self._best.share_of_gap(self._cost_before - cost) if cost < math.inf else 0.0
        return Step(self.step_so_far, gain)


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
        self._turns = threading.Lock()
        self._decomposition = _Decomposition(
            best, clock.meter, CONCURRENT.slow_decomposition if concurrent.is_slow else Priority()
        )
        self._round_end = 0.0  # on the meter
        self._state = State.WORKING  # as far as the run has taken it in
        self._bound = -math.inf
        self._gap_at_fixing = math.inf
        self._known_cost = math.inf  # of the best solution that HiGHS has
        self._failure: Exception | None = None
        self._scheduler = Scheduler[Task]([self._decomposition, self], lambda: clock.meter.spent)

    @property
    def priority(self) -> Priority:
        best = self._best
        meter = self._clock.meter
        own_bound = max(self._stages.bound, best.standing.bound)
        if self._concurrent.is_slow and not (self._concurrent.has_lp() or self._bound > own_bound):
            return CONCURRENT.only_hope
        if best.incumbent is None:
            is_late = meter.spent >= CONCURRENT.late * meter.limit
            return CONCURRENT.before_a_solution if self._concurrent.is_slow or is_late else CONCURRENT.behind
        is_ahead = self._bound >= own_bound - 1e-9 * abs(own_bound)
        return CONCURRENT.ahead if is_ahead or self._concurrent.is_slow else CONCURRENT.behind

    @property
    def is_ready(self) -> bool:
        return self._state is State.WORKING

    def begin(self) -> None:
        """The decomposition gets a moment first, so that a small model has multipliers and needs no process."""
        needs_no_turns = self._place is not Place.SHARED_CORE or self._solve.state is not State.WORKING
        if needs_no_turns and not self._clock.meter.counts_work:
            self._timer.start()
        elif self._place is Place.SHARED_CORE and self._concurrent.is_slow:
            self._clock._share_core_with(self._give_way)

    def _give_way(self) -> None:
        """Take a turn within another task's step. The dual's start is spared, since it solves HiGHS's own LP."""
        if self._stages.bounder is None:
            self._decomposition.begin_step()
        elif self._decomposition.step_so_far >= PACE.turn and self._clock.meter.spent >= self._head_start:
            self._guarded(lambda: self._take_turns_if_due(decomposition_goes_on=True))

    def meet(self, decomposition_goes_on: bool) -> None:
        """Trade news with HiGHS, and give it the time that is its due. The loop calls this between its turns."""
        meter = self._clock.meter
        if self._failure is not None:
            raise self._failure
        if self._best.is_settled_here(self._gap) or (
            meter.spent < self._head_start and decomposition_goes_on
        ):
            return
        self._restart_if_fixings_pay()
        if self._place is Place.SHARED_CORE:
            self._take_turns_if_due(decomposition_goes_on)
        elif meter.counts_work:
            self._next_round_if_due()
        else:
            self._pass_on_incumbent()

    def _restart_if_fixings_pay(self) -> None:
        """HiGHS's tree is worth little while the dual has the better bound, so it is given up for enough fixings."""
        best = self._best
        guide = best.guide
        own_bound = self._stages.bound
        gap = best.incumbent_cost - own_bound
        is_due = (
            guide.settled
            and len(guide.primal)
            and 0 < gap < CONCURRENT.gap_between_fixings * self._gap_at_fixing
        )
        if (
            self._concurrent.is_slow
            or guide.rows
            or not (is_due and self.is_ready and own_bound > self._bound)
        ):
            return
        self._gap_at_fixing = gap
        cutoff = cutoff_for(best.incumbent_cost, self._gap, self._stages.current.relaxation)
        narrower = self._concurrent.narrowed(Multipliers(guide.multipliers), cutoff, self._clock)
        if (
            narrower is None
            or narrower._free_integers >= CONCURRENT.restart_share * self._solve.model._free_integers
        ):
            return
        self._timer.cancel()
        self._solve = self._solve.restarted(narrower, cutoff)
        self._known_cost = best.incumbent_cost  # The cutoff stands for it.
        if self._place is not Place.SHARED_CORE and not self._clock.meter.counts_work:
            self._listen()

    def _take_turns_if_due(self, decomposition_goes_on: bool) -> None:
        if not self._turns.acquire(
            blocking=False
        ):  # Checking HiGHS's solution may take a solve, which gives way.
            return
        try:
            meter = self._clock.meter
            self._scheduler.run(self._decomposition)
            end = meter.spent + CONCURRENT.longest_turn
            while self.is_ready and meter.spent < end and not self._clock.expired:
                if self._scheduler.next_task() is not self and decomposition_goes_on:
                    break
                self._scheduler.run(self)
            self._decomposition.begin_step()
        finally:
            self._turns.release()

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
        self._guarded(self._take_findings)

    def _guarded(self, work: Callable[[], object]) -> None:
        """Do some work in the middle of the loop's step, and cut that step short if the run is then over."""
        try:
            work()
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
        self._clock._share_core_with(None)
        counts_work = self._clock.meter.counts_work
        if counts_work and not self._best.within(self._gap):
            self._solve.hold(self._clock)
        self._solve.close()
        self._solve.on_news = lambda: None
        if not (counts_work and self._best.within(self._gap)):
            self._take_findings()
