"""The dual as one task of the loop. Its steps are collective."""

import math

from lagrange.clock import Clock
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running.best_known import BestKnown
from lagrange.running.priorities import LOOP, PACE
from lagrange.running.scheduler import Priority, Step, Task
from lagrange.running.stages import Stages


class DualTask(Task):
    """A step is a slice of a slow start, the start of the next stage, or some iterations of the bundle method."""

    def __init__(self, stages: Stages, best: BestKnown, team: Team, clock: Clock) -> None:
        self._stages = stages
        self._best = best
        self._team = team
        self._clock = clock
        self._evaluation_length = 0.0  # on the slowest rank, in the last step
        self.has_searches_beside = False
        """Whether other threads are searching already."""

    @property
    def priority(self) -> Priority:
        if self._stages.is_starting:
            return LOOP.slow_start_beside_searches if self.has_searches_beside else LOOP.slow_start
        if self._best.cost == math.inf:
            return LOOP.dual_before_a_solution.times(3 if self.has_searches_beside else 1)
        return LOOP.dual_beside_searches if self.has_searches_beside else LOOP.dual

    @property
    def is_ready(self) -> bool:
        return self._stages.is_running

    @property
    def spares_this_rank(self) -> bool:
        """Whether the dual has little use for this rank just now."""
        stages = self._stages
        if stages.is_starting:
            return not stages.start_needs_this_rank
        return not stages.has_blocks_here and self._evaluation_length >= PACE.long_evaluation

    def step(self) -> Step:
        stages = self._stages
        meter = self._clock.meter
        began = meter.spent
        bound_before = self._best.bound
        own_rise = 0.0
        if stages.is_starting or stages.status is not None or meter._agreed >= stages.handover:
            stages.begin()
        else:
            own_rise = self._iterate_for_a_rise()
        spent = float(self._team.table(meter.spent - began).min())
        return Step(spent, self._best.share_of_gap(max(self._best.bound - bound_before, own_rise)))

    def _iterate_for_a_rise(self) -> float:
        """Return the rise of a stage that is still below an earlier one's bound, since it must first catch up."""
        bounder = self._stages.bounder
        assert bounder is not None
        before = bounder.bound
        self._iterate()
        return bounder.bound - before if -math.inf < before < self._best.proof.bound else 0.0

    def _iterate(self) -> None:
        """Take iterations for one turn. The first turns are short, so that the heuristics get good guides early."""
        stages = self._stages
        clock = self._clock
        began = clock.meter.spent
        end = min(began + min(PACE.turn, began / 2), stages.handover)
        while stages.status is None:
            evaluation_length = stages.iterate()
            is_over = clock.meter.spent >= end or clock.expired
            is_over_anywhere, self._evaluation_length = self._team.table(is_over, evaluation_length).max(
                axis=0
            )
            if is_over_anywhere:
                return
