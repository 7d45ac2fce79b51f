"""How many cutting-plane models a run starts with, and whether the disaggregated master goes on paying."""

from dataclasses import dataclass

import numpy as np

from bundle.options import SINGLE_FROM
from lagrange.bounding.groups import MOST_GROUPS
from lagrange.interfaces import Relaxation
from lagrange.settings import Settings


@dataclass(frozen=True)
class GroupParameters:
    saving: float = 4.0
    """Groups save 3 to 20 times the steps, so a step with them may cost this many times as much."""
    saving_per_step: float = 0.125
    """It may cost more as the steps go on, since the end is then nearer."""
    memory: int = 10
    """The recent cost of a step is a mean over about so many."""


GROUPS = GroupParameters()


def most_groups(relaxation: Relaxation, settings: Settings) -> int:
    """Return the number of groups at the start of a run."""
    if not isinstance(settings.groups, str):
        return settings.groups
    return 1 if settings.dual == "volume" or np.size(relaxation.rhs) >= SINGLE_FROM else MOST_GROUPS


class GroupPayoff:
    """Compares what the steps have cost with an estimate of what they would cost with an aggregated master."""

    def __init__(self) -> None:
        self._steps = 0
        self._spent = 0.0
        self._spent_in_blocks = 0.0
        self._least_overhead = np.inf  # of one step, beside its blocks
        self._recent_ratio = 1.0  # of a step's cost to that of an aggregated step

    def note(self, spent: float, in_blocks: float) -> None:
        """Take in the cost of one step. The first does not count, since it builds the blocks."""
        self._steps += 1
        if self._steps == 1:
            return
        self._spent += spent
        self._spent_in_blocks += in_blocks
        self._least_overhead = min(self._least_overhead, max(spent - in_blocks, 0.0))
        ratio = spent / (in_blocks + self._least_overhead + 1e-300)
        self._recent_ratio += (ratio - self._recent_ratio) / GROUPS.memory

    @property
    def pays(self) -> bool:
        """Whether the groups are worth keeping in this ascent."""
        if self._steps < 3:
            return True
        aggregated = self._spent_in_blocks + self._steps * self._least_overhead
        return self._spent <= (GROUPS.saving + self._steps * GROUPS.saving_per_step) * aggregated

    @property
    def would_pay_anew(self) -> bool:
        """Whether they would be worth having in an ascent that is yet to begin."""
        return self._recent_ratio <= GROUPS.saving
