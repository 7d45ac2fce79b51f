"""The settings of a run."""

import math
import numbers
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bundle.options import METHOD_NAMES
from lagrange.errors import ModelError
from lagrange.files import FilePath
from lagrange.usual_limit import USUAL_TIME_LIMIT, UsualTimeLimit

if TYPE_CHECKING:
    from lagrange.clock import Clock
    from lagrange.result import Gap

AUTO = "auto"
CONCURRENT_SOLVERS = ("highs", "none")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`solve` takes each of these as a keyword."""

    time_limit: float = USUAL_TIME_LIMIT
    """Seconds, not counting compilation. With a `work_limit`, there is none unless it is given."""
    work_limit: float | None = None
    """Stop after this much counted work; a unit is about a second. The same input, seed, threads and ranks then give
    the same result, however busy the machine is."""
    gap: float = 1e-4
    """Stop once `(cost - bound) / |cost|` is at most this."""
    absolute_gap: float = 0.0
    """Stop also once `cost - bound` is at most this."""
    node_limit: int | None = None
    """Stop once the tree has so many nodes below its root. HiGHS beside it gets as many."""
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
    """Stop the search after this many steps. The run then counts work, so that a seed gives one exact result."""
    alternation: float | None = None
    """Give the dual this share of the time limit, then twice that, and so on, with a step of the
    heuristics after each. By default time goes to whichever is gaining faster."""
    dual: str = "bundle"
    """"bundle", "volume", "level" or "doubly-stabilised"."""
    groups: int | str = 1
    """Separate cutting-plane models: 1 is the aggregated master, one per block the disaggregated.
    "auto" takes the latter for as long as the blocks' measured cost repays it."""
    incremental: bool = False
    """Has no effect. Every evaluation solves all blocks."""
    asynchronous: bool | None = None
    """Has no effect. The ranks evaluate their blocks in step."""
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
    concurrent: str | None = None
    """With "highs", HiGHS works on the whole model beside the decomposition. With "none" it never does, and no bound
    of its own counts. By default it does for a model that is solved with `branch`, unless a certificate is wanted."""
    strengthen: bool | None = None
    """Whether a model's blocks get the bounds that its relaxed rows imply. By default they do with `branch`, and
    where the decomposition was detected."""
    benders: bool | None = None
    """Whether a model whose linking variables leave LPs is solved by Benders decomposition, and not by copies of
    those variables. By default it is with `branch`, and where the decomposition was detected."""

    @property
    def follows_the_clock(self) -> bool:
        """Whether measured times may steer the dual."""
        return self._counted_work is None and self.max_iterations is None

    @property
    def _gap(self) -> "Gap":
        from lagrange.result import Gap

        return Gap(self.gap, self.absolute_gap)

    @property
    def _counted_work(self) -> float | None:
        """The limit of a meter that counts work; None if the run's meter counts seconds."""
        if self.work_limit is None and self.search_steps is not None:
            return math.inf
        return self.work_limit

    @property
    def _budget(self) -> float:
        """The limit of the run's meter."""
        return self.time_limit if self._counted_work is None else self._counted_work

    def _new_clock(self, stop: threading.Event | None) -> "Clock":
        """Return a clock with these limits, which starts now."""
        from lagrange.clock import Clock  # It brings numba, which `--help` must not wait for.

        return Clock(self.time_limit, stop, work_limit=self._counted_work)

    def _unlimited_clock(self) -> "Clock":
        """Return a clock without limits, whose meter counts what the run's does."""
        from lagrange.clock import Clock

        return Clock(work_limit=None if self._counted_work is None else math.inf)

    def __post_init__(self) -> None:
        if isinstance(self.time_limit, UsualTimeLimit):
            limit = float(self.time_limit) if self.work_limit is None else math.inf
            object.__setattr__(self, "time_limit", limit)
        for name in ("time_limit", "gap", "absolute_gap", "tolerance", "checkpoint_interval", "tree_memory"):
            _require_number(name, getattr(self, name))
        if self.work_limit is not None:
            _require_number("work_limit", self.work_limit)
        if not isinstance(self.target, numbers.Real) or math.isnan(self.target):
            raise ModelError(f"target must be a number, not {self.target}")
        if self.tolerance == math.inf:
            raise ModelError("tolerance must be finite")
        least = {
            "max_iterations": 1,
            "seed": 0,
            "threads": 1,
            "search_steps": 1,
            "max_cuts": 2,
            "node_limit": 0,
        }
        for name, smallest in least.items():
            require_count(name, getattr(self, name), smallest)
        if self.groups != AUTO:
            require_count("groups", self.groups, 1)
        if self.alternation is not None and not 0 < self.alternation <= 1:
            raise ModelError(f"alternation must be a share above 0, not {self.alternation}")
        if self.concurrent not in (None, *CONCURRENT_SOLVERS):
            raise ModelError(f"concurrent must be {' or '.join(CONCURRENT_SOLVERS)}, not {self.concurrent!r}")
        if self.dual not in METHOD_NAMES:
            raise ModelError(f"dual must be one of {', '.join(METHOD_NAMES)}, not {self.dual!r}")


def _require_number(name: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and float(value) >= 0):
        raise ModelError(f"{name.replace('_', ' ')} must be a number of at least 0, not {value}")


def require_count(name: str, value: Any, smallest: int) -> None:
    if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= smallest):
        raise ModelError(f"{name.replace('_', ' ')} must be a whole number from {smallest}, not {value}")
