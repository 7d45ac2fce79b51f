"""The commodities of the aggregated (AF) and disaggregated (DF) formulations, and their multipliers."""

from functools import cached_property

import numpy as np

from kernelkit.arrays import Indices, Vector
from netmodel.routing import RoutingInstance
from netmodel.rules import SLACK

HOP_VOLUME = 0.5  # a next hop's multiplier moves like the price of this many typical demands
SMALLEST_WEIGHT = 0.2  # of the mean volume: smaller commodities would take wild steps


def primal_columns(instance: RoutingInstance, links: Indices) -> Indices:
    """The primal vector holds, by [link, 0 or 1, period], whether the link is open and its utilisation."""
    width = 2 * instance.periods
    return links[:, None, None] * width + np.arange(width).reshape(2, -1)


def open_and_used(instance: RoutingInstance, primal: Vector) -> Vector:
    """That part of the primal vector, in that shape. With rounded rows, the segments and hops follow it."""
    return primal[: 2 * len(instance.capacity) * instance.periods].reshape(-1, 2, instance.periods)


def open_columns(instance: RoutingInstance) -> Indices:
    """The entries of the primal vector that say whether a link is open, by [link, period]."""
    return open_and_used(instance, np.arange(2 * len(instance.capacity) * instance.periods))[:, 0]


def segment_columns(instance: RoutingInstance) -> Indices:
    """The entries that hold the load in each segment of phi, by [link, period, segment]."""
    shape = (len(instance.capacity), instance.periods, len(instance.corners) - 1)
    return 2 * shape[0] * shape[1] + np.arange(np.prod(shape)).reshape(shape)


def hop_columns(instance: RoutingInstance) -> Indices:
    """The entries that say whether a link is a next hop, by [link, period, destination]. Only pairs need any."""
    destinations = len(instance.graph.nodes) if instance.link_rules.is_paired.any() else 0
    shape = (len(instance.capacity), instance.periods, destinations)
    return (len(instance.corners) + 1) * shape[0] * shape[1] + np.arange(np.prod(shape)).reshape(shape)


class PrimalParts:
    """A block's entries of the primal vector, and their surcharges: as whole vectors, and as views of each part."""

    def __init__(self, parts: list[Indices]) -> None:
        self.columns = np.concatenate([part.reshape(-1) for part in parts])
        self.value = np.zeros(len(self.columns))
        self.surcharge = np.zeros(len(self.columns))
        self.values = self._in_shapes(self.value, parts)
        self.surcharges = self._in_shapes(self.surcharge, parts)

    @staticmethod
    def _in_shapes(vector: Vector, parts: list[Indices]) -> list[Vector]:
        pieces = np.split(vector, np.cumsum([part.size for part in parts[:-1]]))
        return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]

    def take_surcharge(self, of_all: Vector) -> None:
        of_all.take(self.columns, out=self.surcharge)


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
        else:
            self.target = np.flatnonzero(traffic.any(axis=(0, 2)))
        self.volume = self._by_commodity(traffic)
        self.count = len(self.target)
        self.shape = (self.nodes, instance.periods, self.count + self.nodes * prices_hops)

    def _by_commodity(self, traffic: Vector) -> Vector:
        """Turn volumes by [period, destination, source] into volumes by [period, commodity]."""
        if self.source is None:
            return np.ascontiguousarray(traffic[:, self.target].sum(axis=2))
        return np.ascontiguousarray(traffic[:, self.target, self.source])

    @cached_property
    def _distances(self) -> Vector:
        """The shortest paths' lengths, by [measure, destination, source]."""
        instance = self.instance
        lengths = np.where(instance.usable[-1], instance.limits.lengths, np.inf)
        return np.array([instance.graph.shortest_paths(row, True)[0] for row in lengths])

    def volumes_on(self, links: Indices) -> Vector:
        """Return the most that each link can carry, by [link, period, commodity].

        Traffic cannot take a link if every path through it is too long. Without limits, one line stands for all links.
        """
        instance = self.instance
        if not instance.limits:
            return self.volume[None]
        volumes = np.empty((len(links), *self.volume.shape))
        for at, link in enumerate(links.tolist()):
            to_tail = self._distances[:, instance.graph.links.tails[link], None, :]
            from_head = self._distances[:, :, instance.graph.links.heads[link], None]
            through = to_tail + instance.limits.lengths[:, link, None, None] + from_head
            fits = through[:, None] <= instance.longest_paths * (1 + SLACK) + 1e-200
            volumes[at] = self._by_commodity(instance.traffic * fits.all(axis=0))
        return volumes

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

    @cached_property
    def further_columns(self) -> tuple[Indices, Indices]:
        """The segments' and the hops' entries of the primal vector."""
        return segment_columns(self.instance), hop_columns(self.instance)

    def primal_size(self, with_rows: bool) -> int:
        further = sum(columns.size for columns in self.further_columns) if with_rows else 0
        return 2 * len(self.instance.capacity) * self.instance.periods + further

    def switches_of(self, node: int) -> Indices:
        """Return the links that leave a node and are the first of their switch."""
        leaders = self.instance.link_rules.leaders
        return leaders[self.instance.graph.links.tails[leaders] == node]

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

    def weights(self) -> Vector:
        """A commodity weighs in the proximal term by its volume, so that all prices move alike."""
        typical = self.volume.mean() if self.volume.any() else 1.0
        return np.maximum(self.volume, SMALLEST_WEIGHT * typical)

    def scale(self) -> Vector:
        arriving = self.instance.traffic.sum(axis=2) / self.nodes
        hop = HOP_VOLUME * np.maximum(arriving, SMALLEST_WEIGHT * (arriving.mean() or 1.0))
        return self.table(self.weights() ** -0.5, np.sqrt(hop))

    def rows_of(self, node: int) -> slice:
        width = self.shape[1] * self.shape[2]
        return slice(self.slot_of[node] * width, (self.slot_of[node] + 1) * width)

    def lifted(self, aggregated: "Layout", multipliers: Vector) -> Vector:
        """The lift (12): every source takes its destination's multipliers."""
        flow, hops = aggregated.parts(multipliers)
        return self.table(flow[:, :, np.searchsorted(aggregated.target, self.target)], hops)
