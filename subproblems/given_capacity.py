"""LPs for traffic on a plan's capacity: how much of it fits, and how full the links must be.

What fits is measured as in Table 2 of Altın, Yaman and Pınar. Traffic that is re-routed may split over any paths.
"""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange import Clock
from lagrange.linear import ModelBuilder, Solver
from netmodel.instance import Instance

TIE_BREAK = 0.05  # what all flows together cost, if each has the mean capacity, against the utilisation


class Carrier:
    """The most that fits of given volumes. The model's first variables are the volumes carried."""

    def __init__(self, builder: ModelBuilder, unit: float) -> None:
        self._solver = Solver(builder.model())
        self._unit = unit

    def carried(self, volumes: Vector) -> float:
        self._solver.set_bounds(np.arange(len(volumes)), 0.0, volumes / self._unit)
        return float(-self._solver.solve(Clock()).objective * self._unit)


def on_own_routes(shares: Vector, capacity: Vector, unit: float) -> Carrier:
    """Return the LP that keeps each pair's shares, by [pair, link]. `unit` is a typical volume."""
    builder = ModelBuilder()
    carried = builder.variables(len(shares), -1.0)
    pairs, links = shares.nonzero()
    builder.add(
        builder.rows(len(capacity), upper=capacity / unit)[links], carried[pairs], shares[pairs, links]
    )
    return Carrier(builder, unit)


def on_any_routes(
    instance: Instance, sources: Indices, targets: Indices, capacity: Vector, unit: float
) -> Carrier:
    builder = ModelBuilder()
    carried = builder.variables(len(sources), -1.0)
    origins, commodity = np.unique(sources, return_inverse=True)
    flow, balance = _flows(builder, instance, np.arange(len(capacity)), len(origins))
    builder.add(builder.rows(len(capacity), upper=capacity / unit), flow)
    builder.add(balance[commodity, sources], carried, -1)
    builder.add(balance[commodity, targets], carried)
    return Carrier(builder, unit)


def of_one_commodity(instance: Instance, balances: Vector, capacity: Vector, unit: float) -> float:
    """Return how much of the nodes' supplies can reach the nodes that want them."""
    builder = ModelBuilder()
    served = builder.variables(len(balances), -1.0 * (balances > 0))
    flow, balance = _flows(builder, instance, np.arange(len(capacity)), 1)
    builder.add(builder.rows(len(capacity), upper=capacity / unit), flow)
    builder.add(balance[0], served, -np.sign(balances))
    return Carrier(builder, unit).carried(np.abs(balances))


def _flows(
    builder: ModelBuilder, instance: Instance, links: Indices, commodities: int
) -> tuple[Indices, Indices]:
    """Add flows by [direction, commodity, link], and return them with their balances by [commodity, node]."""
    signs = np.array([1] if instance.directed else [1, -1])[:, None, None]
    flow = builder.variables((len(signs), commodities, len(links)))
    balance = builder.rows((commodities, len(instance.graph.nodes)), 0, 0)
    builder.add(balance[:, instance.graph.links.tails[links]], flow, signs)
    builder.add(balance[:, instance.graph.links.heads[links]], flow, -signs)
    return flow, balance


class Congestion:
    """The least utilisation of the fullest link, when some links are lost."""

    def __init__(self, instance: Instance, capacity: Vector, commodities: int) -> None:
        self._links = (capacity > 0).nonzero()[0]
        self._unit = float(capacity[self._links].mean())
        builder = ModelBuilder()
        self._flow, self._balance = _flows(builder, instance, self._links, commodities)
        utilisation = builder.variables(1, 1.0)
        builder.add(
            builder.constrain((-capacity[self._links] / self._unit, utilisation), upper=0), self._flow
        )
        model = builder.model()
        # Costs that are too small to change the answer keep the simplex method from stalling.
        model.cost[self._flow] = (
            TIE_BREAK / self._flow.size * np.random.default_rng(0).uniform(1, 1.3, self._flow.shape)
        )
        self._solver = Solver(model)
        self._intact: Indices | None = None

    def start_from(self, supplies: Vector) -> None:
        """Let every later solve start from the routing of these supplies without a loss."""
        self.least_utilisation(supplies, [])
        self._intact = self._solver.basis()

    def least_utilisation(self, supplies: Vector, lost: list[int]) -> float:
        """`supplies` is by [commodity, node], and must be able to arrive."""
        if not supplies.any():
            return 0.0
        barred = self._flow[..., np.isin(self._links, lost)].reshape(-1)
        if self._intact is not None:
            self._solver.set_basis(self._intact)
        self._solver.set_row_bounds(self._balance, supplies / self._unit, supplies / self._unit)
        self._solver.set_bounds(barred, 0.0, 0.0)
        x = self._solver.solve(Clock()).x
        self._solver.set_bounds(barred, 0.0, np.inf)
        if x is None:
            raise RuntimeError("HiGHS has not routed traffic that has a way")
        return float(x[-1])
