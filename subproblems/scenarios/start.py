"""Starting multipliers for scenarios: the LP's duals, after rounds of rounded rows."""

import numpy as np

from bundle.jit import Vector
from lagrange import Clock, Multipliers
from lagrange.pool import Pool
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
ROW_WEIGHT = 0.2  # the rounded rows are scaled by this, so that they slow the capacities' steps less
NOISE = 0.01  # of a unit: the separator sees less capacity as none


class Strengthened:
    """The LP's state between the slices in which it is solved."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._instance, self._rows, self._pool = instance, Rows(instance), Pool(len(instance.cost))
        links, (scenarios, nodes) = len(instance.cost), instance.balances.shape
        self._point = Point(
            np.zeros(links), np.zeros((links, scenarios)), np.zeros((nodes, scenarios)), np.zeros(0)
        )
        self._values: list[float] = []
        self.slices = Slices(LP_SHARE)
        self.capacity: Vector | None = None  # the LP's solution, on the rank that solves it

    def _epoch(self) -> None:
        """Iterate on the links that are in use, or nearly pay for themselves."""
        instance, pool, point, links = self._instance, self._pool, self._point, self._instance.graph.links
        earned = (
            np.abs(point.potential[links.tails] - point.potential[links.heads]).sum(axis=1)
            + pool.transposed @ point.price
        )
        active = (
            (point.capacity > 0) | (earned >= PROMISING * instance.cost * bool(self._values))
        ).nonzero()[0]
        balances, ends = (
            instance.balances.T.astype(np.float64, order="C"),
            np.c_[links.tails, links.heads][active],
        )
        matrix = pool.matrix[:, active]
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
        steps = Point(
            1 / np.maximum(matrix.sum(axis=0) * ROW_WEIGHT, 1) / unit,
            np.full((len(active), 1), 0.5 / unit),
            unit / np.maximum(np.bincount(ends.reshape(-1), minlength=len(balances)), 1)[:, None],
            unit * ROW_WEIGHT / np.maximum(matrix.sum(axis=1), 1),
        )
        new = epoch(
            lp, steps, point._replace(capacity=point.capacity[active], flow=point.flow[active]), EPOCH
        )
        self._point = new._replace(capacity=np.zeros(len(links)), flow=point.flow)
        self._point.capacity[active], self._point.flow[active] = new.capacity, new.flow
        self.capacity = self._point.capacity

    def _epochs(self, count: int, clock: Clock) -> None:
        for _ in range(count):
            if not clock.expired:
                self._epoch()

    def _round(self, clock: Clock) -> bool:
        """Add rows and iterate. Says whether more rounds are worth it."""
        point, pool, values = self._point, self._pool, self._values
        if values:
            capacity = point.capacity * (point.capacity > NOISE)
            rows = pool.fresh(self._rows.separate(capacity, pool.rows, point.potential), capacity)
            keep = pool.review(point.price > 0)
            pool.change(keep, rows)
            self._point = point._replace(price=np.r_[point.price[keep], np.zeros(len(rows))])
        self._epochs(1 if values else FIRST_EPOCHS, clock)
        values.append(float(self._instance.cost @ self._point.capacity))
        return len(values) <= TAILING_OFF or max(values[-TAILING_OFF // 4 :]) > (1 + GAIN) * max(
            values[:-TAILING_OFF]
        )

    def start(self, previous: Multipliers | None, clock: Clock) -> Multipliers:
        """The duals, scaled link by link so that they add up to just its cost."""
        instance, pool, links = self._instance, self._pool, self._instance.graph.links
        if not instance.supply.any():
            self.slices.close(clock, False)
        elif previous is not None:
            end, going = self.slices.end(clock), True
            while going and clock.elapsed < end and not clock.expired:
                going = self._round(clock)
            self._epochs(SLICE_EPOCHS if going else 5 * SLICE_EPOCHS, clock)
            self.slices.close(clock, going)
        drops, price = (
            np.abs(self._point.potential[links.tails] - self._point.potential[links.heads]).T,
            self._point.price,
        )
        if pool.rows:
            fits = np.minimum(1.0, instance.cost / np.maximum(pool.transposed @ price, 1e-300))
            price = price * np.minimum.reduceat(fits[pool.matrix.indices], pool.matrix.indptr[:-1])
        left, drops = (
            np.maximum(instance.cost - pool.transposed @ price, 0.0),
            drops + 1e-6 * instance.cost + 1e-300,
        )
        shrink = 1 - 1e-12  # rounding error must not push a link past its cost
        used = price.nonzero()[0]
        return Multipliers(
            (shrink * drops * left / drops.sum(axis=0)).reshape(-1),
            tuple(pool.rows[k] for k in used),
            shrink * price[used],
        )
