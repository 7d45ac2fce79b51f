"""The root's bounder. Where ranks would wait for each other's slow blocks, it lets the evaluations overlap."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.bounder import Bounder
from lagrange.bounding.leader import Leader
from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Query, Stage
from lagrange.parallel.farm import Farm, has_threads
from lagrange.parallel.threads_and_ranks import Team
from lagrange.settings import Settings

FEW = 3  # blocks per rank, below which finer ones are asked for
UNEVEN = 0.1  # of the ranks' time in an evaluation: from so much waiting, they overlap
# Seconds that a block must take on average for that: at all, and per rank.
DEAR = 0.004
DISPATCH = 1e-4
LONG = 0.02  # seconds of an evaluation, from which a rank without blocks had better search


class OverlappingBounder(Bounder):
    """While evaluations overlap, a `Leader` climbs, and this bounder takes over its state after each step.

    It takes no restriction. Close it before a restart, and before its blocks are used elsewhere.
    """

    def __init__(
        self, stage: Stage, settings: Settings, start: Multipliers, clock: Clock, team: Team
    ) -> None:
        finer = stage.relaxation.finer
        few = team.size > 1 and len(stage.relaxation.blocks) < FEW * team.size
        if finer is not None and few and settings.groups == 1:
            stage = replace(stage, relaxation=finer())
        self._farm: Farm | None = None
        self._leader: Leader | None = None  # on rank 0
        super().__init__(stage, settings, start=start, clock=clock, team=team)
        possible = team.size > 1 and bool(team.table(has_threads()).all())
        self._choosing = possible and settings.asynchronous is None and settings.follows_the_clock
        self._overlaps = possible and bool(settings.asynchronous)
        # This rank's seconds in the last evaluations.
        self._loads = deque[float](maxlen=4)
        self._measured = 0
        self.spares_this_rank = False

    def step(self, upper_bound: float = np.inf) -> bool:
        if self._overlaps and self.status is None:
            self._follow(upper_bound)
        else:
            before = self._dual.blocks.solving
            super().step(upper_bound)
            self._measure(self._dual.blocks.solving - before)
        if self.status is not None or not self._overlaps:
            self.close()
        return self.status is None

    def close(self) -> None:
        if self._farm is not None:
            if self._leader is not None:
                self._leader.close()
            self._farm.close(hurried=self._clock.expired)
        self._farm = None

    def _is_dear(self, seconds: float) -> bool:
        return seconds >= max(DEAR, DISPATCH * self._team.size)

    def _measure(self, seconds: float) -> None:
        """The ranks compare notes ever more rarely."""
        self._loads.append(seconds)
        self._measured += 1
        if self._choosing and (self._measured.bit_count() == 1 or self._measured % 64 == 0):
            table = self._team.table(self._team.threads, *self._loads)
            spans = table[:, 1:] / table[:, :1]
            blocks = max(len(self._relaxation.blocks), 1)
            slowest = float(spans.max(axis=0).mean())
            usual = float(table[:, 1:].sum(axis=0).mean()) / blocks
            self._overlaps = blocks > 1 and self._is_dear(usual) and spans.mean() < (1 - UNEVEN) * slowest
            self.spares_this_rank = not self._dual.blocks.mine and slowest >= LONG

    def _open(self) -> Farm:
        dual = self._dual
        team = self._team
        clock = self._clock
        groups = self._dual.groups

        def solve(prices: tuple[Vector, Vector], block: int) -> Any:
            with team.ledger.on("blocks"):
                return dual.blocks.solve_one(
                    block, Query(*prices, clock), groups if groups.count > 1 else None
                )

        start = self.multipliers()
        state = self.state(whole=True)
        farm = Farm(team, solve, dual.blocks.owner)
        if team.rank == 0:
            if self._leader is None:
                self._leader = Leader(
                    self._stage, self._settings, start=start, clock=clock, team=Team.alone()
                )
            self._leader.lead(state, farm)
        return farm

    def _follow(self, upper_bound: float) -> None:
        farm = self._farm = self._farm or self._open()
        team = self._team
        resting = self._team.resting

        def next_step() -> Any:
            assert self._leader is not None
            self._leader.upper_bound = upper_bound
            return *self._leader.next_step(), farm.usual_seconds

        team.resting = True
        try:
            with team.ledger.on("waiting"):
                state, status, usual = team.on_root(next_step)
        finally:
            team.resting = resting
        self.restore(state)
        self.status = status
        if self._choosing and not self._is_dear(2 * usual):
            self._overlaps = False
            self._loads.clear()
