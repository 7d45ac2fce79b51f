"""What a run returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from kernelkit.arrays import Vector
from lagrange.figures import aligned, amount, percent
from lagrange.interfaces import Multipliers, Relaxation, Solution
from lagrange.ledger import TimeUse

NOISE = 1e-9  # of a typical cost: less is rounding error

# Sources of a solution, beside the heuristics' own names.
BY_HIGHS = "highs"
BY_TREE = "tree"
FROM_START = "start"


class Status(StrEnum):
    """Why a run stopped. The bound is valid under every status."""

    OPTIMAL = "optimal"  # the gap asked for is proved
    CONVERGED = "converged"  # the dual is solved; the gap is not closed
    TARGET = "target"  # the bound is as good as `Settings.target`
    TIME_LIMIT = "time_limit"
    WORK_LIMIT = "work_limit"
    ITERATION_LIMIT = "iteration_limit"
    NODE_LIMIT = "node_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"


class _Moment(NamedTuple):
    seconds: float
    iterations: int
    bound: float
    cost: float


class Progress(_Moment):
    """One moment of a run. A bound or cost that is not known yet is infinite. It unpacks to its first four fields."""

    nodes = 0
    root_bound: float | None = None
    """Once there is a tree."""
    _solutions: tuple[Solution, ...] = ()  # the run's own, that are new since the last moment

    def _in_tree(self, nodes: int, root_bound: float | None) -> "Progress":
        self.nodes = nodes
        self.root_bound = root_bound
        return self

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.cost)


def relative_gap(bound: float | None, cost: float | None) -> float | None:
    """`|cost - bound| / |cost|`; None where it has no finite value."""
    if bound is None or cost is None or not (math.isfinite(bound) and math.isfinite(cost)):
        return None
    if cost == 0:
        return 0.0 if bound == 0 else None
    return abs(cost - bound) / abs(cost)


def rounded_up(bound: float, step: float) -> float:
    """The next multiple of `step`, allowing for the bound's own rounding error."""
    if not (step > 0 and math.isfinite(bound)):
        return bound
    return max(bound, step * math.ceil((bound - 1e-7 * abs(bound)) / step - 1e-5))


class Gap(NamedTuple):
    """How far a bound may lie below a cost that counts as optimal. It is enough that one of the two is kept."""

    relative: float = 0.0
    absolute: float = 0.0

    def below(self, cost: float) -> float:
        return max(self.relative * abs(cost), self.absolute)


def cutoff_for(cost: float, gap: Gap, relaxation: Relaxation) -> float:
    """The least bound that, once rounded up, is within the gap of this cost; or that no solution reaches."""
    if cost == math.inf:
        return relaxation.ceiling + 1e-6 * (abs(relaxation.ceiling) + relaxation.cost_unit)
    enough = cost - gap.below(cost) - NOISE * relaxation.cost_unit / 2
    step = relaxation.cost_step
    if not (step > 0 and math.isfinite(enough)):
        return enough
    multiple = step * math.ceil(enough / step - 1e-9)
    return min(enough, multiple - step + 2e-5 * step + 2e-7 * abs(multiple))


@dataclass(frozen=True, kw_only=True)
class Result:
    """The best that a run found. Under MPI every rank gets the same."""

    status: Status
    bound: float
    """The best lower bound; -inf if there was no time for one."""
    dual_bound: float
    """The part of it that `multipliers` prove. It is less if the tree or a heuristic proved more."""
    multipliers: Multipliers | None
    stage: str
    """The name of the relaxation that `multipliers` belong to."""
    primal: Vector | None
    """The recovered primal of the last stage."""
    cost: float | None
    solution: Vector | None
    iterations: int
    """Of the last stage."""
    seconds: float
    history: tuple[Progress, ...]
    start_bound: float = -math.inf
    """The part of `dual_bound` that the blocks proved at the start's multipliers; -inf if the run resumed after it."""
    tree_bound: float = -math.inf
    """The part of `bound` that the tree proves, if there was one."""
    nodes: int = 0
    """Of the tree, below the root."""
    trusted_leaves: int = 0
    """Those of them that `Branching.finish` closed."""
    solution_source: str | None = None
    """What found `solution`: a heuristic by its name, "tree", "highs", or "start"."""
    dual_was_too_slow: bool = False
    """Whether the run gave up its dual, and left the bound to HiGHS."""
    spent: float = field(default=0.0, compare=False)
    """The counted work under a work limit, and otherwise the seconds."""
    time_use: TimeUse = field(default=TimeUse(), compare=False)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.bound, self.cost)

    def summary(self) -> str:
        """Return a few lines with the status and the figures."""
        return aligned(
            {
                "status": self.status,
                "bound": amount(self.bound),
                "cost": amount(self.cost),
                "found by": self.solution_source,
                "gap": percent(self.gap),
                "iterations": self.iterations,
                "nodes": f"{self.nodes:,}" if self.nodes else None,
                "seconds": f"{self.seconds:.1f}",
            }
        )
