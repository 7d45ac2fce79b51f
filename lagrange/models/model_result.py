"""What the solve of a user's model returns."""

from dataclasses import dataclass
from typing import Any

from lagrange.result import Progress, Status, relative_gap


@dataclass(frozen=True, kw_only=True)
class ModelResult:
    """Numbers are in the model's own sense, and vectors in the form in which the model was given."""

    status: Status
    bound: float
    """The best bound; infinite if there was no time for one. Without `branch`, it is `root_bound`."""
    root_bound: float | None = None
    """The Lagrangian bound, which `multipliers` prove."""
    bound_source: str = "lagrangian"
    """What proved `bound`: "lagrangian"; "lp" if the dual has added nothing to its start; "tree"; or "highs"."""
    nodes: int = 0
    """Of our own tree, below the root."""
    trusted_leaves: int = 0
    """Those of them that HiGHS closed."""
    multipliers: Any
    primal: Any
    """The recovered primal: an average of the blocks' solutions that nearly satisfies the relaxed rows."""
    objective: float | None
    solution: Any
    """The best feasible solution, or None."""
    iterations: int
    seconds: float
    history: tuple[Progress, ...]

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.objective)
