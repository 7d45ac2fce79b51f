"""The kind of block that labelling solves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.heap import Heap
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.oracles.kind import BlockKind, BlockWork, Searched, SearchingSolver, new_work
from lagrange.mip.oracles.labelling import labels
from lagrange.mip.oracles.labelling.cycles import forbids_cycles, on_cycles, strong_components
from lagrange.mip.oracles.labelling.graph import PathGraph, path_graph
from lagrange.mip.oracles.labelling.labels import LABELS, NO_PATH, NO_ROOM, WORK, Graphs, Labels
from lagrange.mip.oracles.labelling.resources import Resource, resources_of
from lagrange.work_rates import RATES


@dataclass(frozen=True)
class LabellingParameters:
    first_labels: int = 4096
    most_labels: int = 1 << 20
    most_work: int = 200_000_000
    """A block that needs more extensions and comparisons of labels is left to HiGHS."""
    neighbours: int = 5
    """A node's ng-set begins with so many of the nodes that are nearest to it."""
    worth_a_quick_search: int = 100_000
    """Where an exact search has lately needed less work, it is used even if a quick one would do."""


LABELLING = LabellingParameters()


class PathBlock(NamedTuple):
    """A block's description. If a resource forbids cycles, it is the first."""

    model: LinearModel
    graph: PathGraph
    resources: list[Resource]
    idle: Vector
    is_acyclic: bool  # of the graph
    has_cycles: bool  # of the solutions
    needs_check: bool

    @property
    def has_quick_answers(self) -> bool:
        return not self.has_cycles


def _recognise(block: LinearModel) -> PathBlock | None:
    arcs = block.integer
    if not arcs.any() or block.lower[arcs].any() or (block.upper[arcs] != 1).any() or block.cost[~arcs].any():
        return None
    graph = path_graph(block)
    found = None if graph is None else resources_of(block, graph)
    if graph is None or found is None:
        return None
    is_acyclic = not on_cycles(graph, np.ones(len(graph.tail), bool)).any()
    forbids = [not is_acyclic and forbids_cycles(each, graph) for each in found.each]
    has_cycles = not (is_acyclic or any(forbids))
    if has_cycles and (block.cost < 0).any():
        return None
    resources = [found.each[k] for k in np.argsort(np.logical_not(forbids), kind="stable")]
    return PathBlock(block, graph, resources, found.idle, is_acyclic, has_cycles, found.is_relaxed)


def _first_ng_sets(block: PathBlock, words: int) -> Indices:
    graph = block.graph
    remembered = np.zeros((graph.nodes, words), np.int64)
    if block.is_acyclic or block.has_cycles:
        return remembered
    shift = block.resources[0].shift
    arcs = np.isfinite(shift).nonzero()[0]
    arcs = arcs[np.lexsort((shift[arcs], graph.head[arcs]))]
    heads = graph.head[arcs]
    nearest = arcs[np.arange(len(arcs)) - np.searchsorted(heads, heads) < LABELLING.neighbours]
    tails = graph.tail[nearest]
    np.bitwise_or.at(remembered, (graph.head[nearest], tails >> 6), 1 << (tails & 63))
    return remembered


def _graphs_of_one(block: PathBlock, first_node: int, first_place: int, resources: int, words: int) -> Graphs:
    """`first_node` and `first_arc` hold the counts, which `_joined` sums up."""
    graph = block.graph
    by_tail = np.argsort(graph.tail, kind="stable")
    zeros = np.zeros(len(by_tail))
    at_nodes = np.zeros(graph.nodes)
    unused = Resource(zeros + np.inf, zeros, zeros, at_nodes, np.full(graph.nodes, -1), at_nodes)
    padded = [*block.resources, *[unused] * (resources - len(block.resources))]
    table = Resource(*map(np.column_stack, zip(*padded, strict=True)))
    goes_by_value = not (block.is_acyclic or block.has_cycles)
    return Graphs(
        first_node=np.array([graph.nodes]),
        source=np.array([first_node + graph.source]),
        sink=np.array([first_node + graph.sink]),
        has_cycles=np.array([block.has_cycles]),
        is_heeded=(np.arange(resources) == 0)[None] & goes_by_value,
        first_arc=np.bincount(graph.tail, minlength=graph.nodes),
        rank=-1.0 * strong_components(graph, zeros == 0) if block.is_acyclic else at_nodes,
        by_cost=np.array([float(block.has_cycles)]),
        by_value=np.array([float(goes_by_value)]),
        remembered=_first_ng_sets(block, words),
        lowest=table.lowest,
        holder=table.variable,
        factor=table.factor,
        head=first_node + graph.head[by_tail],
        variable=first_place + block.model.integer.nonzero()[0][by_tail],
        latest=table.latest[by_tail],
        shift=table.shift[by_tail],
        floor=table.floor[by_tail],
        idle=block.idle,
    )


def _joined(blocks: Sequence[PathBlock]) -> Graphs:
    resources = max(1, *(len(block.resources) for block in blocks))
    words = max(0 if block.is_acyclic else block.graph.nodes // 64 + 1 for block in blocks)
    first_nodes = np.cumsum([0, *(block.graph.nodes for block in blocks)])
    first_places = np.cumsum([0, *(len(block.idle) for block in blocks)])
    each = [
        _graphs_of_one(block, first_nodes[k], first_places[k], resources, words)
        for k, block in enumerate(blocks)
    ]
    graphs = Graphs(*map(np.concatenate, zip(*each, strict=True)))
    return graphs._replace(first_node=first_nodes, first_arc=np.r_[0, np.cumsum(graphs.first_arc)])


def _new_labels(graphs: Graphs, room: int) -> Labels:
    return Labels(
        cost=np.zeros(room),
        values=np.zeros((room, graphs.shift.shape[1])),
        visited=np.zeros((room, graphs.remembered.shape[1]), np.int64),
        node=np.zeros(room, np.int64),
        parent=np.zeros(room, np.int64),
        arc=np.zeros(room, np.int64),
        following=np.zeros(room, np.int64),
        first=np.zeros(len(graphs.rank), np.int64),
        lengths=np.zeros(len(graphs.head)),
        waiting=Heap(np.zeros(room + 1), np.zeros(room + 1, np.int64), np.zeros(1, np.int64)),
        counts=np.zeros(2, np.int64),
    )


class LabellingSolver(SearchingSolver):
    def __init__(self, blocks: Sequence[PathBlock]) -> None:
        self._blocks = blocks
        self._graphs = _joined(blocks)
        self._labels = _new_labels(self._graphs, LABELLING.first_labels)
        self._continuous = np.hstack([~block.model.integer for block in blocks]).nonzero()[0]
        self._windows = np.hstack([(block.model.lower, block.model.upper) for block in blocks])[
            :, self._continuous
        ]
        self._needs_a_look = np.array([each.needs_check or each.graph.may_be_empty for each in blocks])
        self._exact_work = np.inf  # of the last exact search, per block

    def search(self, work: BlockWork, quick: bool) -> Searched:
        quick = quick and self._exact_work >= LABELLING.worth_a_quick_search
        asked = work.unsolved.copy()
        priced = self._continuous[work.costs[self._continuous] != 0]
        asked[np.searchsorted(work.starts, priced, "right") - 1] = False
        endings, steps = self._run(work, asked, quick)
        work.x[self._continuous] = np.clip(work.x[self._continuous], *self._windows)  # of rounding errors
        if not quick:
            self._exact_work = steps / max(asked.sum(), 1)
        is_solved = asked & (endings >= 0)
        bounds = np.full(len(asked), -np.inf if quick else np.nan)
        if not quick:
            bounds[asked & ((endings == NO_PATH) | (is_solved & self._misses_an_arc(work)))] = np.inf
        for block in (asked & self._needs_a_look & (is_solved | (endings == NO_PATH))).nonzero()[0].tolist():
            is_solved[block] = self._settle(work, block, bounds, has_path=is_solved[block])
        work.unsolved[is_solved & (bounds != np.inf)] = False
        return Searched(bounds, RATES.label_step * steps)

    def _run(self, work: BlockWork, asked: Flags, quick: bool) -> tuple[Indices, int]:
        """Return each block's ending, and the work. Blocks that lack room for their labels get more."""
        endings = np.full(len(asked), NO_ROOM)
        steps = 0
        while True:
            self._labels.counts[WORK] = 0
            waiting = work._replace(unsolved=asked & (endings == NO_ROOM))
            labels.shortest_paths(self._graphs, waiting, self._labels, quick, LABELLING.most_work, endings)
            steps += int(self._labels.counts[WORK])
            room = len(self._labels.cost)
            is_late = self._labels.counts[WORK] > LABELLING.most_work
            if not (endings[asked] == NO_ROOM).any() or room >= LABELLING.most_labels or is_late:
                return endings, steps
            self._labels = _new_labels(self._graphs, 4 * room)

    def _misses_an_arc(self, work: BlockWork) -> Flags:
        """Flag the blocks whose path lacks an arc that must be taken."""
        end = work.starts[-1]
        is_missed = work.lower[:end] > work.x[:end]
        is_missed[self._continuous] = False
        return np.logical_or.reduceat(is_missed, work.starts[:-1])

    def _settle(self, work: BlockWork, block: int, bounds: Vector, has_path: bool) -> bool:
        """Take no path if that is allowed and cheaper, and say whether the solution keeps all of the block's rows."""
        description = self._blocks[block]
        model = description.model
        at = slice(*work.starts[block : block + 2])
        if description.graph.may_be_empty and not work.lower[at][model.integer].any():
            if not has_path or work.costs[at] @ work.x[at] >= 0:
                work.x[at] = description.idle
                bounds[block] = np.nan if bounds[block] == np.inf else bounds[block]
        elif not has_path:
            return False
        return not description.needs_check or Scaling.none(model).is_solution(model, work.x[at])

    def runners_up(self, work: BlockWork, block: int, count: int) -> Vector:
        size = len(self._blocks[block].idle)
        endings, _ = self._run(work, np.arange(len(self._blocks)) == block, quick=True)
        if endings[block] < 0 or self._blocks[block].needs_check:
            return np.zeros((0, size))
        found = self._labels
        at_sink = (found.node[: found.counts[LABELS]] == self._graphs.sink[block]).nonzero()[0]
        best = at_sink[np.argsort(found.cost[at_sink], kind="stable")[:count]]
        solutions = np.zeros((len(best), size))
        for label, x in zip(best.tolist(), solutions, strict=True):
            labels.write_path(self._graphs, block, found, label, int(work.starts[block]), x)
        return solutions


def warm_up() -> None:
    ones = np.ones(2)
    model = LinearModel(ones, sp.csr_array(ones[None]), ones[:1], ones[:1], 0 * ones, ones, ones > 0)
    block = _recognise(model)
    assert block is not None
    work = new_work([2])
    work.upper[:] = 1
    LabellingSolver([block]).runners_up(work, 0, 1)


PATH_WITH_RESOURCES = BlockKind("path with resources", _recognise, LabellingSolver, f"{__name__}:warm_up")
