"""The tree is searched in rounds. Each asks only whether a solution costs less than some aim.

An aim near the bound lets penalties fix far more than a poor incumbent would, and a round that finds nothing proves
its aim. See Posta, Ferland and Michelon, "An exact method with variable fixing for solving the generalized
assignment problem".
"""

import math
from dataclasses import dataclass

from lagrange.interfaces import Relaxation
from lagrange.result import cutoff_for, rounded_up

FIRST = 1e-4  # of the bound: the first round's stride
GROWTH = 3.0  # of the work from round to round, so that all before the last cost half as much as it
STRIDES = (0.5, 2.5)  # the least and the most that a stride is of the one before
FEW = 5  # nodes, which say nothing of the growth
SAFE = 0.6  # of the time left: what the last round that fits is meant to take


@dataclass
class Aims:
    aim: float = -math.inf
    """Infinite in the last round, which has only the incumbent's cutoff."""
    stride: float = 0.0
    work: float = 0.0  # of the round before

    def advance(
        self, proved: float, cutoff: float, nodes: int, rounds_left: float, relaxation: Relaxation
    ) -> None:
        """After a round of so many nodes. The time left would do for `rounds_left` like it."""
        if self.stride:
            growth = GROWTH if rounds_left > GROWTH + GROWTH**2 else max(SAFE * rounds_left, 1.3)
            grown = max(math.log((nodes + FEW) / (self.work + FEW)), 1e-9)
            self.stride *= min(max(math.log(growth) / grown, STRIDES[0]), STRIDES[1])
        step, self.work = relaxation.cost_step, nodes
        self.stride = self.stride or FIRST * max(abs(proved), relaxation.cost_unit)
        self.aim = cutoff_for(rounded_up(proved, step) + max(self.stride, step), 0.0, relaxation)
        if self.aim + self.stride / 2 >= cutoff:
            self.aim = math.inf
