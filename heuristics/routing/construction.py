"""The Lagrangian heuristic: period by period, from the multipliers and the recovered primal to a plan."""

import numpy as np

from heuristics.routing.link_moves import Plan
from heuristics.routing.plan_arrays import PlanArrays
from heuristics.routing.trees import Net
from kernelkit.arrays import Vector
from lagrange import Guide
from subproblems.routing.relaxation import layout_of
from subproblems.routing.start import link_slopes

RELUCTANCE = 5.0  # a link that the recovered primal does not favour seems this many times as long


def opening(arrays: PlanArrays, guide: Guide) -> Vector:
    """How far the recovered primal opens each link, by [period, link]."""
    return guide.primal.reshape(-1, 2, arrays.instance.periods)[:, 0].T


def _prices(arrays: PlanArrays, guide: Guide) -> Vector:
    """By [period, link]: the most that the multipliers pay for a unit on the link, if above its own cost."""
    instance, links = arrays.instance, arrays.instance.graph.links
    layout = layout_of(instance, guide.stage)
    table = guide.multipliers.reshape(layout.shape)[:, :, : layout.count]
    ends = zip(layout.slot_of[links.tails], layout.slot_of[links.heads], strict=True)
    paid = np.array([(table[head] - table[tail]).max(axis=1, initial=0.0) for tail, head in ends]).T
    return np.maximum(np.maximum(paid, link_slopes(instance, True)[1][:, 0]), 1e-9 * arrays.penalty)


def construct(arrays: PlanArrays, guide: Guide, threshold: float, net: Net) -> Plan:
    """Open the links favoured beyond `threshold` (half of it if open already), and those that traffic needs."""
    instance, graph = arrays.instance, arrays.instance.graph
    favour, prices = opening(arrays, guide), _prices(arrays, guide)
    is_open, next_hop = np.zeros(favour.shape, bool), []
    for period, open_now in enumerate(is_open):
        open_now[:] = favour[period] >= np.where(is_open[period - 1], threshold / 2, threshold)
        lengths = prices[period] * np.where(open_now, 1.0, RELUCTANCE)
        next_hop.append(graph.shortest_paths(lengths, True)[1])
        targets, sources = instance.traffic[period].nonzero()
        open_now[graph.follow(next_hop[-1], sources, targets)[1]] = True
        order = np.lexsort((lengths, ~open_now, graph.links.tails))
        open_now[order[np.unique(graph.links.tails[order], return_index=True)[1]]] = (
            True  # a way out of each node
        )
    plan = arrays.plan(is_open, np.array(next_hop), net)
    if (crowded := arrays.overloaded(plan)).any():
        plan = arrays.plan(is_open | crowded[:, None], np.array(next_hop), net)
    return plan
