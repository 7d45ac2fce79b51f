"""The Lagrangian heuristic: period by period, from the multipliers and the recovered primal to a plan."""

import numpy as np

from heuristics.routing.link_moves import Plan
from heuristics.routing.plan_arrays import PlanArrays
from heuristics.routing.trees import Net
from kernelkit.arrays import Flags, Indices, Vector
from lagrange import Guide
from netmodel.routing import RoutingInstance
from subproblems.routing.node_block import open_and_used
from subproblems.routing.relaxation import layout_of
from subproblems.routing.start import link_slopes

RELUCTANCE = 5.0  # a link that the recovered primal does not favour seems this many times as long


def opening(arrays: PlanArrays, guide: Guide) -> Vector:
    """How far the recovered primal opens each link, by [period, link]."""
    return open_and_used(arrays.instance, guide.primal)[:, 0].T


def _prices(arrays: PlanArrays, guide: Guide) -> Vector:
    """Return, by [period, link], the most that the multipliers pay for a unit on the link, if above its own cost."""
    instance = arrays.instance
    links = arrays.instance.graph.links
    layout = layout_of(instance, guide.stage)
    table = guide.multipliers.reshape(layout.shape)[:, :, : layout.count]
    ends = zip(layout.slot_of[links.tails], layout.slot_of[links.heads], strict=True)
    paid = np.array([(table[head] - table[tail]).max(axis=1, initial=0.0) for tail, head in ends]).T
    return np.maximum(np.maximum(paid, link_slopes(instance, True)[1][:, 0]), 1e-9 * arrays.penalty)


def repaired(arrays: PlanArrays, earlier: Vector) -> Plan:
    """An earlier plan, with new trees and the links that they need in each period whose traffic no longer arrives."""
    instance = arrays.instance
    graph = arrays.instance.graph
    is_open, next_hop = (part.copy() for part in instance.split(earlier))
    for period, (open_now, hops) in enumerate(zip(is_open, next_hop, strict=True)):
        targets, sources = instance.traffic[period].nonzero()
        if instance.without_hop(open_now, hops).any() or len(graph.follow(hops, sources, targets)[3]):
            hops[:] = _routed(instance, period, open_now, np.ones(len(open_now)))
    return arrays.plan(is_open, next_hop, arrays.exact)


def _routed(instance: RoutingInstance, period: int, open_now: Flags, prices: Vector) -> Indices:
    """Next hops on shortest paths. The links that they need are opened, and so is a way out of each node."""
    graph = instance.graph
    lengths = prices * np.where(open_now, 1.0, RELUCTANCE)
    hops = graph.shortest_paths(lengths, True)[1]
    targets, sources = instance.traffic[period].nonzero()
    open_now[graph.follow(hops, sources, targets)[1]] = True
    order = np.lexsort((lengths, ~open_now, graph.links.tails))
    open_now[order[np.unique(graph.links.tails[order], return_index=True)[1]]] = True
    return hops


def construct(arrays: PlanArrays, guide: Guide, threshold: float, net: Net) -> Plan:
    """Open the links favoured beyond `threshold` (half of it if open already), and those that traffic needs."""
    favour = opening(arrays, guide)
    prices = _prices(arrays, guide)
    is_open = np.zeros(favour.shape, bool)
    next_hop = []
    for period, open_now in enumerate(is_open):
        open_now[:] = favour[period] >= np.where(is_open[period - 1], threshold / 2, threshold)
        next_hop.append(_routed(arrays.instance, period, open_now, prices[period]))
    plan = arrays.plan(is_open, np.array(next_hop), net)
    crowded = arrays.overloaded(plan)
    if crowded.any():
        plan = arrays.plan(is_open | crowded[:, None], np.array(next_hop), net)
    return plan
