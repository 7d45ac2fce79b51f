"""How many groups a run starts with, and whether they go on paying."""

import numpy as np

from bundle.options import SINGLE_FROM
from lagrange.bounding.groups import MOST_GROUPS
from lagrange.interfaces import Relaxation
from lagrange.settings import Settings

# Groups save 3 to 20 times the steps. They may cost this much more per step, and more as the end draws near.
SAVING = 4.0
LATER = 0.125


def most_groups(relaxation: Relaxation, settings: Settings) -> int:
    """At the start of a run."""
    if not isinstance(settings.groups, str):
        return settings.groups
    return 1 if settings.dual == "volume" or np.size(relaxation.rhs) >= SINGLE_FROM else MOST_GROUPS


class Worth:
    """Whether groups repay their master, from the time that the steps have taken."""

    def __init__(self) -> None:
        self._steps = 0
        self._seconds = 0.0
        self._in_blocks = 0.0
        self._overhead = np.inf
        self.lately = 1.0
        """The cost of a step, over that of a step with one model."""

    def note(self, seconds: float, in_blocks: float) -> None:
        if self._steps:  # the first builds the blocks
            self._seconds = self._seconds + seconds
            self._in_blocks = self._in_blocks + in_blocks
            self._overhead = min(self._overhead, max(seconds - in_blocks, 0.0))
            self.lately += (seconds / (in_blocks + self._overhead + 1e-300) - self.lately) / 10
        self._steps += 1

    @property
    def pays(self) -> bool:
        with_one = self._in_blocks + self._steps * self._overhead
        return self._steps < 3 or self._seconds <= (SAVING + self._steps * LATER) * with_one
