"""Starting multipliers for scenarios: the LP's duals, after rounds of parity and partition rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange import Clock, InParts, Multipliers, Round, RowChange, SlowStart
from netmodel.scenarios import ScenariosInstance
from subproblems.scenarios.first_order_lp import FlowLP, Point, epoch
from subproblems.scenarios.rows import Rows
from subproblems.work_rates import NETWORK_RATES

NOISE = 0.01  # of a unit: the separator sees less capacity as none


@dataclass(frozen=True)
class StartParameters:
    """How the starting LP is solved by the primal-dual hybrid gradient method."""

    lp_share: float = 0.94  # of the run's limit
    epoch: int = 150  # iterations between restarts
    first_epochs: int = 6  # before the first rows
    slice_epochs: int = 8  # without new rows at the end of a slice, since the duals must be nearly feasible
    tailing_off: int = 60  # rounds that together must gain `least_gain`, or the rounds end
    least_gain: float = 5e-4
    idle_rounds: int = 12  # for which a row without a price is kept, since the prices are inexact
    primal_weight: float = 0.5  # a potential moves like this many typical link costs per unit of flow
    promising: float = 0.85  # of its cost: a link that earns less sits out an epoch
    row_weight: float = 0.2  # the rows are scaled by this, so that they slow the capacities' steps less


START = StartParameters()


class ParityLP(SlowStart):
    """The LP is never solved exactly: a round is one epoch of the first-order method."""

    shared = True

    def __init__(self, instance: ScenariosInstance, thorough: bool = False) -> None:
        """Build the LP.

        If `thorough`, no search needs the time, and the rounds of a large instance go on for longer.
        """
        links = len(instance.cost)
        scenarios, nodes = instance.balances.shape
        super().__init__(
            links * (1 + scenarios),
            InParts(Rows(instance).separate),
            share=START.lp_share,
            patience=max(START.tailing_off, nodes * thorough),
            gain=START.least_gain,
        )
        self._instance = instance
        self.finished = not instance.supply.any()
        self._point = Point(
            np.zeros(links * (1 + scenarios)),
            np.zeros((links, scenarios)),
            np.zeros((nodes, scenarios)),
            np.zeros(0),
        )
        self.pool.patience = START.idle_rounds
        self._warm = False  # until then, every link takes part
        self.capacity: Vector | None = None  # the LP's solution

    def _parts(self, vector: Vector) -> tuple[Vector, Vector]:
        """Split a vector like the primal into the entries by link, and those by [link, scenario]."""
        return vector[: len(self._instance.cost)], vector[len(self._instance.cost) :].reshape(
            self._point.flow.shape
        )

    def _drops(self) -> Vector:
        links = self._instance.graph.links
        potential = self._point.potential
        return np.abs(potential[links.tails] - potential[links.heads])

    def _earned(self) -> Vector:
        """Return what the duals pay for a unit of each link."""
        for_capacity, for_spare = self._parts(self.pool.transposed @ self._point.price)
        return np.maximum(self._drops(), for_spare).sum(axis=1) + for_capacity

    def _epoch(self, clock: Clock) -> None:
        """Iterate on the links that are in use, or nearly pay for themselves."""
        instance = self._instance
        pool = self.pool
        point = self._point
        links = self._instance.graph.links
        earned = self._earned()
        team = self.team
        own = np.arange(len(earned)) % self.team.size == self.team.rank
        in_use = (self._parts(point.bought)[0] > 0) | (earned >= START.promising * instance.cost * self._warm)
        active = (own & in_use & (instance.most > 0)).nonzero()[0]
        columns = np.r_[active, self._parts(np.arange(len(point.bought)))[1][active].reshape(-1)]
        balances = instance.balances.T.astype(np.float64, order="C")
        ends = np.c_[links.tails, links.heads][active]
        matrix = pool.matrix[:, columns]
        lp = FlowLP(
            ends,
            instance.cost[active],
            np.c_[instance.least, np.where(instance.forbidden, instance.least, np.inf)][active],
            balances,
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.uint32),
            matrix.data,
            pool.lower,
        )
        unit = (
            START.primal_weight
            * (np.median(instance.cost) or instance.cost.max() or 1.0)
            / np.abs(balances[balances != 0]).mean()
        )
        in_rows, spare_in_rows = self._parts(START.row_weight * pool.matrix.sum(axis=0))
        steps = Point(
            1 / np.maximum(in_rows[active], 1) / unit,
            1 / np.maximum(spare_in_rows[active].max(axis=1, keepdims=True), 2) / unit,
            unit / np.maximum(team.sum(np.bincount(ends.reshape(-1), minlength=len(balances))), 1)[:, None],
            unit * START.row_weight / np.maximum(team.sum(matrix.sum(axis=1)), 1),
        )
        new = epoch(
            lp,
            steps,
            point._replace(bought=point.bought[columns], flow=point.flow[active]),
            START.epoch,
            team,
        )
        clock.meter.charge(NETWORK_RATES.first_order_entry * START.epoch * (len(columns) + matrix.nnz))
        bought = np.zeros(len(point.bought))
        flow = point.flow * own[:, None]
        bought[columns] = new.bought
        flow[active] = new.flow
        self._point = new._replace(bought=team.sum(bought), flow=team.sum(flow))
        self.capacity = self._parts(self._point.bought)[0]

    def _epochs(self, count: int, clock: Clock) -> None:
        for _ in range(count):
            if not self.team.any(clock.expired):
                self._epoch(clock)

    def solve(self, clock: Clock, seconds: float) -> Round | None:
        self._epochs(START.first_epochs if self.capacity is None else 1, clock)
        if self.capacity is None:
            return None
        self._warm = True
        primal = np.r_[self.capacity, (self.capacity[:, None] - np.abs(self._point.flow)).reshape(-1)]
        value = self._instance.cost_of(self.capacity)
        return Round(value, primal * (primal > NOISE), self._point.price > 0, exact=False)

    def change_rows(self, change: RowChange) -> None:
        self._point = self._point._replace(
            price=np.r_[self._point.price[change.keep], np.zeros(len(change.added))]
        )

    def state(self) -> dict[str, Any]:
        return self._point._asdict()

    def restore(self, state: Mapping[str, Any], clock: Clock) -> None:
        self._point = Point(**{name: array.copy() for name, array in state.items()})
        self._warm = bool(self._point.bought.any())
        self.pool.patience = START.idle_rounds
        self.capacity = self._parts(self._point.bought)[0] if self._warm else None

    def multipliers(self, clock: Clock) -> Multipliers:
        """The duals, scaled link by link so that they add up to just its cost.

        Installed capacity may earn less than that, and a forbidden link more.
        """
        last = self.team.broadcast(self.finished or clock.meter.spent >= START.lp_share * clock.meter.limit)
        self._epochs(self._warm * START.slice_epochs * (5 if last else 2), clock)
        instance = self._instance
        earned = self._earned()
        cost = np.where(instance.least > 0, np.minimum(instance.cost, earned), instance.cost)
        cost = np.where(instance.forbidden, earned, cost)
        pool = self.pool
        price = self._point.price
        if pool.rows:
            links = np.r_[np.arange(len(cost)), np.arange(len(cost)).repeat(self._point.flow.shape[1])]
            fits = cost / np.maximum(np.bincount(links, pool.transposed @ price), np.maximum(cost, 1e-300))
            price = price * np.minimum.reduceat(fits[links[pool.matrix.indices]], pool.matrix.indptr[:-1])
        for_capacity, for_spare = self._parts(pool.transposed @ price)
        left = np.maximum(cost - for_capacity - for_spare.sum(axis=1), 0.0)
        wanted = np.maximum(self._drops() - for_spare, 0.0) + 1e-6 * cost[:, None] + 1e-300
        values = for_spare + wanted * (left / wanted.sum(axis=1))[:, None]
        shrink = 1 - 1e-12
        used = price.nonzero()[0]  # rounding error must not push a link past its cost
        return Multipliers(
            shrink * values.T.reshape(-1), tuple(pool.rows[k] for k in used), shrink * price[used]
        )
