"""A dive in the Benders master. Its cuts are dense, so a MIP solver needs far longer for a first good solution."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.mip.benders.master import BendersMaster, Box

FRACTIONAL = 1e-6  # distance from a whole number


class _Node(NamedTuple):
    value: float
    x: Vector
    box: Box


def dive(master: BendersMaster, integer: Flags, box: Box, cutoff: float, clock: Clock) -> Vector | None:
    """Return a whole first stage in the box that the cuts put below the cutoff, or None if the dive finds none.

    Each step branches on the most fractional variable, and follows the cheaper child.
    """
    children = [box]
    while True:
        solved = [_solved(master, child, clock) for child in children]
        below_cutoff = [node for node in solved if node is not None and node.value < cutoff]
        if not below_cutoff:
            return None
        node = min(below_cutoff, key=lambda each: each.value)
        distances = np.abs(node.x - np.round(node.x)) * integer
        column = int(distances.argmax())
        if distances[column] <= FRACTIONAL:
            return node.x
        children = _children(node, column)


def _solved(master: BendersMaster, box: Box, clock: Clock) -> _Node | None:
    master.restrict(*box)
    try:
        found = master.optimum(clock)
    except InfeasibleError:
        return None
    return None if found is None else _Node(found.value, found.x, box)


def _children(node: _Node, column: int) -> list[Box]:
    lower, upper = node.box
    rounded_down = upper.copy()
    rounded_down[column] = np.floor(node.x[column])
    rounded_up = lower.copy()
    rounded_up[column] = np.ceil(node.x[column])
    return [(lower, rounded_down), (rounded_up, upper)]
