"""What detection has found, and why."""

import math
from typing import NamedTuple

from lagrange.mip.linking import Structure
from lagrange.mip.split import Split


class Tried(NamedTuple):
    """A candidate, and how it did. Bounds are those of the minimisation."""

    origin: str
    blocks: int
    relaxed: int
    linking: int
    empty: float
    """The share of the matrix that lies outside the blocks and their borders."""
    compiled: bool
    """Whether every block is of a known kind."""
    bound: float = -math.inf
    steps: int = 0
    converged: bool = False
    spent: float = 0.0
    """On its steps."""


class Recognised:
    """The chosen candidate's blocks, so that they need not be recognised again. They stay in their own process."""

    def __init__(self, given: Split | None = None, strengthened: Split | None = None) -> None:
        self.given = given
        self.strengthened = strengthened

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Recognised, ()


class Detection(NamedTuple):
    structure: Structure
    tried: tuple[Tried, ...]
    chosen: int | None
    """Among those tried; None if none is of use."""
    reason: str
    lp: float
    seconds: float
    spent: float
    """On the meter that detection had."""
    recognised: Recognised = Recognised()

    def for_other_data(self) -> "Detection":
        """Return the same structure, without the blocks and the LP's value that rest on the model's numbers."""
        return self._replace(lp=-math.inf, recognised=Recognised())
