"""The settings of a run."""

import math
import numbers
import threading
from dataclasses import dataclass
from typing import Any

from bundle.options import METHOD_NAMES
from lagrange.errors import ModelError
from lagrange.files import FilePath

AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`solve` takes each of these as a keyword."""

    time_limit: float = 60.0
    """Seconds, not counting compilation."""
    gap: float = 1e-4
    """Stop once `(cost - bound) / |cost|` is at most this."""
    tolerance: float = 1e-6
    """Relative accuracy at which the dual has converged."""
    max_iterations: int | None = None
    """Evaluations of the blocks, in each stage together with those that continue it."""
    target: float = math.inf
    """The dual stops at a bound this good."""
    seed: int = 0
    threads: int | None = None
    """Per rank. By default the machine's cores, shared among the ranks on it."""
    search_steps: int | None = None
    """Run the heuristics for this many steps in a fixed order, so that a seed gives one exact result."""
    alternation: float | None = None
    """Give the dual this share of the time limit, then twice that, and so on, with a step of the
    heuristics after each. By default time goes to whichever is gaining faster."""
    dual: str = "bundle"
    """"bundle", "volume", "level" or "doubly-stabilised"."""
    groups: int | str = 1
    """Separate cutting-plane models: 1 is the aggregated master, one per block the disaggregated.
    "auto" takes the latter for as long as the blocks' measured cost repays it."""
    incremental: bool = False
    """With groups, stop evaluating blocks once the step is known to be null."""
    asynchronous: bool | None = None
    """Whether ranks go on to the next multipliers while slow blocks still run. By default, if that is seen to pay."""
    max_cuts: int | None = None
    upper_bound_cut: bool = True
    """Tell the master that no bound exceeds the incumbent's cost."""
    branch: bool = False
    """Go on from the root in a tree, if the last relaxation has a `branching`."""
    tree_memory: float = 1000.0
    """Megabytes of open nodes, from which the tree is searched depth first."""
    certificate: FilePath | None = None
    """Write here what proves the bound, for `verify`."""
    checkpoint: FilePath | None = None
    """Save the state here, and resume from it if the file exists."""
    checkpoint_interval: float = 20.0
    communicator: Any = None
    """An mpi4py communicator. By default all ranks that a launcher started."""
    stop: threading.Event | None = None
    """Set it, from any thread, to end the run with the best result so far."""

    @property
    def follows_the_clock(self) -> bool:
        """Whether measured times may steer the dual."""
        return self.search_steps is None and self.max_iterations is None

    def __post_init__(self) -> None:
        for name in ("time_limit", "gap", "tolerance", "checkpoint_interval", "tree_memory"):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and float(value) >= 0):
                raise ModelError(f"{name.replace('_', ' ')} must be a number of at least 0, not {value}")
        if not isinstance(self.target, numbers.Real) or math.isnan(self.target):
            raise ModelError(f"target must be a number, not {self.target}")
        if self.tolerance == math.inf:
            raise ModelError("tolerance must be finite")
        least = {"max_iterations": 1, "seed": 0, "threads": 1, "search_steps": 1, "groups": 1, "max_cuts": 2}
        for name, smallest in least.items():
            value = None if (name, getattr(self, name)) == ("groups", AUTO) else getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= smallest):
                raise ModelError(
                    f"{name.replace('_', ' ')} must be a whole number from {smallest}, not {value}"
                )
        if self.alternation is not None and not 0 < self.alternation <= 1:
            raise ModelError(f"alternation must be a share above 0, not {self.alternation}")
        if self.dual not in METHOD_NAMES:
            raise ModelError(f"dual must be one of {', '.join(METHOD_NAMES)}, not {self.dual!r}")
