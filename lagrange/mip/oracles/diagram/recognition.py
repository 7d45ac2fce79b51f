"""Which blocks get a diagram, and how much memory and work the diagrams of one model may take."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagrange.linear.model import LinearModel
from lagrange.mip import propagation
from lagrange.mip.oracles import batch_kernels, continuous_knapsack
from lagrange.mip.oracles.diagram.compiler import Diagram, compiled
from lagrange.mip.oracles.diagram.shape import Shape, narrow_rows, shape_of
from lagrange.mip.oracles.diagram.solver import SEARCH, BlockDiagram, DiagramSolver, penalties
from lagrange.mip.oracles.kind import BlockKind, new_work
from lagrange.running.compiling import compile_now


@dataclass(frozen=True)
class DiagramParameters:
    """Work is counted in entries of the matrix that are visited, so that every machine gets the same diagrams."""

    most_variables: int = 3000
    most_nonzeros: int = 30_000
    most_values: int = 1000
    """A variable may take so many values."""
    most_nodes: int = 400_000
    """One diagram may have so many before it is reduced. Compiling then takes 100 MB."""
    most_arcs: int = 6_000_000
    """All diagrams of a model may have so many together. They then take 100 MB at most."""
    relaxed_nodes: int = 100_000
    block_work: float = 2e8
    model_work: float = 2e9
    shape_work: float = 1e6
    """This is counted for ordering one block's variables."""
    most_failures: int = 2
    """After so many blocks have had no diagram, the others are not tried. Likewise for exact diagrams."""
    trials: int = 3
    trial_share: float = 0.02
    """A relaxed diagram is kept if, at so many random costs, the search ends within this share of its work."""


DIAGRAMS = DiagramParameters()

TASK = f"{__name__}:warm_up"
COMPILER_TASK = f"{__name__}:warm_up_compiler"
SEARCH_TASK = f"{__name__}:warm_up_search"
PENALTIES_TASK = f"{__name__}:warm_up_penalties"
TASKS = (COMPILER_TASK, SEARCH_TASK, TASK, PENALTIES_TASK)
_USUAL_TASKS = (batch_kernels.TASK, continuous_knapsack.TASK, propagation.TASK)  # of a model with diagrams


class _Compiled(NamedTuple):
    diagram: Diagram | None
    work: int

    @property
    def arcs(self) -> int:
        return 0 if self.diagram is None else len(self.diagram.head)


_recent: OrderedDict[str, _Compiled] = OrderedDict()  # Detection and the solve meet the same shapes.
_recent_lock = threading.Lock()


def _diagram_of(shape: Shape, key: str) -> _Compiled:
    with _recent_lock:
        if key not in _recent:
            _recent[key] = _Compiled(*compiled(shape, DIAGRAMS.most_nodes, DIAGRAMS.block_work))
        _recent.move_to_end(key)
        found = _recent[key]
        while len(_recent) > 2000 or sum(each.arcs for each in _recent.values()) > DIAGRAMS.most_arcs:
            _recent.popitem(last=False)
    return found


def obstacle(block: LinearModel) -> str | None:
    """Say why a block cannot have a diagram, if that is plain to see."""
    spans = block.upper - block.lower
    if not block.integer.all():
        return "it mixes continuous variables with integers"
    if spans.max(initial=0) >= DIAGRAMS.most_values:
        return f"an integer in it can take more than {DIAGRAMS.most_values:,} values"
    if len(spans) > DIAGRAMS.most_variables or block.matrix.nnz > DIAGRAMS.most_nonzeros:
        return "it is too large for a decision diagram"
    return None


class _ModelDiagrams:
    """Compiles the diagrams of one model's blocks, for as long as its allowance lasts."""

    def __init__(self) -> None:
        self._by_key: dict[str, tuple[Diagram | None, Shape | None]] = {}
        self._work = 0.0
        self._arcs = 0
        self._failures = 0
        self._failures_of_exact = 0

    @property
    def _tries_exact(self) -> bool:
        return self._failures_of_exact < DIAGRAMS.most_failures

    def describe(self, block: LinearModel) -> BlockDiagram | None:
        if obstacle(block) or self._failures >= DIAGRAMS.most_failures or self._work > DIAGRAMS.model_work:
            return None
        compile_now([COMPILER_TASK, TASK, PENALTIES_TASK, *_USUAL_TASKS])
        shape, order = shape_of(block)
        self._work += DIAGRAMS.shape_work
        key = shape.key
        if key not in self._by_key:
            self._by_key[key] = self._new_diagram(shape, key)
        diagram, all_rows = self._by_key[key]
        return None if diagram is None else BlockDiagram(diagram, all_rows, order, block.lower[order])

    def _new_diagram(self, shape: Shape, key: str) -> tuple[Diagram | None, Shape | None]:
        """Return an exact diagram; or a relaxed one, with the shape that its search must keep; or neither."""
        if self._tries_exact:
            exact = self._within_allowance(shape, key)
            if exact is not None:
                return exact, None
            self._failures_of_exact += 1
        rows = narrow_rows(shape, DIAGRAMS.relaxed_nodes / len(shape.spans))
        relaxation = shape.with_only(rows)
        relaxed = self._within_allowance(relaxation, relaxation.key)
        if relaxed is not None and rows.all():
            return relaxed, None
        if relaxed is not None and _is_quick_to_search(relaxed, shape):
            return relaxed, shape
        self._failures += 1
        return None, None

    def _within_allowance(self, shape: Shape, key: str) -> Diagram | None:
        found = _diagram_of(shape, key)
        self._work += found.work
        if self._arcs + found.arcs > DIAGRAMS.most_arcs:
            return None
        self._arcs += found.arcs
        return found.diagram


def _is_quick_to_search(diagram: Diagram, shape: Shape) -> bool:
    compile_now([SEARCH_TASK])
    size = len(shape.spans)
    block = BlockDiagram(diagram, shape, np.arange(size), np.zeros(size))
    solver = DiagramSolver([block], int(DIAGRAMS.trial_share * SEARCH.exact))
    work = new_work([size])
    work.upper[:] = shape.spans
    for seed in range(DIAGRAMS.trials):
        work.unsolved[:] = True
        work.costs[:] = np.random.default_rng(seed).uniform(-1.0, 0.25, size)
        solver(work)
        if work.unsolved[0]:
            return False
    return True


def diagram_kind() -> BlockKind:
    """Return the kind for the blocks of one model, which share its allowance."""
    return BlockKind(
        "decision diagram", _ModelDiagrams().describe, DiagramSolver, TASK, penalties, PENALTIES_TASK
    )


def _tiny_shape() -> Shape:
    return Shape(sp.csr_array(np.ones((1, 2), np.int64)), np.ones(1, np.int64), np.ones(2, np.int64))


def _tiny_block(shape: Shape | None) -> BlockDiagram:
    """One binary. Its diagram is written out, so that the passes compile without the compiler."""
    diagram = Diagram(*(np.array(each, np.uint32) for each in ([1, 0], [0, 0, 2], [0, 0], [1, 0])))
    return BlockDiagram(diagram, shape, np.zeros(1, np.int64), np.zeros(1))


def warm_up_compiler() -> None:
    compiled(_tiny_shape(), 10, 1e6)


def warm_up() -> None:
    DiagramSolver([_tiny_block(None)])(new_work([1]))


def warm_up_search() -> None:
    one = np.ones(1, np.int64)
    DiagramSolver([_tiny_block(Shape(sp.csr_array(one[None]), one, one))])(new_work([1]))


def warm_up_penalties() -> None:
    penalties([_tiny_block(None)])(new_work([1]), np.zeros(1))
