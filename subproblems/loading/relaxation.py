"""Loading as a `Relaxation`.

The relaxed rows are by [link, commodity]. The primal vector is the modules, and then the shares in that order.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import kernel
from kernelkit.heap import new_heap, pop, push
from lagrange import Answer, InParts, Query, Relaxation
from lagrange.linear import cost_step, typical_cost
from netmodel.loading import LoadingInstance
from subproblems.adjacency import Adjacency, adjacency
from subproblems.loading.commodities import Commodities, merged
from subproblems.loading.rows import Rows
from subproblems.loading.start import CuttingLP
from subproblems.plain_branching import branching_without_plans
from subproblems.polyhedral_block import link_block
from subproblems.work_rates import NETWORK_RATES

PATHS_PER_BLOCK = 250


class Ends(NamedTuple):
    commodities: Indices
    tails: Indices
    heads: Indices


@kernel
def _shortest_paths(arcs: Adjacency, ends: Ends, lengths: Vector) -> tuple[float, Indices]:
    """Each commodity's shortest path under its own lengths: their total, and the rows that they use."""
    size = len(arcs.start) - 1
    total = 0.0
    count = 0
    rows = np.empty(len(ends.tails) * size, np.int64)
    distance = np.empty(size)
    via = np.empty((size, 2), np.int64)
    heap = new_heap(len(arcs.head))
    for k, commodity in enumerate(ends.commodities):
        distance[:] = np.inf
        heap.size[0] = 0
        node = ends.tails[k]
        distance[node] = length = 0.0
        while node != ends.heads[k]:
            for arc in range(arcs.start[node], arcs.start[node + 1] * (length == distance[node])):
                head = arcs.head[arc]
                further = length + lengths[arcs.link[arc], commodity]
                if further < distance[head]:
                    distance[head] = further
                    via[head, 0] = node
                    via[head, 1] = arcs.link[arc]
                    push(heap, further, head)
            length, node = pop(heap)
        total += distance[node]
        while node != ends.tails[k]:
            rows[count] = via[node, 1] * lengths.shape[1] + commodity
            count += 1
            node = via[node, 0]
    return total, rows[:count]


class PathsBlock:
    """Some commodities' shortest paths."""

    def __init__(self, instance: LoadingInstance, commodities: Commodities, own: Indices) -> None:
        self._arcs = adjacency(instance.graph, instance.is_needed)
        self._ends = Ends(own, commodities.tails[own], commodities.heads[own])
        self._shape = len(instance.graph.links), len(commodities)
        self._first_share = len(instance.module_cost)

    def solve(self, query: Query) -> Answer:
        lengths = query.multipliers + query.surcharge[self._first_share :]
        value, rows = _shortest_paths(self._arcs, self._ends, lengths.reshape(self._shape))
        query.clock.meter.charge(NETWORK_RATES.shortest_path_entry * len(lengths))
        return Answer(value, np.ones(len(rows)), rows, np.ones(len(rows)), self._first_share + rows)


def relaxation(instance: LoadingInstance, start: CuttingLP | None = None) -> Relaxation:
    """It starts from the LP if given, and else from 0."""
    commodities = merged(instance)
    links = len(instance.graph.links)
    rows = np.arange(links * len(commodities)).reshape(links, -1)
    modules = np.split(np.arange(len(instance.module_cost)), instance.module_start[1:-1])
    capacity_blocks = [
        partial(
            link_block,
            commodities.demand_set,
            rows[link],
            instance.module_capacity[own],
            instance.module_cost[own],
            instance.installed[link],
            own,
        )
        for link, own in enumerate(modules)
    ]
    batches = np.array_split(np.arange(len(commodities)), -(-len(commodities) // PATHS_PER_BLOCK))
    peak = commodities.demand_set.peak
    sizes = np.maximum(peak, 0.05 * peak.mean() or 1.0) / (
        instance.module_capacity.mean() if len(instance.module_cost) else 1.0
    )
    return Relaxation(
        name="copies",
        blocks=[*capacity_blocks, *(partial(PathsBlock, instance, commodities, own) for own in batches)],
        rhs=np.zeros(rows.size),
        senses="<",
        start=start,
        board=None if start is None else start.board,
        scale=np.tile(np.sqrt(sizes), links),
        primal_size=len(instance.module_cost) + rows.size,
        separator=InParts(Rows(instance).separate) if len(instance.module_cost) else None,
        row_scale=0.3,
        branching=branching_without_plans(integers=np.arange(len(instance.module_cost)), upper=np.inf),
        cost_step=cost_step(instance.module_cost),
        cost_unit=typical_cost(instance.module_cost),
    )
