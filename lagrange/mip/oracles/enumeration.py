"""All solutions of a batch's blocks whose reduced cost is within some room of their best.

A block's box is split until each part holds one solution. Penalties fix the variables that cannot move within the room,
so that few parts are empty. One call solves a part of every block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.interfaces import Query
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.work_rates import RATES


class Found(NamedTuple):
    """A solution of a running block, without its switch."""

    block: int
    x: Vector


class IncompleteError(Exception):
    """A block was not solved exactly, so some solutions may be missing."""


def near_optima(batch: PenalisingBatch, query: Query, room: float) -> Iterator[list[Found]]:
    """Yield them some at a time. The batch must be new, with only integers and no identical blocks."""
    _, blocks, work = batch.state
    spans = [slice(*ends) for ends in zip(work.starts[:-1].tolist(), work.starts[1:].tolist(), strict=True)]
    size = len(work.x)
    if batch.solve_with_rises(query) is None:
        raise IncompleteError
    switch_costs = work.costs[work.starts[-1] :]
    limits = (np.minimum(blocks.value, -switch_costs) if len(switch_costs) else blocks.value) + room
    whole_box = np.array([work.lower, work.upper])
    waiting = {block: [whole_box[:, at]] for block, at in enumerate(spans)}
    signs = batch.state.variables.sign
    while waiting:
        boxes = np.array(
            [np.full(size, np.inf), np.full(size, -np.inf)]
        )  # A block without a part cannot run.
        boxes[:, work.starts[-1] :] = 1.0
        for block, parts in waiting.items():
            boxes[:, spans[block]] = parts.pop()
        batch.narrow(np.arange(size), *np.where(signs > 0, boxes, -boxes[::-1]))
        rises = batch.solve_with_rises(query)
        if rises is None:
            raise IncompleteError
        query.clock.meter.charge(RATES.enumerated_solution * len(waiting))
        found = []
        for block, parts in waiting.items():
            at = spans[block]
            slack = limits[block] - blocks.value[block]
            if slack >= 0:
                smaller = _split(boxes[:, at], work.x[at], rises[at] <= slack)
                parts += smaller
                if not smaller:
                    found.append(Found(block, work.x[at].copy()))
        waiting = {block: parts for block, parts in waiting.items() if parts}
        yield found


def _split(box: Vector, x: Vector, may_move: Flags) -> list[Vector]:
    """Return two boxes that hold the points at which only these variables differ from x; none if there is only x."""
    is_inside = (box[0] < x) & (x < box[1])  # Such a variable has no penalty.
    is_moving = (may_move | is_inside) & (box[0] < box[1])
    if not is_moving.any():
        return []
    below = np.where(is_moving, box, x)
    above = below.copy()
    j = (is_moving * (1 + x - box[0])).argmax()
    below[1, j] = max(x[j] - 1, box[0, j])
    above[0, j] = below[1, j] + 1
    return [below, above]
