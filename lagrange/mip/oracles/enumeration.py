"""All solutions of a batch's blocks whose reduced cost is within some room of their best.

Each solution splits the rest of its box, as in Lawler, "A procedure for computing the K best solutions to discrete
optimization problems". Penalties say which of those parts are worth a look, and one call solves a part of every block.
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
    """Yield them some at a time, for the first of any identical blocks. The blocks' variables must be integers."""
    _, blocks, work = batch.state
    spans = [slice(*ends) for ends in zip(work.starts[:-1].tolist(), work.starts[1:].tolist(), strict=True)]
    size = len(work.x)
    batch.narrow(np.full(size, -1), np.zeros(0), np.zeros(0))
    if batch.solve_with_rises(query) is None:
        raise IncompleteError
    switch_costs = work.costs[work.starts[-1] :]
    limits = (np.minimum(blocks.value, -switch_costs) if len(switch_costs) else blocks.value) + room
    leaders = (blocks.leader == np.arange(len(spans))).nonzero()[0].tolist()
    waiting = {block: [np.array([work.lower[spans[block]], work.upper[spans[block]]])] for block in leaders}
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
            if blocks.value[block] <= limits[block]:
                found.append(Found(block, work.x[at].copy()))
                parts += _other_parts(
                    boxes[:, at], work.x[at], rises[at] <= limits[block] - blocks.value[block]
                )
        waiting = {block: parts for block, parts in waiting.items() if parts}
        yield found


def _other_parts(box: Vector, x: Vector, may_move: Flags) -> Iterator[Vector]:
    """Yield disjoint boxes that hold every point of this one but x, as far as only these variables move."""
    is_inside = (box[0] < x) & (x < box[1])  # Such a variable has no penalty.
    moving = ((may_move | is_inside) & (box[0] < box[1])).nonzero()[0]
    rest = np.array([x, x])
    rest[:, moving] = box[:, moving]
    for j in moving.tolist():
        for side, value in ((1, x[j] - 1), (0, x[j] + 1)):
            if box[0, j] <= value <= box[1, j]:
                part = rest.copy()
                part[side, j] = value
                yield part
        rest[:, j] = x[j]
