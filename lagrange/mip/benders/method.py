"""Benders decomposition as a relaxation: one block, the master problem, and no relaxed row.

The root's cuts come from level steps. The tree then branches on the first stage's integers, and a node gets more cuts
at each whole first stage that it proposes.
"""

import threading
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bundle import warm_up as bundle_tasks
from kernelkit.arrays import Vector
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.interfaces import Board, Branching, Multipliers, Relaxation, Subproblem
from lagrange.mip import propagation
from lagrange.mip.benders.level import LevelSteps
from lagrange.mip.benders.master import BendersMaster, Box
from lagrange.mip.benders.recourse import Recourse
from lagrange.mip.benders.scenario_lps import ScenarioLps
from lagrange.mip.propagation import Propagator
from lagrange.parallel.threads_and_ranks import Team

NAME = "recourse LPs"


@dataclass(frozen=True)
class RootParameters:
    """When the root's cuts end. The shares are of the run's limit."""

    slice: float = 0.5
    """The run is looked at after so long."""
    level_gap: float = 1e-5
    """Below this gap the master's own solutions take over from the level steps, since they end exactly."""
    share: float = 0.06
    """A root that is to be branched on gets cuts for this share, unless its gap is still wide."""
    longest: float = 36.0
    """That share is no longer than this, however large the limit is."""
    wide_gap: float = 2e-3
    share_with_a_wide_gap: float = 0.6


ROOT = RootParameters()


class BendersMethod(TeamStart):
    """As a start, it adds the root's cuts. A subclass says what the tree does at a whole first stage."""

    shared = True

    def __init__(self, lps: ScenarioLps, branches: bool, exact: bool = False) -> None:
        self.program = program = lps.program
        self._board = Board(self._hear)
        self.recourse = Recourse(lps, self._board.post, exact)
        self._will_branch = branches and bool(program.first.model.integer.any())
        self._takes_level_steps = True
        self._root_needs_cuts = True
        self._by_thread = threading.local()
        self.rounds = 0
        """Of cuts at the root."""

    @cached_property
    def _root_master(self) -> BendersMaster:
        return BendersMaster(self.program, self.recourse)

    @cached_property
    def level_steps(self) -> LevelSteps:
        return LevelSteps(self.program, self.recourse, self._root_master)

    @property
    def bound(self) -> float:
        """The best that the root's master has proved."""
        return self._root_master.best_bound

    @property
    def best_point(self) -> Vector:
        """The best first stage of the root's LP so far; or while none is feasible, the last."""
        cheapest = self.recourse.cheapest
        return self.level_steps.centre if cheapest is None else cheapest.values

    @property
    def warm_up(self) -> list[str]:
        return [*bundle_tasks.tasks(self.program.size, True), propagation.TASK]

    def relaxation(self) -> Relaxation:
        return Relaxation(
            name=NAME,
            blocks=[partial(BendersMaster, self.program, self.recourse)],
            rhs=np.zeros(0),
            start=self,
            board=self._board,
            primal_size=self.program.size,
            branching=self._branching(),
            cost_unit=self.program.cost_unit,
        )

    def _branching(self) -> Branching:
        first, units = self.program.first
        integers = first.integer.nonzero()[0]
        return Branching(
            integers=integers,
            lower=first.lower[integers],
            upper=first.upper[integers],
            propagate=Propagator(first, units, first.integer).narrow,
            refine=self._refine,
        )

    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        """Add cuts until the root needs no more, or the slice is over."""
        slice_end = clock.meter.spent + ROOT.slice
        slice_is_over = False
        while self._root_needs_cuts and not slice_is_over:
            needs_cuts = self._root_round(team, clock) and not self._has_enough_cuts(clock)
            self._root_needs_cuts, slice_is_over = team.broadcast((needs_cuts, clock.meter.spent > slice_end))
        return Multipliers(np.zeros(0))

    def _root_round(self, team: Team, clock: Clock) -> bool:
        """Collective: add one round of cuts, and say whether more may be needed."""
        self.rounds += 1
        if not self._takes_level_steps:
            return self._root_master.round(clock, team)
        if self.level_steps.trusts_the_model and not self._will_branch:
            self.level_steps.trusts_the_model = False
            return self._root_master.round(clock, team)
        goes_on = self.level_steps.step(clock, team) and self.level_steps.gap > ROOT.level_gap
        self._takes_level_steps = team.broadcast(goes_on)
        return True

    def _has_enough_cuts(self, clock: Clock) -> bool:
        """Say whether it is time to branch."""
        meter = clock.meter
        if not (self._will_branch and self._root_master.proves):
            return False
        if self._takes_level_steps and self.level_steps.gap > ROOT.wide_gap:
            return meter.spent > ROOT.share_with_a_wide_gap * meter.limit
        return meter.spent > min(ROOT.share * meter.limit, ROOT.longest)

    def _again(self) -> bool:
        return self._root_needs_cuts

    def _state(self) -> dict[str, Any]:
        return self.recourse.state() | {"centre": self.best_point}

    def _resume(self, saved: dict[str, Any], clock: Clock) -> None:
        self.recourse.restore(saved)
        self.level_steps.centre = saved["centre"]

    @abstractmethod
    def _refine(self, node: Subproblem) -> bool:
        """Work on a node whose first stage is whole, and say whether it must be bounded again."""

    def master_at(self, integers: Any, box: Box | None = None) -> BendersMaster:
        """Return this thread's master, with the integers fixed at these values and the other variables in the box."""
        if not hasattr(self._by_thread, "master"):
            self._by_thread.master = BendersMaster(self.program, self.recourse)
        first = self.program.first.model
        lower, upper = np.array(box or (first.lower, first.upper))
        lower[first.integer] = np.round(integers)
        upper[first.integer] = np.round(integers)
        self._by_thread.master.restrict(lower, upper)
        return self._by_thread.master

    def _hear(self, news: Any) -> None:
        """Take in what another rank has found."""
        self.recourse.learn(news)
