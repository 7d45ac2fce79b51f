"""The commodities of the aggregated (AF) and disaggregated (DF) formulations, and their multipliers."""

from functools import cached_property

import numpy as np

from kernelkit.arrays import Indices, Vector
from netmodel.routing import RoutingInstance

HOP_VOLUME = 0.5  # a next hop's multiplier moves like the price of this many typical demands
SMALLEST_WEIGHT = 0.2  # of the mean volume: smaller commodities would take wild steps


class Layout:
    """AF has a commodity per destination, DF per pair; either way they are sorted by destination.

    The multipliers form a table by [slot, period, column]. The columns are the commodities' flow
    conservation rows and then, if `prices_hops`, each destination's next-hop row. Slots hold the nodes
    in breadth-first order, so that neighbours' multipliers tend to lie on one rank.
    """

    def __init__(self, instance: RoutingInstance, formulation: str, prices_hops: bool = True) -> None:
        self.instance = instance
        self.formulation = formulation
        self.prices_hops = prices_hops
        self.nodes = len(instance.graph.nodes)
        traffic = instance.traffic
        self.source: Indices | None = None
        if formulation == "df":
            self.target, self.source = np.nonzero(traffic.any(axis=0))
            # By period and commodity.
            self.volume = np.ascontiguousarray(traffic[:, self.target, self.source])
        else:
            self.target = np.flatnonzero(traffic.any(axis=(0, 2)))
            self.volume = np.ascontiguousarray(traffic[:, self.target].sum(axis=2))
        self.count = len(self.target)
        self.shape = (self.nodes, instance.periods, self.count + self.nodes * prices_hops)

    @cached_property
    def node_in(self) -> Indices:
        """The node in each slot: by distance from a far end of the network."""
        graph = self.instance.graph
        hops = np.nan_to_num(graph.shortest_paths(np.ones(len(graph.links)), False)[0], posinf=self.nodes)
        end = hops.sum(axis=1).argmax()
        return np.lexsort((hops[end], hops[end] - hops[hops[end].argmax()]))

    @cached_property
    def slot_of(self) -> Indices:
        return np.argsort(self.node_in)

    def supplies(self) -> Vector:
        """What each node sends less what it receives, by [node, period, commodity]."""
        supplies = np.zeros((self.nodes, self.instance.periods, self.count))
        every = np.arange(self.count)
        if self.source is None:
            supplies[:] = self.instance.traffic[:, self.target].transpose(2, 0, 1)
        else:
            supplies[self.source, :, every] = self.volume.T
        supplies[self.target, :, every] = -self.volume.T
        return supplies

    def table(self, flow: Vector | float, hops: Vector | float = 0.0) -> Vector:
        """The multiplier vector that has these values by [node, period, commodity or destination]."""
        table = np.empty(self.shape)
        table[self.slot_of, :, : self.count] = flow
        if self.prices_hops:
            table[self.slot_of, :, self.count :] = hops
        return table.reshape(-1)

    def parts(self, multipliers: Vector) -> tuple[Vector, Vector]:
        """The inverse of `table`."""
        table = multipliers.reshape(self.shape)[self.slot_of]
        return table[:, :, : self.count], table[:, :, self.count :]

    def rhs(self) -> Vector:
        return self.table(self.supplies(), 1 - np.eye(self.nodes)[:, None])

    def scale(self) -> Vector:
        """A commodity weighs in the proximal term by its volume, so that all prices move alike."""
        typical = self.volume.mean() if self.volume.any() else 1.0
        volume = np.maximum(self.volume, SMALLEST_WEIGHT * typical)
        arriving = self.instance.traffic.sum(axis=2) / self.nodes
        hop = HOP_VOLUME * np.maximum(arriving, SMALLEST_WEIGHT * (arriving.mean() or 1.0))
        return self.table(volume**-0.5, np.sqrt(hop))

    def rows_of(self, node: int) -> slice:
        width = self.shape[1] * self.shape[2]
        return slice(self.slot_of[node] * width, (self.slot_of[node] + 1) * width)

    def lifted(self, aggregated: "Layout", multipliers: Vector) -> Vector:
        """The lift (12): every source takes its destination's multipliers."""
        flow, hops = aggregated.parts(multipliers)
        return self.table(flow[:, :, np.searchsorted(aggregated.target, self.target)], hops)
