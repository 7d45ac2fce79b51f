"""Starting multipliers for scenarios: the LP's duals, after rounds of parity and partition rows."""

import numpy as np

from bundle.jit import Vector
from lagrange import Clock, Multipliers
from lagrange.bounding.separated_rows import Pool
from netmodel.scenarios import ScenariosInstance
from subproblems.scenarios.rows import Rows
from subproblems.scenarios.saddle import FlowLP, Point, epoch
from subproblems.slices import Slices

LP_SHARE = 0.94  # of the time limit
EPOCH = 150  # iterations between restarts
FIRST_EPOCHS = 6  # before the first rows
SLICE_EPOCHS = 8  # without new rows at the end of a slice, since the duals must be nearly feasible
TAILING_OFF = 60  # rounds that together must gain `GAIN`, or the rounds end
GAIN = 5e-4
PRIMAL_WEIGHT = 0.5  # a potential moves like this many typical link costs per unit of flow
PROMISING = 0.85  # of its cost: a link that earns less sits out an epoch
ROW_WEIGHT = 0.2  # the rows are scaled by this, so that they slow the capacities' steps less
NOISE = 0.01  # of a unit: the separator sees less capacity as none


class Strengthened:
    """The LP's state between the slices in which it is solved."""

    def __init__(self, instance: ScenariosInstance) -> None:
        links, (scenarios, nodes) = len(instance.cost), instance.balances.shape
        self._instance, self._rows, self._pool = instance, Rows(instance), Pool(links * (1 + scenarios))
        self._point = Point(
            np.zeros(links * (1 + scenarios)),
            np.zeros((links, scenarios)),
            np.zeros((nodes, scenarios)),
            np.zeros(0),
        )
        self._values: list[float] = []
        self.slices = Slices(LP_SHARE)
        self.capacity: Vector | None = None  # the LP's solution, on the rank that solves it

    def _parts(self, vector: Vector) -> tuple[Vector, Vector]:
        """Of a vector like the primal: the entries by link, and those by [link, scenario]."""
        return vector[: len(self._instance.cost)], vector[len(self._instance.cost) :].reshape(
            self._point.flow.shape
        )

    def _drops(self) -> Vector:
        links, potential = self._instance.graph.links, self._point.potential
        return np.abs(potential[links.tails] - potential[links.heads])

    def _epoch(self) -> None:
        """Iterate on the links that are in use, or nearly pay for themselves."""
        instance, pool, point, links = self._instance, self._pool, self._point, self._instance.graph.links
        for_capacity, for_spare = self._parts(pool.transposed @ point.price)
        earned = np.maximum(self._drops(), for_spare).sum(axis=1) + for_capacity
        active = (
            (self._parts(point.bought)[0] > 0) | (earned >= PROMISING * instance.cost * bool(self._values))
        ).nonzero()[0]
        columns = np.r_[active, self._parts(np.arange(len(point.bought)))[1][active].reshape(-1)]
        balances = instance.balances.T.astype(np.float64, order="C")
        ends = np.c_[links.tails, links.heads][active]
        matrix = pool.matrix[:, columns]
        lp = FlowLP(
            ends,
            instance.cost[active],
            balances,
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.uint32),
            matrix.data,
            pool.lower,
        )
        unit = (
            PRIMAL_WEIGHT
            * (np.median(instance.cost) or instance.cost.max() or 1.0)
            / np.abs(balances[balances != 0]).mean()
        )
        in_rows, spare_in_rows = self._parts(ROW_WEIGHT * pool.matrix.sum(axis=0))
        steps = Point(
            1 / np.maximum(in_rows[active], 1) / unit,
            1 / np.maximum(spare_in_rows[active].max(axis=1, keepdims=True), 2) / unit,
            unit / np.maximum(np.bincount(ends.reshape(-1), minlength=len(balances)), 1)[:, None],
            unit * ROW_WEIGHT / np.maximum(matrix.sum(axis=1), 1),
        )
        new = epoch(lp, steps, point._replace(bought=point.bought[columns], flow=point.flow[active]), EPOCH)
        self._point = new._replace(bought=np.zeros(len(point.bought)), flow=point.flow)
        self._point.bought[columns], self._point.flow[active] = new.bought, new.flow
        self.capacity = self._parts(self._point.bought)[0]

    def _epochs(self, count: int, clock: Clock) -> None:
        for _ in range(count):
            if not clock.expired:
                self._epoch()

    def _round(self, clock: Clock) -> bool:
        """Add rows and iterate. Says whether more rounds are worth it."""
        point, pool, values = self._point, self._pool, self._values
        if self.capacity is not None:
            primal = np.r_[self.capacity, (self.capacity[:, None] - np.abs(point.flow)).reshape(-1)]
            primal *= primal > NOISE
            rows = pool.fresh(self._rows.separate(primal), primal)
            keep = pool.review(point.price > 0)
            pool.change(keep, rows)
            self._point = point._replace(price=np.r_[point.price[keep], np.zeros(len(rows))])
        self._epochs(1 if values else FIRST_EPOCHS, clock)
        values.append(float(self._instance.cost @ self._parts(self._point.bought)[0]))
        return len(values) <= TAILING_OFF or max(values[-TAILING_OFF // 4 :]) > (1 + GAIN) * max(
            values[:-TAILING_OFF]
        )

    def _multipliers(self) -> Multipliers:
        """The duals, scaled link by link so that they add up to just its cost."""
        cost, pool, price = self._instance.cost, self._pool, self._point.price
        if pool.rows:
            links = np.r_[np.arange(len(cost)), np.arange(len(cost)).repeat(self._point.flow.shape[1])]
            fits = np.minimum(1.0, cost / np.maximum(np.bincount(links, pool.transposed @ price), 1e-300))
            price = price * np.minimum.reduceat(fits[links[pool.matrix.indices]], pool.matrix.indptr[:-1])
        for_capacity, for_spare = self._parts(pool.transposed @ price)
        left = np.maximum(cost - for_capacity - for_spare.sum(axis=1), 0.0)
        wanted = np.maximum(self._drops() - for_spare, 0.0) + 1e-6 * cost[:, None] + 1e-300
        values = for_spare + wanted * (left / wanted.sum(axis=1))[:, None]
        shrink, used = 1 - 1e-12, price.nonzero()[0]  # rounding error must not push a link past its cost
        return Multipliers(
            shrink * values.T.reshape(-1), tuple(pool.rows[k] for k in used), shrink * price[used]
        )

    def start(self, previous: Multipliers | None, clock: Clock) -> Multipliers:
        if not self._instance.supply.any():
            self.slices.close(clock, False)
        elif previous is not None:
            end, going = self.slices.end(clock), True
            while going and clock.elapsed < end and not clock.expired:
                going = self._round(clock)
            self._epochs(SLICE_EPOCHS if going else 5 * SLICE_EPOCHS, clock)
            self.slices.close(clock, going)
        return self._multipliers()
