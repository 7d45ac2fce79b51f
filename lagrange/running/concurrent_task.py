"""HiGHS on the whole model, as a task beside the decomposition: where it runs, and when."""

import math
import threading
from collections.abc import Callable
from enum import Enum, auto

from lagrange.clock import Clock, Meter
from lagrange.concurrent.messages import State
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Gap
from lagrange.running.best_known import BestKnown
from lagrange.running.highs_exchange import Concurrent, HighsExchange
from lagrange.running.priorities import CONCURRENT, PACE, round_length
from lagrange.running.scheduler import Priority, Scheduler, Step, Task
from lagrange.running.stages import Stages
from lagrange.settings import Settings

HIGHS_TOLERANCE = 1e-6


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
        self._exchange = HighsExchange(concurrent, stages, best, settings._gap, clock)
        self._place = place
        self._stages = stages
        self._best = best
        self._gap = settings._gap
        self._clock = clock
        self._head_start = min(CONCURRENT.head_start, CONCURRENT.head_start_share * clock.meter.limit)
        self._timer = threading.Timer(self._head_start, self._listen)
        self._timer.daemon = True
        self._turns = threading.Lock()
        self._decomposition = _Decomposition(
            best, clock.meter, CONCURRENT.slow_decomposition if concurrent.is_slow else Priority()
        )
        self._round_end = 0.0  # on the meter
        self._failure: Exception | None = None
        self._scheduler = Scheduler[Task]([self._decomposition, self], lambda: clock.meter.spent)

    @property
    def priority(self) -> Priority:
        best = self._best
        meter = self._clock.meter
        own_bound = max(self._stages.bound, best.standing.bound)
        if self._concurrent.is_slow and not (self._concurrent.has_lp() or self._exchange.bound > own_bound):
            return CONCURRENT.only_hope
        if best.incumbent is None:
            if meter.spent >= CONCURRENT.late * meter.limit:
                return CONCURRENT.late_without_a_solution
            return CONCURRENT.before_a_solution if self._concurrent.is_slow else CONCURRENT.behind
        is_ahead = self._exchange.bound >= own_bound - 1e-9 * abs(own_bound)
        return CONCURRENT.ahead if is_ahead or self._concurrent.is_slow else CONCURRENT.behind

    @property
    def is_ready(self) -> bool:
        return self._exchange.state is State.WORKING

    @property
    def goes_on(self) -> bool:
        """Whether HiGHS has no verdict yet."""
        return self._exchange.state in (State.WORKING, State.OUT_OF_TIME)

    @property
    def is_out_of_nodes(self) -> bool:
        return self._exchange.state is State.OUT_OF_NODES

    @property
    def has_solved(self) -> bool:
        """Whether HiGHS has ended, with a gap that only its tolerances keep open."""
        return self._exchange.state is State.SOLVED and self._best.within(Gap(HIGHS_TOLERANCE))

    def begin(self) -> None:
        """The decomposition gets a moment first, so that a small model has multipliers and needs no process."""
        needs_no_turns = (
            self._place is not Place.SHARED_CORE or self._exchange.solve.state is not State.WORKING
        )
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
        is_too_early = meter.spent < self._head_start and decomposition_goes_on
        if is_too_early or self._best.is_settled_here(self._gap):
            return
        has_restarted = self._exchange.pass_on_fixings() or self._exchange.restart_if_early()
        if self._place is Place.SHARED_CORE:
            self._take_turns_if_due(decomposition_goes_on)
        elif meter.counts_work:
            self._next_round_if_due()
        elif has_restarted:
            self._listen()
        else:
            self._exchange.pass_on_incumbent()

    def _take_turns_if_due(self, decomposition_goes_on: bool) -> None:
        # Checking HiGHS's solution may take a solve, which gives way in its turn.
        if not self._turns.acquire(blocking=False):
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
        self._exchange.pass_on_incumbent()
        self._exchange.solve.take_turn(PACE.turn, self._clock)
        gain, work = self._exchange.take_findings()
        meter.charge(work)
        return Step(meter.spent - began, gain)

    def _next_round_if_due(self) -> None:
        """Where work is counted, news is traded only at the ends of rounds, so that the run repeats."""
        meter = self._clock.meter
        if meter.spent < self._round_end:
            return
        self._exchange.solve.hold(self._clock)
        self._exchange.take_findings()
        self._exchange.pass_on_incumbent()
        length = max(round_length(meter.spent), meter.spent - self._round_end)
        if self.priority is CONCURRENT.behind:  # Its work is only a rough count, and the run waits for it.
            length *= CONCURRENT.behind.least
        self._round_end = meter.spent + round_length(meter.spent)
        self._exchange.solve.resume(min(length, meter.left), self._clock)

    def _listen(self) -> None:
        """Take in HiGHS's news from now on as it comes, since a step of the loop may be long."""
        self._exchange.solve.on_news = self._on_news
        self._exchange.pass_on_incumbent()
        self._exchange.solve.resume(math.inf, self._clock)
        self._on_news()

    def _on_news(self) -> None:
        self._guarded(self._exchange.take_findings)

    def _guarded(self, work: Callable[[], object]) -> None:
        """Do some work in the middle of the loop's step, and cut that step short if the run is then over."""
        try:
            work()
        except Exception as error:
            self._failure = error
        if self._failure is not None or self._best.is_settled_here(self._gap):
            self._clock._finish()

    def close(self) -> None:
        """End HiGHS's process, and take in its last news."""
        self._timer.cancel()
        self._clock._share_core_with(None)
        counts_work = self._clock.meter.counts_work
        if counts_work and not self._best.within(self._gap):
            self._exchange.solve.hold(self._clock)
        if self._clock._was_out_of_time and not self._clock.interrupted:
            self._exchange.solve.await_last_word(self._clock)
        self._exchange.solve.close()
        self._exchange.solve.on_news = lambda: None
        if not (counts_work and self._best.within(self._gap)):
            self._exchange.take_findings()
