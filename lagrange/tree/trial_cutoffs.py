"""The tree is searched in rounds. Each asks only whether a solution costs less than a trial cutoff.

A cutoff near the bound lets penalties fix far more than a poor incumbent would, and a round that finds nothing proves
its cutoff as a bound. See Posta, Ferland and Michelon, "An exact method with variable fixing for solving the
generalized assignment problem".
"""

import math
from dataclasses import dataclass

from lagrange.interfaces import Relaxation
from lagrange.result import Gap, cutoff_for, rounded_up


@dataclass(frozen=True)
class RoundParameters:
    """How fast the trial cutoff rises from round to round."""

    first_stride: float = 1e-4
    """The first round's cutoff lies this share above the bound."""
    growth: float = 3.0
    """Each round should take this many times the nodes, so that all before the last cost half as much as it."""
    least_growth: float = 1.3
    least_stride_factor: float = 0.5
    most_stride_factor: float = 2.5
    few_nodes: int = 5
    """So many nodes say nothing of the growth."""
    last_round_share: float = 0.6
    """The last round that fits into the limit is meant to take this share of what is left."""


ROUNDS = RoundParameters()


@dataclass
class TrialCutoffs:
    """The present round's cutoff, and what the next one follows from. A checkpoint holds the fields in this order."""

    cutoff: float = -math.inf
    """It is infinite in the last round, which has only the incumbent's cutoff."""
    stride: float = 0.0
    last_round_nodes: float = 0.0

    def advance(
        self, proved: float, final_cutoff: float, nodes: int, rounds_left: float, relaxation: Relaxation
    ) -> None:
        """Choose the next cutoff after a round of so many nodes. The limit leaves room for `rounds_left` like it."""
        if self.stride:
            self.stride *= self._stride_factor(nodes, rounds_left)
        else:
            self.stride = ROUNDS.first_stride * max(abs(proved), relaxation.cost_unit)
        self.last_round_nodes = nodes
        step = relaxation.cost_step
        self.cutoff = cutoff_for(rounded_up(proved, step) + max(self.stride, step), Gap(), relaxation)
        if self.cutoff + self.stride / 2 >= final_cutoff:
            self.cutoff = math.inf

    def _stride_factor(self, nodes: int, rounds_left: float) -> float:
        """Return the factor on the stride that gives the wanted growth, if the nodes grow exponentially with it."""
        wanted = ROUNDS.growth
        if rounds_left <= wanted + wanted**2:
            wanted = max(ROUNDS.last_round_share * rounds_left, ROUNDS.least_growth)
        seen = (nodes + ROUNDS.few_nodes) / (self.last_round_nodes + ROUNDS.few_nodes)
        factor = math.log(wanted) / max(math.log(seen), 1e-9)
        return min(max(factor, ROUNDS.least_stride_factor), ROUNDS.most_stride_factor)
