"""Where the coordinates live: in one piece, or shared among processes and threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from kernelkit.arrays import Real, Vector

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

SPAN = 1 << 17  # coordinates per task; fixed, so that sums do not depend on the number of threads


class Space:
    """All coordinates in this process, on one thread. A parallel caller overrides the methods.

    Processors of different kinds round differently. The processes stay in step because every decision rests on
    numbers that have come through `sum` or `agreed`.
    """

    leads = True
    """Whether this is the first process, which alone solves the master's quadratic program."""

    def agreed(self, values: Vector) -> Vector:
        """The first process's version of something that all have computed."""
        return values

    def sum(self, partial: Vector) -> Vector:
        """Add up, over the processes, what each has found for its own coordinates."""
        return partial

    def held(self, own: Vector) -> Vector:
        """A copy of this process's part of a point, wherever the oracle can best read it."""
        return own.copy()

    def map(self, task: Callable[[_Item], _Answer], items: Sequence[_Item]) -> list[_Answer]:
        """Run independent tasks and return their answers in order."""
        return [task(item) for item in items]


def total(space: Space, own: Real) -> float:
    """`space.sum` of one number."""
    return float(space.sum(np.array([own], np.float64))[0])


def over_spans(space: Space, size: int, task: Callable[[int, int], _Answer]) -> list[_Answer]:
    """Run `task(start, stop)` on consecutive spans that cover `size` coordinates."""
    if size <= SPAN:
        return [task(0, size)]
    return space.map(lambda start: task(start, min(start + SPAN, size)), range(0, size, SPAN))
