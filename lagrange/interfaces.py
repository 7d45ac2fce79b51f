"""Every extension point: blocks, the relaxation that joins them, separators and heuristics.

The problem is  min sum_b cost_b(x_b) + offset  with each x_b in its block's own set, subject to the
relaxed rows  sum_b activity_b(x_b) (<=, = or >=) rhs.  For multipliers y the bound is

    offset - y . rhs + sum_b min (cost_b + y . activity_b),

so y >= 0 on a "<" row, y <= 0 on a ">" row, and y is free on an "=" row.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.rows import Row, rows_from_arrays, rows_to_arrays


class Query(NamedTuple):
    """What a block is asked. Its arrays are reused: read them, and keep none."""

    multipliers: Vector
    """One per relaxed row."""
    surcharge: Vector
    """An extra cost per entry of the primal vector, from separated rows and a node's rows. Often all 0."""
    clock: Clock


class QuickQuery(Query):
    """A query to which a good solution is answer enough. The exact one follows if the bound is wanted."""


class Answer(NamedTuple):
    """A block's solution. The arrays may be buffers that the block reuses at its next call."""

    value: float
    """cost + multipliers . activity + surcharge . primal, at this solution."""
    activity: Vector
    """What the solution adds to the left side of each of `rows`."""
    rows: Indices | None = None
    """The rows that `activity` refers to; repeats add up. None means all rows, in order."""
    primal: Vector | None = None
    """What the solution adds to the primal vector, which the loop averages into the recovered primal."""
    columns: Indices | None = None
    """The entries that `primal` refers to. None means all, in order."""
    bound: float | None = None
    """A proven lower bound on the block's minimum, if the solution is not known to be optimal."""


class Block(Protocol):
    """One independent part of the relaxed problem. Different blocks may be solved at the same time."""

    def solve(self, query: Query) -> Answer | None:
        """Minimise. Return None only if the clock ran out before any solution was found.

        Raise `InfeasibleError` if there is none.
        """


class RestrictableBlock(Block, Protocol):
    """A block that can honour bounds on its entries of the primal vector. One that cannot stays a relaxation."""

    def restrict(self, lower: Vector, upper: Vector) -> None:
        """Keep to these bounds from now on, in place of the last. They are given for the whole primal vector."""


class Penalties(NamedTuple):
    """The least that the bound rises if an entry of the primal vector must leave its value, for each entry."""

    columns: Indices
    values: Vector
    down: Vector
    """If it must be at most its value less 1; infinite if it cannot."""
    up: Vector

    @classmethod
    def joined(cls, parts: Sequence["Penalties"]) -> "Penalties":
        """Return several blocks' penalties as one."""
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls(np.zeros(0, np.int64), *np.zeros((3, 0)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class PenalisingBlock(Block, Protocol):
    """A block that knows what it would cost to change some of its entries."""

    def penalties(self, query: Query) -> Penalties:
        """Called just after `solve`, with the same query. They count from the answer's bound."""


class Pieces(NamedTuple):
    """An answer, taken apart."""

    values: Vector
    """By piece; they add up to the answer's value."""
    of_activity: Indices
    """The piece of each entry of the answer's activity."""
    of_primal: Indices


class DivisibleBlock(Block, Protocol):
    """A block that solves several independent pieces in one call. The master can then model each apart."""

    def pieces(self, query: Query, answer: Answer) -> Pieces:
        """Called just after `solve`, with its query and its answer."""


@dataclass(frozen=True)
class Multipliers:
    """A point of the dual: multipliers of the relaxed rows, and of separated rows with those rows."""

    values: Vector
    rows: tuple[Row, ...] = ()
    row_values: Vector = field(default_factory=lambda: np.zeros(0))

    def to_arrays(self) -> dict[str, Any]:
        """Return the record as the contents of a file of arrays."""
        return {"values": self.values, "row_values": self.row_values} | rows_to_arrays(self.rows)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Multipliers":
        return cls(arrays["values"], rows_from_arrays(arrays), arrays["row_values"])


class Solution(NamedTuple):
    """A feasible solution, as a vector of fixed length in whatever encoding the problem likes."""

    cost: float
    values: Vector


class Subproblem(NamedTuple):
    """A node of the tree. Its vectors run over `Branching.integers`; read them, and keep none."""

    lower: Vector
    upper: Vector
    primal: Vector
    """The recovered primal."""
    cutoff: float
    """Only a solution that costs less is of use."""
    clock: Clock
    offer: Callable[[Solution], None]
    """Hands in a solution."""


@dataclass(frozen=True, kw_only=True)
class Branching:
    """What the tree may branch on. Its functions are all optional, and are called from several threads at once.

    A place is an index into `integers`.
    """

    integers: ArrayLike
    """The entries of the primal vector that are whole in every solution. Each belongs to one `RestrictableBlock`."""
    lower: ArrayLike = 0.0
    upper: ArrayLike = 1.0
    rule: Callable[[Subproblem, Indices], ArrayLike] | None = None
    """From the places that are fractional, those worth branching on. The tree tries them, and takes the best."""
    identical: Sequence[Indices] = ()
    """For each set of blocks that may be swapped in any solution: their places, by [block, variable]."""
    propagate: Callable[[Vector, Vector], bool] | None = None
    """Narrows the lower and upper bounds in place, and says whether a solution may still lie within."""
    strengthen: Callable[[Penalties], Penalties] | None = None
    """From the blocks' penalties, by place, to stronger ones that the relaxed rows imply."""
    heuristic: Callable[[Subproblem], Solution | None] | None = None
    """Called where the recovered primal is whole, and elsewhere for a small share of the time.
    Without it, a whole primal vector is a solution if the run's `check` accepts it."""
    refine: Callable[[Subproblem], bool] | None = None
    """For blocks that answer at two strengths. It is called where the recovered primal is whole, may make them
    stronger, and says whether to bound the node again. The master then keeps no cuts from node to node."""
    finish: Callable[[Subproblem], tuple[float, Solution | None]] | None = None
    """Solves by other means a node that stays open with a whole primal: a bound, and perhaps a solution.
    A certificate takes that bound on trust."""
    assist: Callable[[Subproblem], bool] | None = None
    """Called with the root by a thread that has no node. It may do a short piece of the others' work, and says
    whether it has."""
    sums: Callable[[Subproblem], Iterable[tuple[ArrayLike, ArrayLike]]] | None = None
    """Sums of integers, each as its places and their whole coefficients. The tree branches on the most fractional
    before any single integer, by a row in each child. Blocks must then honour `Query.surcharge`."""
    _sum_family: Callable[[], Sequence[Indices]] | None = None  # gives sums that compete with single integers
    _enumeration: Any = None  # builds an `Enumeration`
    _dives: bool = False  # whether the heuristic turns any whole primal into a solution
    _cuts: Any = None  # a `CutSource`
    _oracle: Any = None  # builds the tree's `NodeOracle`, where the blocks can be called from compiled code


class InParts:
    """A separator whose work the ranks share. Called as any other, it does all of it.

    `separate(primal, part)` looks at `candidates[part]` only, of whatever it goes through.
    """

    def __init__(self, separate: Callable[[Vector, slice], Iterable[Row]]) -> None:
        self.separate = separate

    def __call__(self, primal: Vector) -> Iterable[Row]:
        return self.separate(primal, slice(0, None, 1))


class Board:
    """What a problem posts on one rank is heard on all others soon after, in order, on the loop's thread."""

    def __init__(self, hear: Callable[[Any], None]) -> None:
        self.hear = hear
        self._posted: list[Any] | None = None  # while no other rank listens

    def post(self, item: Any) -> None:
        """Send an item to all ranks. Any thread may call this. The item must pickle, and stay as it is."""
        if self._posted is not None:
            self._posted.append(item)


@dataclass(frozen=True, kw_only=True)
class Relaxation:
    """Blocks, and the rows that join them."""

    blocks: Sequence[Block | Callable[[], Block]]
    """Blocks, or functions that build them: a rank then builds only its own."""
    rhs: ArrayLike
    senses: str | Sequence[str] | Vector = "="
    """"<", "=" or ">", for all rows or for each."""
    offset: float = 0.0
    start: ArrayLike | Callable[[Multipliers | None, Clock], ArrayLike | Multipliers] | None = None
    """The first multipliers, or a function of the previous stage's best ones, or a `SlowStart`. By default 0."""
    start_gap: float = 1.0
    """A guess at how far the bound will rise from its start, as a share of its size. It sets the first step."""
    scale: ArrayLike | None = None
    """How far each multiplier typically moves, relative to the others."""
    limits: tuple[ArrayLike, ArrayLike] | None = None
    """Further bounds on the multipliers, known to hold at some optimum."""
    domain: tuple[Any, ArrayLike, ArrayLike] | None = None
    """(matrix, lower, upper): the blocks are bounded only where lower <= matrix @ multipliers <= upper.
    The master keeps to that, up to rounding. Elsewhere a block answers with a far solution and the bound -inf."""
    pieces: Sequence[int] | None = None
    """Per block, the number of its pieces. One with several must be a `DivisibleBlock`."""
    easy: Sequence[int] = ()
    """Blocks that cost next to nothing. A master with groups asks them until its model of them is exact."""
    primal_size: int = 0
    separator: Callable[[Vector], Iterable[Row]] | None = None
    """Finds rows that the recovered primal violates. Blocks must then honour `Query.surcharge`."""
    row_scale: float = 1.0
    """`scale` for a separated row whose coefficients have length 1."""
    reads: Sequence[Sequence[slice]] | None = None
    """Per block, the relaxed rows that it touches. Ranks then exchange only those."""
    ceiling: float = np.inf
    """No solution costs more, so a bound above it proves that there is none."""
    cost_step: float = 0.0
    """Every solution's cost is a multiple of this, so bounds are rounded up to one."""
    cost_unit: float = 1.0
    """The size of a typical cost. Near a total of 0, this says how much is rounding error."""
    branching: Branching | None = None
    """With this, `solve(branch=True)` goes on from the root in a tree."""
    name: str = ""
    board: Board | None = None
    """For what the problem's own code learns, such as cuts, and other ranks should know too."""
    finer: Callable[[], "Relaxation"] | None = None
    """Gives the same relaxation in more and smaller blocks, for an aggregated master on many ranks."""
    row_units: ArrayLike | None = None
    """The size of a typical term in each relaxed row. It tells rounding error from a small activity."""
    _has_quick_answers: bool = False  # whether some blocks save much work on a `QuickQuery`
    _whole_block: Callable[[], Block] | None = (
        None  # builds all blocks as one, which spares a tree many calls
    )


@dataclass(frozen=True)
class Stage:
    """One of several relaxations that a run climbs in turn."""

    relaxation: Relaxation
    until: float = 1.0
    """The share of the run's limit at which the next stage takes over, if this one has not converged."""
    tolerance: float | None = None
    """Replaces the run's tolerance, where it is coarser."""
    patience: int | None = None
    """The stage has stalled after this many iterations in which the bound gains less than the tolerance."""
    again: Callable[[], bool] | None = None
    """Asked on rank 0 after the first evaluation: should the stage start anew? This lets a slow start
    work in slices, with bounds, solutions and checkpoints in between. A `SlowStart` needs none."""
    search: bool = True
    """Whether heuristics run during this stage."""
    continues: bool = False
    """The stage counts on from the iterations of the one before, so that one limit holds for both."""
    head_start: float = 0.0
    """Until the meter has counted this much, heuristics wait for the bound to level off."""
    formerly: Callable[[], Relaxation] | None = None
    """Builds the relaxation that this one has replaced. A checkpoint that was made with it goes on with it."""


class Guide(NamedTuple):
    """What the dual knows so far."""

    multipliers: Vector
    primal: Vector
    """The recovered primal: the blocks' solutions, averaged with the master's weights."""
    rows: tuple[Row, ...]
    stage: str
    iterations: int
    settled: bool
    """The dual has stopped, so this guide is the last."""


class Search(Protocol):
    """A heuristic's view of the run. The properties always give the latest state."""

    rng: np.random.Generator
    """Differs between threads and ranks, and follows from the run's seed."""
    clock: Clock
    worker: int
    """Numbers the searches of a run from 0."""

    @property
    def guide(self) -> Guide: ...

    @property
    def incumbent(self) -> Solution | None: ...

    @property
    def bound(self) -> float: ...

    @property
    def progress(self) -> float:
        """The share of the run's budget that is spent."""

    def effort(self) -> float:
        """What this search has spent on the run's meter; or its steps, under `Settings.search_steps`."""

    def offer(self, solution: Solution, source: str = "") -> None:
        """Hand in a solution in the middle of a step. Its `solution_source` is by default the heuristic's name."""

    def prove(self, bound: float) -> None:
        """Hand in a lower bound on the whole problem, such as a branch-and-bound solver's."""


class Heuristic(Protocol):
    """A generator function. Each `yield` ends a short step, with a solution or None; it may go on for ever.

    The loop starts one generator for each thread that searches, on each rank.
    """

    def __call__(self, search: Search, /) -> Iterator[Solution | None]: ...
