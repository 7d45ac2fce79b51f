"""The Lagrangian function, negated so that `bundle` can minimise it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle import Evaluation
from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight
from lagrange.bounding.own_blocks import OwnBlocks
from lagrange.bounding.separated_rows import RowPool
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Answer, Multipliers, Query, Relaxation
from lagrange.parallel.shards import Shards
from lagrange.parallel.threads_and_ranks import Team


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
        raise ModelError(f"block {block}: its {what} does not fit the {len(target)} that the relaxation has")


class Dual:
    """Evaluates this rank's coordinates: its span of the relaxed rows, then on the last rank the pool's."""

    def __init__(self, relaxation: Relaxation, team: Team, clock: Clock, groups: int = 1) -> None:
        self.relaxation, self._team, self._clock = relaxation, team, clock
        self.rhs = np.asarray(relaxation.rhs, np.float64).reshape(-1)
        if not np.isfinite(self.rhs).all():
            raise ModelError(f"relaxed row {np.argmin(np.isfinite(self.rhs))}: its right side is not finite")
        self.shards = Shards(team, len(self.rhs))
        self.span = self.shards.own.stop - self.shards.own.start
        self.holds_pool = team.rank == team.size - 1
        self.groups = max(1, min(groups, len(relaxation.blocks)))
        self.pool = RowPool(relaxation.primal_size)
        self.blocks = OwnBlocks(relaxation, team, self.shards)
        self._subgradient = np.zeros(len(self.rhs))
        nonzero = self.shards.own.start + self.rhs[self.shards.own].nonzero()[0]
        self._own_rhs = nonzero, self.rhs[nonzero]  # most right sides are 0
        self._no_surcharge = np.zeros(relaxation.primal_size)
        self.query: Query | None = None  # the last that the blocks were asked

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

    def whole_box(self) -> tuple[Vector, Vector]:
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
        lower, upper = self.whole_box()
        return self.local(lower, 0.0), self.local(upper, np.inf)

    def linear(self) -> Vector | None:
        """The term that a disaggregated master holds apart."""
        return None if self.groups == 1 else self.local(self.rhs, -self.pool.lower)

    def evaluate(self, point: Vector) -> Evaluation | None:
        """Collective. None if a block ran out of time before it had any solution."""
        team, pool = self._team, self.pool
        self.blocks.rebalance()
        prices, surcharge = point[self.span :], self._no_surcharge
        if pool.rows:
            prices = team.sum(prices if self.holds_pool else np.zeros(len(pool.rows)))
            surcharge = -(pool.transposed @ prices)
        self.query = query = Query(self.shards.spread(point[: self.span]), surcharge, self._clock)
        sums = np.zeros(2 + self.groups + (len(surcharge) if self.groups == 1 else 0))
        with team.together():
            answers = self.blocks.solve(query)
            solved = [(i, a) for i, a in zip(self.blocks.mine, answers, strict=True) if a is not None]
            sums[0] = len(answers) - len(solved)
            self._add_values(solved, sums)
            if self.groups == 1:
                self._add_vectors(solved, sums[3:])
            else:
                parts = self._group_vectors(solved)
        if self.groups == 1:
            sums[1:3] -= self._own_rhs[1] @ query.multipliers[self._own_rhs[0]]
        sums = team.sum(sums)
        if sums[0]:
            return None
        constant = self.relaxation.offset + (prices @ pool.lower if self.groups == 1 else 0.0)
        sums[1:3] += constant
        subgradient, primal = self._aggregated(sums[3:]) if self.groups == 1 else self._disaggregated(parts)
        return Evaluation(
            -sums[2 : 2 + self.groups], subgradient, -sums[1], primal if len(surcharge) else None
        )

    def bound_at(self, multipliers: Multipliers) -> float:
        """Collective: what these multipliers prove, with their own rows. One of the wrong sign counts as 0."""
        held, self.pool = self.pool, RowPool(self.relaxation.primal_size, multipliers.rows)
        try:
            point = np.clip(self.local(multipliers.values, multipliers.row_values), *self.box())
            found, linear = self.evaluate(point), self.linear()
        finally:
            self.pool = held
        apart = 0.0 if linear is None else self._team.sum(np.array([linear @ point]))[0]
        return -np.inf if found is None or found.proven is None else -float(found.proven + apart)

    def _group(self, block: int) -> int:
        return block * self.groups // len(self.relaxation.blocks)

    def _add_values(self, solved: list[tuple[int, Answer]], sums: Vector) -> None:
        proven, values = 0.0, [0.0] * self.groups
        for block, answer in solved:
            bound = answer.value if answer.bound is None else min(answer.bound, answer.value)
            if not (-np.inf < answer.value < np.inf and bound == bound):
                raise ModelError(f"block {block}: its value is {answer.value} and its bound {answer.bound}")
            proven += bound
            values[self._group(block)] += answer.value
        sums[1], sums[2 : 2 + self.groups] = proven, values

    def _add_vectors(self, solved: list[tuple[int, Answer]], primal: Vector) -> None:
        subgradient = self._subgradient
        subgradient[self.shards.own] = 0.0
        _scatter(subgradient, *self._own_rhs, 1.0)
        for _, part in self.shards.borrowed:
            subgradient[part] = 0.0
        for block, answer in solved:
            _add(subgradient, answer.rows, answer.activity, -1.0, block, "activity in the rows")
            if answer.primal is not None:
                _add(primal, answer.columns, answer.primal, 1.0, block, "primal in the entries")

    def _aggregated(self, primal: Vector) -> tuple[Any, Any]:
        self.shards.accumulate(self._subgradient)
        slack = self.pool.matrix @ primal - self.pool.lower if self.pool.rows else 0.0
        return self.local(self._subgradient, slack), primal

    def _group_vectors(self, solved: list[tuple[int, Answer]]) -> Any:
        def matrix(entries: list[tuple[int, Any, Any]], size: int) -> Any:
            groups = np.repeat([self._group(b) for b, _, _ in entries], [len(v) for _, _, v in entries])
            places = np.concatenate([[], *(np.arange(size) if at is None else at for _, at, _ in entries)])
            values = np.concatenate([[], *(values for _, _, values in entries)])
            return sp.csr_array(
                (values, (groups.astype(np.int64), places.astype(np.int64))), (self.groups, size)
            )

        primals = [(block, a.columns, a.primal) for block, a in solved if a.primal is not None]
        activity = matrix([(block, a.rows, a.activity) for block, a in solved], len(self.rhs))
        return activity, matrix(primals, self.relaxation.primal_size)

    def _disaggregated(self, parts: Any) -> tuple[Any, Any]:
        activity, primal = (sum(rest, first) for first, *rest in zip(*self._team.gather(parts), strict=True))
        subgradient = -(activity if self._team.size == 1 else activity[:, self.shards.own])
        if self.holds_pool and self.pool.rows:
            subgradient = sp.hstack([subgradient, primal @ self.pool.transposed], format="csr")
        return subgradient, primal
