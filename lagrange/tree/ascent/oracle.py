"""A relaxation's blocks, as the ascent at a node sees them."""

from dataclasses import replace

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.closures import Closure
from lagrange.bounding.dual_function import Dual, block_totals
from lagrange.bounding.master_problem import row_scales
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Multipliers, Penalties, Query, Relaxation
from lagrange.parallel.threads_and_ranks import Team
from lagrange.rows import RowEntries
from lagrange.tree.ascent.answers import PROVEN, TERMS, Entries, new_answers, new_entries
from lagrange.tree.ascent.state import Exchange, Twins
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Box


class NodeOracle:
    """It asks any blocks from Python. A front end whose blocks are compiled gives a subclass with a `program`."""

    def __init__(self, relaxation: Relaxation, narrowing: Narrowing, groups: int, clock: Clock) -> None:
        if relaxation._whole_block is not None and groups == 1:
            relaxation = replace(relaxation, blocks=[relaxation._whole_block], reads=None)
        self.dual = Dual(relaxation, Team.alone(), clock, groups)
        self._narrowing = narrowing
        self.leaders: Indices = np.arange(self.dual.groups.count)
        """By group: the first of the blocks that are identical to it."""
        self.is_easy: Flags = self.dual.groups.of_easy_blocks()
        self.twins = Twins(np.full(len(self.leaders), -1), *np.zeros((2, 0), np.int64))
        self.followers: Indices = np.zeros(0, np.int64)
        """The integers of the blocks that are identical to an earlier one."""
        self.exchange = self._new_exchange(0, 0)
        """A new one takes its place when the answers need more room."""
        self.program_work = 0.0
        """What one run of the program counts on the meter, within the present box."""

    def _new_exchange(self, activity_room: int, primal_room: int) -> Exchange:
        answers = new_answers(len(self.leaders), activity_room, primal_room)
        return Exchange(np.zeros(len(self.dual.rhs)), np.zeros(self._narrowing.primal_size), answers)

    def program(self, priced: Indices) -> list[Closure]:
        """Return the closures that fill in the answers, if only these entries of the primal vector are surcharged."""
        return []

    def row_scales(self, entries: RowEntries) -> Vector:
        """Return how far the multipliers of these priced rows typically move."""
        return row_scales(self.dual.relaxation, entries)

    def reduced_costs(self) -> Vector:
        """Return the integers' costs at the last multipliers, or 0 where they are not known."""
        return np.zeros(len(self._narrowing.integers))

    def restrict(self, box: Box) -> None:
        self.dual.blocks.restrict(*self._narrowing.restriction(box))

    def answer(self, query: Query) -> bool:
        """Fill in the answers, and say whether there was time. Raises `InfeasibleError` if a block has no solution."""
        groups = self.dual.groups
        solved, missing = self.dual.blocks.solve(query, groups=groups if groups.count > 1 else None)
        if missing:
            return False
        totals = block_totals(solved)
        entries = groups.entries(solved)
        answers = self.exchange.answers
        answers.values[:] = entries.values
        answers.totals[[PROVEN, TERMS]] = totals.bound, totals.terms
        activity = _filled(answers.activity, entries.activities)
        primal = _filled(answers.primal, entries.primals)
        if not np.isfinite(activity.values[: activity.size[0]]).all():
            raise ModelError("a block's activity holds NaN or infinity")
        if activity is not answers.activity or primal is not answers.primal:
            self.exchange = self.exchange._replace(answers=answers._replace(activity=activity, primal=primal))
        return True

    def penalties(self, multipliers: Multipliers, query: Query, bound: float) -> tuple[float, Penalties]:
        """Return a bound at these multipliers, which have proved `bound`, and the blocks' penalties on top of it."""
        if not self.dual.blocks.give_penalties:
            return bound, Penalties.joined([])
        return self.dual.penalties_at(multipliers)


def _filled(entries: Entries, parts: list[tuple[Indices, Indices, Vector]]) -> Entries:
    """Return the list with these parts in it. It is a new one if the old is too short."""
    size = sum(len(values) for _, _, values in parts)
    if size > len(entries.values):
        entries = new_entries(2 * size)
    entries.size[0] = size
    for target, arrays in zip(entries[:3], zip(*parts, strict=True), strict=False):
        np.concatenate(arrays, out=target[:size])
    return entries
