"""A run's relaxations, whose duals are solved one after another. Each stage has one bounder."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lagrange.bounding.bounder import Bounder
from lagrange.bounding.evaluation import agreed_start
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.interfaces import Guide, Multipliers, Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status, rounded_up
from lagrange.running.best_known import BestKnown, Proof
from lagrange.settings import Settings


@dataclass(frozen=True)
class StageParameters:
    level_gain: float = 0.003
    """A bound that gains less than this share in the latter half of its iterations has levelled off."""
    first_look: int = 32
    """The gain is measured at this iteration, and whenever the iterations have doubled."""
    slow_share: float = 0.7
    few_blocks: int = 3
    """With fewer blocks per rank, a relaxation is asked for finer ones."""


STAGES = StageParameters()


class SlowDual(NamedTuple):
    """When a run changes course, and leaves its time to HiGHS and the heuristics."""

    longest_iteration: float
    """The dual is given up after an iteration that takes so long."""
    can_gain_nothing: Callable[[], bool]
    """Whether the start has reached the dual's maximum already. It is enough that one rank knows."""
    has_blocks: bool
    """Without any, our tree is only a slow copy of HiGHS's."""
    needs_a_bound: bool = False
    """Whether one evaluation must be completed however long it takes, since nothing else proves a bound."""


class Stages:
    """Methods that step or read the bounder are collective. A run without relaxations has no bounder."""

    def __init__(
        self,
        stages: Sequence[Stage],
        best: BestKnown,
        settings: Settings,
        team: Team,
        clock: Clock,
        slow_dual: SlowDual | None = None,
    ) -> None:
        self.all = list(stages)
        self._best = best
        self._settings = settings
        self._team = team
        self._clock = clock
        self._dual_clock = clock._view()
        self._slow_dual = slow_dual
        self.was_too_slow = False
        self._index = -1
        self.bounder: Bounder | None = None
        self.is_starting = False
        """Whether the stage's start has asked for another slice."""
        self.start_bound = -math.inf
        """The bound at the first stage's start. A later stage starts from the bundle's work."""
        self.late_gain = math.inf
        """What the bound has gained in the latter half of the iterations."""
        self._bounds: dict[int, float] = {}  # of the present stage, by iteration
        self._bound_at_last_look = -math.inf
        self._has_levelled_off = False

    @property
    def current(self) -> Stage:
        return self.all[self._index]

    @property
    def _next_stage(self) -> Stage | None:
        return self.all[self._index + 1] if self._index + 1 < len(self.all) else None

    @property
    def status(self) -> Status | None:
        return None if self.bounder is None else self.bounder.status

    @property
    def iterations(self) -> int:
        return 0 if self.bounder is None else self.bounder.iterations

    @property
    def bound(self) -> float:
        """The best bound of all stages so far."""
        return max(self._best.proof.bound, -math.inf if self.bounder is None else self.bounder.bound)

    @property
    def is_running(self) -> bool:
        """Whether the bound may still rise, in this stage or a later one."""
        if self.bounder is None:
            return False
        if self.status is None or self.is_starting:
            return True
        if self._next_stage is None:
            return False
        return not (self._next_stage.continues and self.status is Status.ITERATION_LIMIT)

    @property
    def lets_search(self) -> bool:
        """Whether the heuristics may run now."""
        if self.bounder is not None and not (self.bounder.evaluations or self.was_too_slow):
            return False
        if not self.is_running:
            return True
        head_start_is_over = self._has_levelled_off or self._clock.meter._agreed >= self.current.head_start
        return self.current.search and head_start_is_over

    @property
    def start_needs_this_rank(self) -> bool:
        start = self.current.relaxation.start
        return self._team.rank == 0 or (isinstance(start, TeamStart) and start.shared)

    @property
    def has_blocks_here(self) -> bool:
        return self.bounder is None or bool(self.bounder._dual.blocks.mine)

    @property
    def handover(self) -> float:
        """The reading of the meter at which the next stage takes over at the latest."""
        return math.inf if self._next_stage is None else self.current.until * self._clock.meter.limit

    def begin(self) -> None:
        """Take the next slice of this stage's start, or else begin the next stage; and evaluate once."""
        if not self.is_starting and self._next_stage is None:
            return
        previous = None if self.bounder is None else self.bounder.multipliers()
        iterations_before = self.iterations
        self._best.proof = self.proof()
        if not self.is_starting:
            self._index += 1
            self.bounder = None  # Its cuts make room for the next stage's.
        start = agreed_start(self.current.relaxation, previous, self._clock, self._team)
        self._take_solution_of_start()
        if self.bounder is None:
            self.bounder = self.enter(self._index, start)
        else:
            self.bounder.restart(start)
        self.bounder.iterations = iterations_before if self.current.continues else 0
        self.iterate()
        if self._index == 0:
            self.start_bound = max(self.start_bound, self.bounder.bound)
        self.ask_start()

    def _take_solution_of_start(self) -> None:
        start = self.current.relaxation.start
        if isinstance(start, TeamStart):
            with self._team.together():
                found = start._found()
                if found is not None:
                    self._best.offer(*found)

    def enter(self, index: int, start: Multipliers) -> Bounder:
        """Give a stage its bounder, at these multipliers."""
        self._index = index
        self.late_gain = math.inf
        self._bounds = {}
        self._bound_at_last_look = -math.inf
        stage = self._with_enough_blocks(self.current)
        self.bounder = Bounder(stage, self._settings, start=start, clock=self._dual_clock, team=self._team)
        return self.bounder

    def _with_enough_blocks(self, stage: Stage) -> Stage:
        relaxation = stage.relaxation
        ranks = self._team.size
        has_few = ranks > 1 and len(relaxation.blocks) < STAGES.few_blocks * ranks
        if has_few and relaxation.finer is not None and self._settings.groups == 1:
            return replace(stage, relaxation=relaxation.finer())
        return stage

    def ask_start(self) -> None:
        """Find out whether the stage's start wants another slice."""
        start = self.current.relaxation.start
        again = start._again if isinstance(start, TeamStart) else self.current.again
        self.is_starting = again is not None and self._team.on_root(again)

    def iterate(self) -> float:
        """Take one iteration of the dual, and return what this rank's blocks have spent on it."""
        assert self.bounder is not None
        blocks = self.bounder._dual.blocks
        spent_before = blocks.spent
        with self._team.ledger.on("master"):
            if self._slow_dual is None:
                self.bounder.step(self._best.cost)
            else:
                self._step_or_give_up(self.bounder, self._slow_dual)
        bound = self.bounder.bound
        self._best.note(bound, self.iterations)
        self._bounds[self.iterations] = bound
        if self.iterations >= 2 * STAGES.first_look:
            self.late_gain = bound - self._bounds.get(self.iterations // 2, -math.inf)
        if self.iterations >= STAGES.first_look and self.iterations.bit_count() == 1:
            self._has_levelled_off |= bound - self._bound_at_last_look <= STAGES.level_gain * abs(bound)
            self._bound_at_last_look = bound
        return blocks.spent - spent_before

    def _step_within(self, bounder: Bounder, budget: float) -> bool:
        """Take an iteration, and say whether it has needed nearly all of the budget on this rank.

        Blocks give inexact answers to stay within the budget, so a slow iteration seldom passes it.
        """
        clock = self._dual_clock
        began = clock.meter.spent
        clock._limit_step(budget)
        bounder.step(self._best.cost)
        has_overrun = clock.meter.spent - began >= STAGES.slow_share * budget
        clock._limit_step(math.inf)
        return has_overrun

    def _step_or_give_up(self, bounder: Bounder, rules: SlowDual) -> None:
        budget = rules.longest_iteration
        has_overrun = self._step_within(bounder, budget)
        is_too_slow, is_solved = self._team.table(has_overrun, rules.can_gain_nothing()).max(axis=0)
        while is_too_slow and rules.needs_a_bound and not bounder.evaluations and bounder.status is None:
            if self._team.any(self._clock.expired):
                break
            budget *= 2
            self._step_within(bounder, budget)
        if is_too_slow:
            self.was_too_slow = True
            bounder.status = Status.STALLED
        elif is_solved and bounder.evaluations:
            bounder.status = bounder.status or Status.CONVERGED

    @property
    def is_worth_a_tree(self) -> bool:
        """A slow dual is, only while HiGHS has no better bound."""
        if self._slow_dual is None:
            return True
        is_ahead = (
            self._slow_dual.needs_a_bound or rounded_up(self.bound, self._best.cost_step) >= self._best.bound
        )
        return is_ahead and self._slow_dual.has_blocks and not self.was_too_slow

    def proof(self) -> Proof:
        """Return the best bound of all stages so far."""
        if self.bounder is None or self.bounder.bound <= self._best.proof.bound:
            return self._best.proof
        return Proof(self.bounder.bound, self.current.relaxation.name, self.bounder.multipliers())

    def guide(self) -> Guide:
        """Return what the heuristics may know of the dual."""
        assert self.bounder is not None
        primal = self.bounder.primal()
        return Guide(
            multipliers=self.bounder.multipliers().values,
            primal=np.zeros(0) if primal is None else primal,
            rows=self.bounder.rows,
            stage=self.current.relaxation.name,
            iterations=1 if self.is_starting else self.bounder.evaluations,
            settled=not self.is_running,
        )
