"""Loading as a `Relaxation`. The relaxed rows are by [link, commodity]; the primal vector is the modules."""

import threading
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bundle.jit import Indices, Vector, kernel
from lagrange import Answer, Clock, Multipliers, Query, Relaxation
from lagrange.linear import Ending, cost_step, typical_cost
from netmodel.errors import Infeasible
from netmodel.fields import listed
from netmodel.loading import LoadingInstance
from subproblems.graphs import Adjacency, adjacency, new_heap, pop, push
from subproblems.loading.commodities import Commodities, merged
from subproblems.loading.compact import LoadingModel, loading_model
from subproblems.loading.cutting import CuttingLP
from subproblems.loading.rows import Rows
from subproblems.polyhedral_block import link_block
from subproblems.slices import Slices

LP_SHARE = 0.4  # of the time limit, for the LP and its rounds of cuts
LP_GAIN = 1e-3
PATHS_PER_BLOCK = 250


class Ends(NamedTuple):
    commodities: Indices
    tails: Indices
    heads: Indices


@kernel
def _shortest_paths(arcs: Adjacency, ends: Ends, lengths: Vector) -> tuple[float, Indices]:
    """Each commodity's shortest path under its own lengths: their total, and the rows that they use."""
    size, total, count = len(arcs.start) - 1, 0.0, 0
    rows = np.empty(len(ends.tails) * size, np.int64)
    distance = np.empty(size)
    via = np.empty((size, 2), np.int64)
    heap = new_heap(len(arcs.head))
    for k, commodity in enumerate(ends.commodities):
        distance[:], heap.size[0], node = np.inf, 0, ends.tails[k]
        distance[node] = length = 0.0
        while node != ends.heads[k]:
            for arc in range(arcs.start[node], arcs.start[node + 1] * (length == distance[node])):
                head, further = arcs.head[arc], length + lengths[arcs.link[arc], commodity]
                if further < distance[head]:
                    distance[head], via[head, 0], via[head, 1] = further, node, arcs.link[arc]
                    push(heap, further, head)
            length, node = pop(heap)
        total += distance[node]
        while node != ends.tails[k]:
            rows[count], count, node = via[node, 1] * lengths.shape[1] + commodity, count + 1, via[node, 0]
    return total, rows[:count]


class PathsBlock:
    """Some commodities' shortest paths."""

    def __init__(self, instance: LoadingInstance, commodities: Commodities, own: Indices) -> None:
        self._arcs = adjacency(instance.graph)
        self._ends = Ends(own, commodities.tails[own], commodities.heads[own])
        self._shape = len(instance.graph.links), len(commodities)

    def solve(self, query: Query) -> Answer:
        value, rows = _shortest_paths(self._arcs, self._ends, query.multipliers.reshape(self._shape))
        return Answer(value, np.ones(len(rows)), rows)


def unit_costs(instance: LoadingInstance) -> Vector:
    """By link: the least that a unit of capacity costs; infinite where none can be bought."""
    costs = np.full(len(instance.installed), np.inf)
    np.minimum.at(costs, instance.module_link, instance.module_cost / instance.module_capacity)
    return costs


class Strengthened:
    """The compact LP with its cuts. The start solves it, and one search then takes it over, warm."""

    def __init__(self, instance: LoadingInstance) -> None:
        self.instance, self.slices = instance, Slices(LP_SHARE)
        self.owner, self.prover = threading.Lock(), threading.Lock()  # taken by the search that has that job

    @cached_property
    def parts(self) -> LoadingModel:
        return loading_model(self.instance)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.instance)

    @cached_property
    def lp(self) -> CuttingLP:
        return CuttingLP(self.parts.model, len(self.instance.module_cost))

    def start(self, previous: Multipliers | None, clock: Clock) -> Multipliers | Vector:
        """A guess at first, so that there is a bound and a plan early; then the LP's duals."""
        parts, lp = self.parts, self.lp
        with self.owner:
            if previous is not None:
                lp.rounds(self.rows.separate, clock, self.slices.end(clock) - clock.elapsed, LP_GAIN)
                self.slices.close(clock, not lp.exhausted)
            if lp.outcome.ending is Ending.INFEASIBLE:
                raise Infeasible(why_infeasible(self.instance))
            if lp.outcome.x is None:
                return previous or first_guess(self.instance, parts.commodities)
            values = np.outer(-lp.duals[parts.capacity_rows], parts.commodities.demand_set.base / parts.unit)
            values -= 0 if parts.deviation_rows is None else lp.duals[parts.deviation_rows]
            return Multipliers(np.maximum(values, 0.0).reshape(-1), *lp.binding())


def why_infeasible(instance: LoadingInstance) -> str:
    fixed = [instance.graph.links.ids[link] for link in (~instance.expandable).nonzero()[0]]
    return f"the traffic cannot fit: the links {listed(fixed)} have no modules to add to their capacity"


def first_guess(instance: LoadingInstance, commodities: Commodities) -> Vector:
    """Every link prices one demand vector of the set, at what its own capacity costs."""
    costs = unit_costs(instance)
    costs = np.where(np.isfinite(costs), costs, costs[np.isfinite(costs)].sum()) * (instance.installed == 0)
    return np.outer(costs, commodities.demand_set.worst_case(np.ones(len(commodities)))).reshape(-1)


def relaxation(instance: LoadingInstance, strengthened: Strengthened | None = None) -> Relaxation:
    """It starts from the strengthened LP if given, and else from 0."""
    commodities, links = merged(instance), len(instance.graph.links)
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
        start=None if strengthened is None else strengthened.start,
        scale=np.tile(np.sqrt(sizes), links),
        primal_size=len(instance.module_cost),
        separator=Rows(instance).separate if len(instance.module_cost) else None,
        row_scale=0.3,
        cost_step=cost_step(instance.module_cost),
        cost_unit=typical_cost(instance.module_cost),
    )
