"""The flow model's LP with rounded rows, by a primal-dual first-order method.

Simplex takes minutes on this LP at 500 nodes, and starts over too slowly after each round of rows. The
primal-dual hybrid gradient (Chambolle and Pock) with diagonal steps and a restarted, reflected Halpern
average (Lu and Yang, "Restarted Halpern PDHG for linear programming") gets three digits in a second.
Its duals are only a start: the blocks prove the bound.
"""

from typing import NamedTuple

import numpy as np

from bundle.jit import Indices, Vector, inlined, kernel


class FlowLP(NamedTuple):
    ends: Indices  # by [link, tail or head]
    cost: Vector
    balances: Vector  # by [node, scenario]
    row_start: Indices  # the rounded rows, as a CSR matrix
    row_link: Indices
    row_value: Vector
    lower: Vector


class Point(NamedTuple):
    """Also used for the step sizes, with one column for all scenarios."""

    capacity: Vector
    flow: Vector  # by [link, scenario]
    potential: Vector  # by [node, scenario]
    price: Vector  # by row


@inlined
def _project(capacity: float, flow: Vector, ratio: float) -> float:
    """The nearest capacity that holds the flows once they are cut to it; `ratio` weighs the flows."""
    level = max(capacity, 0.0)
    for _ in range(len(flow) + 1):
        total, count = capacity, 1.0
        for value in flow:
            total, count = (
                total + ratio * abs(value) * (abs(value) > level),
                count + ratio * (abs(value) > level),
            )
        if total / count <= level:
            break
        level = total / count
    return level


@kernel
def _step(lp: FlowLP, steps: Point, now: Point, new: Point, scratch: Vector, excess: Vector) -> None:
    scratch[:] = lp.cost
    for row in range(len(lp.lower)):
        for at in range(lp.row_start[row], lp.row_start[row + 1] * (now.price[row] != 0)):
            scratch[lp.row_link[at]] -= lp.row_value[at] * now.price[row]
    excess[:] = lp.balances
    for link in range(len(lp.cost)):
        tail, head, flow, size = lp.ends[link, 0], lp.ends[link, 1], new.flow[link], steps.flow[link, 0]
        for k in range(len(flow)):
            flow[k] = now.flow[link, k] + size * (now.potential[tail, k] - now.potential[head, k])
        level = _project(
            now.capacity[link] - steps.capacity[link] * scratch[link], flow, steps.capacity[link] / size
        )
        new.capacity[link], scratch[link] = level, 2 * level - now.capacity[link]
        for k in range(len(flow)):
            flow[k] = min(max(flow[k], -level), level)
            ahead = 2 * flow[k] - now.flow[link, k]
            excess[tail, k] -= ahead
            excess[head, k] += ahead
    for node in range(len(excess)):
        for k in range(excess.shape[1]):
            new.potential[node, k] = now.potential[node, k] + steps.potential[node, 0] * excess[node, k]
    for row in range(len(lp.lower)):
        lack = lp.lower[row]
        for at in range(lp.row_start[row], lp.row_start[row + 1]):
            lack -= lp.row_value[at] * scratch[lp.row_link[at]]
        new.price[row] = max(0.0, now.price[row] + steps.price[row] * lack)


@inlined
def _blend(now: Vector, new: Vector, anchor: Vector, share: float) -> None:
    for k in range(len(now)):
        now[k] = (1 - share) * (2 * new[k] - now[k]) + share * anchor[k]


@kernel
def epoch(lp: FlowLP, steps: Point, anchor: Point, iterations: int) -> Point:
    """The iterations from one restart to the next."""
    now = Point(anchor.capacity.copy(), anchor.flow.copy(), anchor.potential.copy(), anchor.price.copy())
    new = Point(anchor.capacity.copy(), anchor.flow.copy(), anchor.potential.copy(), anchor.price.copy())
    scratch, excess = np.empty(len(lp.cost)), np.empty_like(lp.balances)
    for k in range(iterations):
        _step(lp, steps, now, new, scratch, excess)
        _blend(now.capacity, new.capacity, anchor.capacity, 1 / (k + 2))
        _blend(now.flow.reshape(-1), new.flow.reshape(-1), anchor.flow.reshape(-1), 1 / (k + 2))
        _blend(
            now.potential.reshape(-1), new.potential.reshape(-1), anchor.potential.reshape(-1), 1 / (k + 2)
        )
        _blend(now.price, new.price, anchor.price, 1 / (k + 2))
    return new
