"""What a kind of block is: a pattern in the matrix, and one call that solves all blocks that show it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.closures import Closure
from kernelkit.dispatchers import Kernel
from lagrange.linear.model import LinearModel

PerBlock = Any  # a number in one block's description, and an array once several are `joined`


class BlockWork(NamedTuple):
    """The variables of several blocks, end to end. Block b has those from `starts[b]` to `starts[b + 1]`.

    Entries from `starts[-1]` on are those of the blocks' switches, which a kind leaves alone.
    """

    starts: Indices
    unsolved: Flags
    """By block: those to solve. Clear a block's flag once `x` holds its optimum; HiGHS gets the others."""
    costs: Vector
    lower: Vector
    upper: Vector
    """These may be narrower than the bounds that were recognised."""
    x: Vector
    """An optimum that ignores some bounds or integrality will do: it is used only if it keeps them."""
    prices: Vector
    """By block, and optional: the LP multiplier of a block's only row. It guides the heuristics."""


class BlockKind(NamedTuple):
    """Give one to `register_kind`."""

    name: str
    recognise: Callable[[LinearModel], Any]
    """Describes a block for `solver`, or returns None. Rows come in any order, sign and unit, and have two
    variables or more. No variable is fixed, and one that the user wrote as at most 0 is negated.
    Behind a switch, a variable may be in no row."""
    solver: Callable[[Sequence[Any]], Callable[[BlockWork], None]]
    """From the descriptions of some blocks, the function that solves them."""
    warm_up: str = ""
    """`module:function`, which calls the kind's kernels on tiny data."""
    penalties: Callable[[Sequence[Any]], Callable[[BlockWork, Vector], None]] | None = None
    """Like `solver`, for a function that is given solved blocks, flagged as `unsolved`, and an array. For each of their
    integers that is at a bound, it writes there the least that the block's value rises if it must leave that bound."""
    penalties_warm_up: str = ""


class Searched(NamedTuple):
    """What a search has proved, and what it has cost."""

    bounds: Vector
    """By block: infinite if it has no solution; a bound if its solution may not be optimal; and otherwise NaN."""
    work: float


class SearchingSolver(ABC):
    """The solver of a kind whose work varies from call to call, and which may save some by proving nothing."""

    def __call__(self, work: BlockWork) -> None:
        self.search(work, quick=False)

    @abstractmethod
    def search(self, work: BlockWork, quick: bool) -> Searched:
        """Solve the blocks. If `quick`, a good solution will do."""

    def runners_up(self, work: BlockWork, block: int, count: int) -> Vector:
        """Return up to so many more good solutions of a block that has just been solved, one in each row."""
        return np.zeros((0, work.starts[block + 1] - work.starts[block]))


def new_work(sizes: Sequence[int]) -> BlockWork:
    """Return work arrays for blocks of these sizes, all unsolved, with variables from 0 to 1 that cost nothing."""
    starts = np.cumsum([0, *sizes], dtype=np.int64)
    costs, lower, x = np.zeros((3, starts[-1]))
    return BlockWork(
        starts, np.ones(len(sizes), bool), costs, lower, np.ones(starts[-1]), x, np.zeros(len(sizes))
    )


def as_closure(solver: Any, work: BlockWork) -> Closure | None:
    """Return a kind's solver as a closure, if it is one kernel with all but its last argument given."""
    if not (isinstance(solver, partial) and isinstance(solver.func, Kernel) and not solver.keywords):
        return None
    return (
        Closure(solver.func, *solver.args, work)
        if Closure.can_call(solver.func, *solver.args, work)
        else None
    )


def try_out(solver: Callable[[BlockWork], None]) -> None:
    """Compile all that calls the solver of one block with one variable."""
    work = new_work([1])
    solver(work)
    as_closure(solver, work)


def joined(parts: Sequence[Any]) -> Any:
    """Named tuples of arrays and numbers, as one whose fields run end to end."""
    return type(parts[0])(*(np.hstack(field) for field in zip(*parts, strict=True)))
