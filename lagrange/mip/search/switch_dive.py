"""Dive on the switches: turn on those that the recovered primal uses most, step the dual, and repeat."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.bounding.bounder import Bounder
from lagrange.interfaces import Multipliers
from lagrange.linear.highs import Ending
from lagrange.mip.search.context import SearchContext, Steps
from lagrange.mip.search.neighbourhoods import related_blocks
from lagrange.mip.search.repair import repair
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status
from lagrange.settings import Settings


@dataclass(frozen=True)
class DiveParameters:
    """How a dive fixes switches."""

    dual_steps: int = 200  # of the dual, after each decision; with far fewer, the recovered primal misleads
    # One decision turns on this share of the undecided switches' summed values. A share of their number would turn on
    # too many where few of many may be on.
    fixed_share: float = 0.35
    leap: float = 0.02  # of the bound: several switches that raise it by more are not turned on together
    backtracks: int = 6  # in one dive
    start_gap: float = 0.01  # a dive starts from the root's best multipliers
    decided: float = 0.03  # so near 0 or 1, a switch needs no decision
    noise: float = 0.1  # on the switches' values, in all dives but the first
    # The least and the most of the blocks, in a dive around the incumbent.
    freed_share: tuple[float, float] = (0.2, 0.6)


DIVE = DiveParameters()


class _Dive:
    """A switch's value is its distance from 0, since a user may have written it from -1 to 0."""

    def __init__(self, context: SearchContext, switches: Indices) -> None:
        self._context = context
        self._switches = switches
        self._on = context.model.lower[switches] + context.model.upper[switches]
        relaxation = replace(context.split.relaxation(), start=None, start_gap=DIVE.start_gap)
        settings = Settings(tolerance=1e-4, upper_bound_cut=False)
        self._bounder = Bounder(relaxation, settings, clock=context.search.clock, team=Team.alone())
        self._root = self._bounder.state()
        self._backtracks_left = DIVE.backtracks

    def _decide(self, state: Vector, at: Indices, values: Vector | float) -> None:
        state[at] = values
        self._bounder.restrict(self._switches[at], state[at] * self._on[at], state[at] * self._on[at])

    def _step_dual(self) -> None:
        """Begin the ascent anew: near the last maximum, the proximal parameter may have grown far too large."""
        bounder = self._bounder
        context = self._context
        if bounder.status is not Status.INFEASIBLE:
            bounder.restart(bounder.multipliers())
        for _ in range(DIVE.dual_steps):
            if context.search.clock.expired or not bounder.step() or bounder.bound >= context.cutoff:
                break

    @property
    def _bound(self) -> float:
        return np.inf if self._bounder.status is Status.INFEASIBLE else self._bounder.bound

    def _is_hopeful(self) -> bool:
        return self._bound < self._context.cutoff and not self._context.search.clock.expired

    def _turn_on(self, state: Vector, chosen: Indices) -> None:
        """Turn the switches on, and step the dual.

        If the bound leaps, only the first is turned on. If that leaves no hope, it is turned off instead.
        """
        before = self._bounder.state()
        tolerated = self._bound + DIVE.leap * abs(self._bound)
        self._decide(state, chosen, 1.0)
        self._step_dual()
        is_hopeless = self._bound >= self._context.cutoff
        if len(chosen) > 1 and (is_hopeless or self._bound > tolerated):
            self._bounder.restore(before)
            state[chosen] = np.nan
            self._turn_on(state, chosen[:1])
        elif len(chosen) == 1 and is_hopeless and self._backtracks_left:
            self._backtracks_left -= 1
            self._bounder.restore(before)
            self._decide(state, chosen, 0.0)
            self._step_dual()

    def _rule_out(self, state: Vector) -> None:
        """Decide the switches whose other value would cost more than the gap."""
        bound, (columns, values, down, up) = self._bounder.penalties()
        sure = (bound + np.minimum(down, up) >= self._context.cutoff) & np.isin(columns, self._switches)
        self._decide(state, np.searchsorted(self._switches, columns[sure]), np.abs(values[sure]))

    def run(self, state: Vector, noise: float) -> Steps:
        """`state` has NaN for the switches to decide."""
        context = self._context
        bounder = self._bounder
        rng = self._context.search.rng
        self._backtracks_left = DIVE.backtracks
        bounder.restore(self._root)
        bounder.restart(Multipliers(context.search.guide.multipliers))
        self._decide(state, (given := (~np.isnan(state)).nonzero()[0]), state[given])
        bias = rng.normal(0, noise, len(state))
        self._step_dual()
        while self._is_hopeful():
            point = np.asarray(bounder.primal())
            used = np.where(np.isnan(state), np.abs(point[self._switches]), state)
            undecided = ((used > DIVE.decided) & (used < 1 - DIVE.decided)).nonzero()[0]
            if not len(undecided):
                yield from self._finish(point, np.isnan(state) & (used > 1e-3) & (used < 0.5), used >= 0.5)
                break
            count = math.ceil(DIVE.fixed_share * used[undecided].sum())
            best = undecided[np.argsort(-(used + bias)[undecided])[:count]]
            if context.cost < np.inf:
                self._rule_out(state)
            chosen = np.concatenate([best, (used >= 1 - DIVE.decided).nonzero()[0]])
            self._turn_on(state, chosen[np.isnan(state[chosen])])
            yield False
        yield True

    def _finish(self, point: Vector, faint: Vector, on: Vector) -> Steps:
        """HiGHS sets what is behind the switches. It decides the faintly used ones, if it must."""
        context = self._context
        x = point.copy()
        fixed = np.zeros(len(point), bool)
        x[self._switches] = on * self._on
        for free in [faint & False, faint][: 1 + faint.any()]:
            fixed[self._switches] = ~free
            if (
                context.solve_within(context.without_unlikely(context.fixing(fixed, x), point))
                is not Ending.INFEASIBLE
            ):
                return
            yield False
        if context.cost == np.inf:
            yield from repair(context, x)


def switch_dives(context: SearchContext) -> Steps:
    """Most dives keep the incumbent's switches on, but for those of some related blocks."""
    switches = np.unique(context.switch_of[context.switch_of >= 0])
    rng = context.search.rng
    if (
        context.split.has_general_blocks
        or 2 * sum(part.switched for part in context.parts) <= len(switches)
        or not len(switches)
    ):
        return  # among identical blocks, a switch decides nothing
    dive = _Dive(context, switches)
    yield from dive.run(np.full(len(switches), np.nan), 0.0)
    while True:
        state = np.full(len(switches), np.nan)
        best = context.search.incumbent
        if best is not None:
            share = rng.uniform(*DIVE.freed_share)
            kept = ~related_blocks(context, best.values, int(share * (context.block_of.max() + 1)))[switches]
            state[kept & (best.values[switches] != 0)] = 1.0
        yield from dive.run(state, DIVE.noise)
