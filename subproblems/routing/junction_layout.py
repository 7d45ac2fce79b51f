"""The rows of the junction relaxation, in which each end of a link has its own copy of the link's flows.

This is Lagrangian decomposition by node, after Kazemzadeh, Bektaş, Crainic, Frangioni, Gendron and Gorgone, "Node-based
Lagrangian relaxations for multicommodity capacitated fixed-charge network design". Flow conservation stays in the
blocks. For each link and period, these rows are relaxed instead:

    flow at the tail - flow at the head = 0      for each commodity
    mean of both ends' flows - load     = 0
    open at the tail - open             = 0      and likewise at the head
"""

from functools import cached_property

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from netmodel.routing import RoutingInstance
from subproblems.routing.layout import Layout

TAIL = 0
HEAD = 1
LOAD = 2  # The link's own rows are by [link, period, TAIL or HEAD or LOAD].

MOST_CHOSEN = 5  # links into a node, and out of it, whose combinations its block tries: 1,024 in all
OPEN_SCALE = 0.3  # an opening's multiplier moves like the price of this share of a link, squared
LOAD_SCALE = 0.7


def chosen_ends(instance: RoutingInstance) -> Flags:
    """Flag, by [link, TAIL or HEAD], the ends that choose whether their link is open. The others take it as open.

    A hub has too many links to try all their combinations. It leaves a link to the other end where that is no hub.
    """
    links = instance.graph.links
    usable = instance.usable[-1] & ~instance.link_rules.required
    ends = np.array([links.tails, links.heads])
    degrees = [np.bincount(nodes, usable, len(instance.graph.nodes)) for nodes in ends]
    is_chosen = np.zeros((len(links), 2), bool)
    for side, other in ((TAIL, HEAD), (HEAD, TAIL)):
        is_left_to_us = (degrees[other][ends[other]] > MOST_CHOSEN) & ~is_chosen[:, other]
        by_urgency = np.lexsort((-instance.install_cost, ~is_left_to_us))
        for node in range(len(instance.graph.nodes)):
            own = by_urgency[((ends[side] == node) & usable)[by_urgency]]
            is_chosen[own[:MOST_CHOSEN], side] = True
    return is_chosen


class JunctionLayout:
    """The multipliers are a table of flows by [slot, period, commodity], and then a table of the links' own rows.

    The slots hold the links in the order of their tails' slots, so that a node's multipliers tend to lie on one rank.
    """

    def __init__(self, commodities: Layout) -> None:
        self.commodities = commodities
        self.instance = commodities.instance
        links = self.instance.graph.links
        self.flow_shape = (len(links), self.instance.periods, commodities.count)
        self.link_shape = (len(links), self.instance.periods, 3)
        self.first_link_row = int(np.prod(self.flow_shape))
        self.size = self.first_link_row + int(np.prod(self.link_shape))

    @cached_property
    def slot_of(self) -> Indices:
        tail_slots = self.commodities.slot_of[self.instance.graph.links.tails]
        return np.argsort(np.argsort(tail_slots, kind="stable"))

    @cached_property
    def is_chosen(self) -> Flags:
        return chosen_ends(self.instance)

    @cached_property
    def share_of_open(self) -> Vector:
        """By link: the primal vector holds the mean of a link's copies of being open, and this is one copy's part."""
        return 1 / (1 + self.is_chosen.sum(axis=1))

    def tables(self, multipliers: Vector) -> tuple[Vector, Vector]:
        """Return views of the flows' multipliers and of the links' own."""
        flows = multipliers[: self.first_link_row].reshape(self.flow_shape)
        return flows, multipliers[self.first_link_row :].reshape(self.link_shape)

    @property
    def link_rows(self) -> slice:
        return slice(self.first_link_row, self.size)

    def rows_at(self, node: int) -> list[slice]:
        """Return the rows that a node's block touches."""
        links = self.instance.graph.links
        width = self.flow_shape[1] * self.flow_shape[2]
        slots = self.slot_of[(links.tails == node) | (links.heads == node)].tolist()
        return [*(slice(slot * width, (slot + 1) * width) for slot in slots), self.link_rows]

    def scale(self) -> Vector:
        """Weigh each row in the proximal term by the volume that it is about, so that all prices move alike."""
        capacity = self.instance.capacity
        typical = float(capacity.mean()) or 1.0
        scale = np.empty(self.size)
        flows, own = self.tables(scale)
        flows[:] = self.commodities.weights() ** -0.5
        own[:, :, :LOAD] = OPEN_SCALE * np.sqrt(typical)
        own[:, :, LOAD] = LOAD_SCALE / np.sqrt(np.maximum(capacity, 0.1 * typical))[:, None]
        return scale
