"""Solving blocks by their diagrams: by one pass where a diagram is exact, and by a search where it is relaxed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.mip.oracles.diagram import paths
from lagrange.mip.oracles.diagram.compiler import Diagram
from lagrange.mip.oracles.diagram.domains import WORK, Domains, new_domains
from lagrange.mip.oracles.diagram.paths import Diagrams, new_pass
from lagrange.mip.oracles.diagram.search import new_stack, search
from lagrange.mip.oracles.diagram.shape import Shape
from lagrange.mip.oracles.kind import BlockWork, Searched, SearchingSolver
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class SearchParameters:
    """The work of a search, in entries of the matrix that it visits."""

    quick: int = 100_000
    exact: int = 60_000_000
    """A block that needs more is left to HiGHS."""


SEARCH = SearchParameters()


class BlockDiagram(NamedTuple):
    """A block's description."""

    diagram: Diagram
    shape: Shape | None  # with all rows, if the diagram is relaxed
    order: Indices  # the block's variable at each level
    base: Vector  # by level: its lower bound

    @property
    def has_quick_answers(self) -> bool:
        return self.shape is not None


def _joined(blocks: Sequence[BlockDiagram]) -> Diagrams:
    distinct = list({id(block.diagram): block.diagram for block in blocks}.values())
    sizes = np.array([(len(each.level), len(each.first_arc), len(each.head)) for each in distinct])
    starts = np.cumsum(sizes, axis=0) - sizes
    places = np.c_[starts[:, 0], starts[:, 0] + sizes[:, 0], starts[:, 1:]]
    number = {id(diagram): k for k, diagram in enumerate(distinct)}
    firsts = np.cumsum([0, *(len(block.order) for block in blocks)])
    return Diagrams(
        joined=distinct[0] if len(distinct) == 1 else Diagram(*map(np.hstack, zip(*distinct, strict=True))),
        places=np.ascontiguousarray(places[[number[id(block.diagram)] for block in blocks]]),
        variable=np.hstack([first + block.order for first, block in zip(firsts, blocks, strict=False)]),
        base=np.hstack([block.base for block in blocks]),
    )


class DiagramSolver(SearchingSolver):
    def __init__(self, blocks: Sequence[BlockDiagram], most_work: int = SEARCH.exact) -> None:
        self._blocks = blocks
        self._most_work = most_work
        self._diagrams = _joined(blocks)
        self._pass = new_pass([block.diagram for block in blocks])
        self._stack = new_stack(len(self._pass.costs))
        self._arcs = np.array([len(block.diagram.head) for block in blocks])
        self._is_relaxed = np.array([block.shape is not None for block in blocks])
        self._domains: dict[int, Domains] = {}  # by the shape's id

    def search(self, work: BlockWork, quick: bool) -> Searched:
        spent = RATES.diagram_arc * float(self._arcs @ work.unsolved)
        lengths = np.zeros(len(self._blocks))
        is_exact = work.unsolved & ~self._is_relaxed
        paths.shortest_paths(self._diagrams, work._replace(unsolved=is_exact), self._pass, lengths)
        bounds = np.where(lengths == np.inf, np.inf, np.nan)
        work.unsolved[is_exact & (lengths < np.inf)] = False
        for block in (work.unsolved & self._is_relaxed).nonzero()[0].tolist():
            bounds[block], entries = self._search_one(work, block, quick)
            spent += RATES.diagram_entry * entries
        return Searched(bounds, spent)

    def _search_one(self, work: BlockWork, block: int, quick: bool) -> tuple[float, int]:
        """Return the block's entry for `Searched.bounds`, and the search's work."""
        diagram, shape, order, base = self._blocks[block]
        assert shape is not None
        if id(shape) not in self._domains:
            self._domains[id(shape)] = new_domains(shape)
        domains = self._domains[id(shape)]
        state = self._pass
        least = paths.distances_to_end(self._diagrams, work, block, state)
        length, is_complete = search(
            diagram, state, domains, self._stack, SEARCH.quick if quick else self._most_work
        )
        entries = int(domains.counts[WORK])
        if length == np.inf:
            return np.inf if is_complete else np.nan, entries
        if is_complete or quick:
            work.x[work.starts[block] + order] = base + state.values[: len(order)]
            work.unsolved[block] = False
        return np.nan if is_complete else least + state.costs[: len(order)] @ base, entries


def penalties(blocks: Sequence[BlockDiagram]) -> Callable[[BlockWork, Vector], None]:
    """A relaxed diagram's penalties are smaller than the true ones, and so they hold."""
    return partial(paths.penalties, _joined(blocks), new_pass([block.diagram for block in blocks]))
