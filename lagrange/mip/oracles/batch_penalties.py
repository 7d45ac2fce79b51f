"""What it costs to change a batch's solution: proved penalties for the tree, and estimates for the heuristics."""

from functools import cached_property
from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Penalties, Query
from lagrange.mip.oracles.batch import Batch


class PenalisingBatch(Batch):
    def _gains(self) -> Vector:
        """Return the most that each block saves by running."""
        leader = self._blocks.leader
        return -(self._blocks.bound[leader] + self._work.costs[self._work.starts[-1] + leader])

    @cached_property
    def _integers(self) -> tuple[Indices, Indices, Any]:
        """Return the integers behind the switches, their blocks, and the kind's penalty function, if any."""
        kind = self._parts[0].kind
        starts = self._work.starts
        if kind is None or kind.penalties is None:
            return starts[:0], starts[:0], None
        at = self._variables.integer[: starts[-1]].nonzero()[0]
        function = kind.penalties([part.description for part in self._parts]) if len(at) else None
        return at, np.searchsorted(starts, at, "right") - 1, function

    def _inner_penalties(self) -> tuple[Indices, Indices, Vector, Vector, Vector]:
        """Return the places, blocks, values and rises down and up of the free integers, while their blocks run."""
        work = self._work
        at, block, by_kind = self._integers
        leader = self._blocks.leader
        free = (work.lower[at] < work.upper[at]).nonzero()[0]
        rises = np.zeros(work.starts[-1])
        at = at[free]
        block = block[free]
        solved = self._to_solve & ~work.unsolved
        if len(at):
            by_kind(work._replace(unsolved=solved), rises)
        like = at + (work.starts[leader] - work.starts[:-1])[block]
        x = work.x[like]
        rise = np.where(solved[leader[block]], rises[like], 0.0)
        lowest = x == work.lower[at]
        highest = x == work.upper[at]
        down = np.where(highest, rise, 0.0)
        up = np.where(lowest, rise, 0.0)
        return at, block, x, np.where(lowest, np.inf, down), np.where(highest, np.inf, up)

    def penalties(self, query: Query) -> Penalties:
        """Return the penalties of the switches, and of the integers for which the kind has any."""
        work = self._work
        column, sign, *_ = self._variables
        blocks = self._blocks
        known = not self._switched or self._minimise(query, every=True)
        if not (
            known and np.array_equal(blocks.value[blocks.value < np.inf], blocks.bound[blocks.value < np.inf])
        ):
            return Penalties(column[:0], *np.zeros((3, 0)))
        at, block, x, down, up = self._inner_penalties()
        if self._switched:
            gains = np.where(blocks.may_run, self._gains(), -np.inf)
            on = (gains > 0) | ~blocks.may_rest
            to_rest = np.where(blocks.may_rest, gains, np.inf)
            runs = on[block]
            free = (blocks.may_run & blocks.may_rest).nonzero()[0]
            down = np.where(runs & (x > 0), np.minimum(down, to_rest[block]), np.inf)
            up = np.where(runs, up, np.where(x == 0, up, 0.0) - gains[block])
            at = np.concatenate([at, work.starts[-1] + free])
            x = np.concatenate([x * runs, on[free]])
            down = np.concatenate([down, np.where(on, gains, np.inf)[free]])
            up = np.concatenate([up, np.where(on, np.inf, -gains)[free]])
        return Penalties(column[at], sign[at] * x, *np.where(sign[at] > 0, [down, up], [up, down]))

    def estimated_reduced_costs(self, query: Query) -> tuple[Indices, Vector, Vector]:
        """The model's columns; an estimate of what each costs to raise a step from 0; and to lower again.

        It is the reduced cost within the block, as far as the kind gives its row's price, and the switch's.
        """
        work = self._work
        leader = self._blocks.leader
        inner = self._work.starts[-1]
        self._minimise(query, every=True)
        reduced = np.zeros(len(work.x))
        for block, part in enumerate(self._parts):
            if part.weights is not None and self._blocks.may_run[block]:
                reduced[self._span(block)] = (
                    work.costs[self._span(leader[block])] + work.prices[leader[block]] * part.weights
                )
        steps = np.where(
            self._variables.integer | np.isinf(self._upper - self._lower), 1.0, self._upper - self._lower
        )
        up = np.maximum(reduced, 0) * steps
        down = np.maximum(-reduced, 0) * steps
        if self._switched:
            up[inner:] = np.maximum(-self._gains(), 0)
            down[inner:] = np.maximum(self._gains(), 0)
            up[:inner] += np.repeat(up[inner:], np.diff(work.starts))
        return self._variables.column, up, down
