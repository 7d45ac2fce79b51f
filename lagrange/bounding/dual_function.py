"""The Lagrangian function, negated so that `bundle` can minimise it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bundle import Evaluation
from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange.bounding.groups import ACTIVITY, PRIMAL, Groups, Solved, misfit
from lagrange.bounding.own_blocks import OwnBlocks
from lagrange.bounding.rounding import Rounding
from lagrange.bounding.separated_rows import RowPool
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Multipliers, Penalties, Query, QuickQuery, Relaxation
from lagrange.parallel.shards import Shards
from lagrange.parallel.threads_and_ranks import Mirrored, Team


@tight
def _scatter(target: Vector, places: Indices, values: Vector, sign: float) -> bool:
    """Add the values at their places; False if a place is outside the target."""
    for k in range(len(places)):
        if places[k] < 0 or places[k] >= len(target):
            return False
        target[places[k]] += sign * values[k]
    return True


def _add(target: Vector, places: Any, values: Any, sign: float, block: int, what: str) -> None:
    values = np.asarray(values, np.float64)
    if places is None and values.shape == target.shape:
        target += sign * values
        return
    places = np.asarray(() if places is None else places, np.int64)
    if values.ndim != 1 or places.shape != values.shape or not _scatter(target, places, values, sign):
        raise misfit(block, what, len(target))


class Dual:
    """Evaluates this rank's coordinates: its span of the relaxed rows, then on the last rank the pool's.

    A master with groups or a domain needs whole cuts, so there every rank holds all coordinates.
    """

    def __init__(self, relaxation: Relaxation, team: Team, clock: Clock, groups: int = 1) -> None:
        self.relaxation = relaxation
        self._team = team
        self._clock = clock
        self.rhs = np.asarray(relaxation.rhs, np.float64).reshape(-1)
        if not np.isfinite(self.rhs).all():
            raise ModelError(f"relaxed row {np.argmin(np.isfinite(self.rhs))}: its right side is not finite")
        self.groups = Groups(relaxation, groups)
        mirrored = team.size > 1 and (self.groups.count > 1 or relaxation.domain is not None)
        self.holders = Team.alone() if mirrored else team
        self.shards = Shards(self.holders, len(self.rhs))
        self.space = Mirrored(team) if mirrored else self.shards
        self.span = self.shards.own.stop - self.shards.own.start
        self.holds_pool = self.holders.rank == self.holders.size - 1
        self.coordinates = slice(self.shards.own.start, None if self.holds_pool else self.shards.own.stop)
        """This rank's, among all."""
        self.pool = RowPool(relaxation.primal_size)
        self.blocks = OwnBlocks(relaxation, team, self.shards)
        self._subgradient = np.zeros(len(self.rhs))
        self._rounding = Rounding(relaxation, self.rhs, self.shards.own)
        self.row_sizes = self._rounding.sizes
        self.no_surcharge = np.zeros(relaxation.primal_size)
        self.doubt = 0.0
        """How far inexact blocks may have left the last `bound_at` or `penalties_at` below the true one."""
        self.asks_quickly = False
        """Whether blocks may answer without a proof."""

    def local(self, relaxed: Any, separated: Any) -> Vector:
        """This rank's coordinates of something that is given for all rows."""
        own = np.broadcast_to(relaxed, len(self.rhs))[self.shards.own]
        if not (self.holds_pool and self.pool.rows):
            return own
        return np.concatenate([own, np.broadcast_to(separated, len(self.pool.rows))])

    def whole(self, local: Vector) -> Multipliers:
        """Collective: the inverse of `local`."""
        everything = self.shards.whole(local)
        return Multipliers(everything[: len(self.rhs)], self.pool.rows, everything[len(self.rhs) :])

    @cached_property
    def _whole_box(self) -> tuple[Vector, Vector]:
        """The bounds on the relaxed rows' multipliers."""
        senses = np.asarray(self.relaxation.senses).astype("U1")
        if senses.shape not in ((), self.rhs.shape) or not np.isin(senses, ("<", "=", ">")).all():
            raise ModelError(f'senses must be "<", "=" or ">", once or for each of the {len(self.rhs)} rows')
        least, most = self.relaxation.limits or (-np.inf, np.inf)
        return (
            np.maximum(np.where(senses == "<", 0.0, -np.inf), least),
            np.minimum(np.where(senses == ">", 0.0, np.inf), most),
        )

    def box(self) -> tuple[Vector, Vector]:
        """The bounds on this rank's coordinates."""
        lower, upper = self._whole_box
        return self.local(lower, 0.0), self.local(upper, np.inf)

    def linear(self) -> Vector | None:
        """The term that a disaggregated master holds apart."""
        return None if self.groups.count == 1 else self.local(self.rhs, -self.pool.lower)

    def ask(self, point: Vector) -> tuple[Query, Vector]:
        """The query, and the multipliers of the pool's rows."""
        if self.holders is not self._team:
            point[:] = self._team.broadcast(point)
        prices = point[self.span :]
        surcharge = self.no_surcharge
        pool = self.pool
        self.blocks.rebalance()
        if pool.rows:
            prices = self.holders.sum(prices if self.holds_pool else np.zeros(len(pool.rows)))
            surcharge = -(pool.transposed @ prices)
        query_type = QuickQuery if self.asks_quickly else Query
        return query_type(self.shards.spread(point[: self.span]), surcharge, self._clock), prices

    def evaluate(self, point: Vector) -> Evaluation | None:
        """Collective: solve all blocks. Return None if one ran out of time before it had any solution."""
        if self.groups.count > 1:
            every_block = np.ones(len(self.groups.easy), bool)
            return next(self.in_waves(point, [every_block]))[0]
        query, prices = self.ask(point)
        sums = np.zeros(4 + len(query.surcharge))  # The ranks add up four numbers and the primal vector.
        with self._team.together():
            solved, missing = self.blocks.solve(query)
            sums[:4] = missing, *self._own_totals(solved, query, prices)
            self._add_vectors(solved, sums[4:])
        sums = self._team.sum(sums)
        missing, proven, value, terms = sums[:4]
        primal = sums[4:]
        if missing:
            return None
        if self.holders is self._team:
            self.shards.accumulate(self._subgradient)
        else:
            self._subgradient = self._team.sum(self._subgradient)
        self._rounding.add_right_sides(self._subgradient)
        slack = self.pool.matrix @ primal - self.pool.lower if self.pool.rows else 0.0
        return Evaluation(
            np.array([-value]),
            self.local(self._subgradient, slack),
            self._rounding.error(value, terms) - proven,
            primal if len(primal) else None,
        )

    def _own_totals(self, solved: list[Solved], query: Query, prices: Vector) -> tuple[float, float, float]:
        """This rank's part of the bound, of the value, and of the size of their terms."""
        proven, value, terms = block_totals(solved)
        constant = self.relaxation.offset + float(prices @ self.pool.lower) if self._team.leads else 0.0
        if self._counts_rhs:
            right_sides, row_terms = self._rounding.priced_right_sides(query.multipliers)
            constant -= right_sides
            terms += row_terms
        return proven + constant, value + constant, terms

    @property
    def _counts_rhs(self) -> bool:
        return self.holders is self._team or not self._team.rank

    def _add_vectors(self, solved: list[Solved], primal: Vector) -> None:
        subgradient = self._subgradient
        subgradient[self.shards.own] = 0.0
        for _, part in self.shards.borrowed:
            subgradient[part] = 0.0
        for block, answer, _ in solved:
            _add(subgradient, answer.rows, answer.activity, -1.0, block, ACTIVITY)
            if answer.primal is not None:
                _add(primal, answer.columns, answer.primal, 1.0, block, PRIMAL)

    def in_waves(self, point: Vector, waves: list[Flags]) -> Iterator[tuple[Evaluation | None, Flags]]:
        """Collective: after each set of blocks, yield what all so far have answered, and which groups are complete."""
        groups = self.groups
        query, prices = self.ask(point)
        right_sides, row_terms = self._rounding.priced_right_sides(query.multipliers)
        right_sides -= float(prices @ self.pool.lower)
        right_sides, terms = self.space.agreed(np.array([right_sides, row_terms]))
        done = np.zeros(len(groups.easy), bool)
        proven = self.relaxation.offset
        values = np.zeros(groups.count)
        values[0] = self.relaxation.offset
        activities: list[Any] = []
        primals: list[Any] = []
        for wave in waves:
            with self._team.together():
                solved, missing = self.blocks.solve(query, wave, groups)
                own_report = missing, block_totals(solved), groups.entries(solved)
            for missing_there, totals, entries in self._team.gather(own_report):
                missing += missing_there
                proven += totals.bound
                terms += totals.terms
                values += entries.values
                activities += entries.activities
                primals += entries.primals
            done |= wave
            error = self._rounding.error(values.sum() - right_sides, terms)
            subgradients, solutions = self._by_group(activities, primals)
            evaluation = None if missing else Evaluation(-values, subgradients, error - proven, solutions)
            yield evaluation, groups.complete(done)

    def _by_group(self, activities: list[Any], primals: list[Any]) -> tuple[Any, Any]:
        """Return the subgradients and the primal vectors, as sparse matrices with a row for each group."""
        groups = self.groups
        size = len(self.no_surcharge)
        subgradients = groups.matrix(activities, len(self.rhs))
        subgradients.data *= -1
        self._rounding.clean_entries(subgradients.data, subgradients.indices)
        solutions = groups.matrix(primals, size) if size else None
        if self.pool.rows:
            subgradients = sp.hstack([subgradients, solutions @ self.pool.transposed], format="csr")
        return subgradients, solutions

    def bound_at(self, multipliers: Multipliers) -> float:
        """Collective: what these multipliers prove, with their own rows. One of the wrong sign counts as 0."""
        return self._proved(multipliers)[0]

    def penalties_at(self, multipliers: Multipliers) -> tuple[float, Penalties]:
        """Collective: that bound, and the blocks' penalties on top of it."""
        bound, query = self._proved(multipliers)
        with self._team.together():
            mine = self.blocks.penalties(query) if bound > -np.inf else []
        parts = [part for parts in self._team.gather(mine) for part in parts]
        none = Penalties.joined([])  # With it, even one block's arrays are copied, since it may reuse them.
        return bound, Penalties.joined([none, *parts])

    def _proved(self, multipliers: Multipliers) -> tuple[float, Query]:
        held = self.pool
        if multipliers.rows is not held.rows:
            self.pool = RowPool(self.relaxation.primal_size, multipliers.rows)
        try:
            query, prices = self.ask(
                np.clip(self.local(multipliers.values, multipliers.row_values), *self.box())
            )
            with self._team.together():
                solved, missing = self.blocks.solve(query)
                own = self._own_totals(solved, query, prices)
        finally:
            self.pool = held
        missing, proven, value, terms = self._team.sum(np.array([missing, *own]))
        proven -= self._rounding.error(value, terms)
        self.doubt = value - proven
        return -np.inf if missing else float(proven), query


class _Totals(NamedTuple):
    """Sums over some blocks."""

    bound: float
    value: float
    terms: float  # of the values' sizes


def block_totals(solved: list[Solved]) -> _Totals:
    proven = value = size = 0.0
    for block, answer, _ in solved:
        bound = answer.value if answer.bound is None else min(answer.bound, answer.value)
        if not (-np.inf < answer.value < np.inf and bound == bound):
            raise ModelError(f"block {block}: its value is {answer.value} and its bound {answer.bound}")
        proven += bound
        value += answer.value
        size += abs(answer.value)
    return _Totals(proven, value, size)
