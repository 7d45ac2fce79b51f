"""A model's batches at the nodes of the tree. Where all are compiled, the ascent calls them without Python."""

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.closures import Closure
from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Penalties, Query, Relaxation
from lagrange.mip.oracles.batch_penalties import PenalisingBatch
from lagrange.mip.oracles.part import Part
from lagrange.mip.split import Split
from lagrange.rows import RowEntries
from lagrange.tree.ascent.oracle import NodeOracle
from lagrange.tree.ascent.state import Twins
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Box


class ModelOracle(NodeOracle):
    """Its first groups are the root's. Identical blocks, which share one there, here have a group each."""

    def __init__(
        self, split: Split, relaxation: Relaxation, narrowing: Narrowing, groups: int, clock: Clock
    ) -> None:
        super().__init__(relaxation, narrowing, groups, clock)
        self._split = split
        builders = split.batches(surcharged=True)
        self._batches = [build() for build in builders]
        self._has_a_group_per_piece = self.dual.groups.count == self.dual.groups.pieces.sum()
        self._twin_places: dict[int, Indices] = {}  # by group
        for number, (batch, build) in enumerate(zip(self._batches, builders, strict=True)):
            variables = batch.state.variables
            variables.group[:] = self.dual.groups.of_block(number)[variables.group]
            self._set_twins_apart(batch, build.args[0])
        self.is_easy = np.r_[self.is_easy, np.zeros(len(self.leaders) - len(self.is_easy), bool)]
        self.twins = self._twins()
        self.exchange = self._new_exchange(split.relaxed.matrix.nnz, narrowing.primal_size)
        columns = (batch.restricted_columns for batch in self._batches)
        self._places = [np.where(column < 0, -1, narrowing.places[column]) for column in columns]

    def _set_twins_apart(self, batch: PenalisingBatch, parts: list[Part]) -> None:
        """Give a group to each block that can take over an identical block's solutions."""
        variables, blocks, work = batch.state
        first = 0
        for part in parts:
            copies = len(part.columns)
            columns = part.swappable_integers(self._split.model.integer)
            if self._has_a_group_per_piece and columns is not None:
                leader = variables.group[work.starts[first]]
                groups = np.r_[leader, len(self.leaders) + np.arange(copies - 1)]
                self.leaders = np.r_[self.leaders, np.full(copies - 1, leader)]
                blocks.is_apart[first : first + copies] = True
                variables.group[work.starts[first] : work.starts[first + copies]] = np.repeat(
                    groups, len(part.model.cost)
                )
                if part.switched:
                    variables.group[work.starts[-1] + first :][:copies] = groups
                self.followers = np.r_[self.followers, self._narrowing.places[columns[1:]].reshape(-1)]
                self._twin_places.update(zip(groups.tolist(), self._narrowing.places[columns], strict=True))
            first += copies

    def _twins(self) -> Twins:
        first = np.full(len(self.leaders), -1)
        variable = np.full(len(self._narrowing.integers), -1)
        end = 0
        for group, places in self._twin_places.items():
            first[group] = end
            variable[places] = np.arange(len(places))
            end += len(places)
        return Twins(first, np.concatenate([first[:0], *self._twin_places.values()]), variable)

    def program(self, priced: Indices) -> list[Closure]:
        if self.dual.relaxation.domain is not None:  # Each point must be projected into it.
            return []
        closures = []
        for batch in self._batches:
            steps = batch.program(self.exchange, priced)
            if steps is None:
                return []
            closures += steps
        return closures

    def row_scales(self, entries: RowEntries) -> Vector:
        return self._split.scales.scale_of(entries)

    def reduced_costs(self) -> Vector:
        costs = super().reduced_costs()
        for batch, places in zip(self._batches, self._places, strict=True):
            costs[places[places >= 0]] = batch.state.work.costs[places >= 0]
        return costs

    def restrict(self, box: Box) -> None:
        for batch, places in zip(self._batches, self._places, strict=True):
            batch.narrow(places, box[0], box[1])
        self.program_work = sum(batch.pricing_work for batch in self._batches)

    def answer(self, query: Query) -> bool:
        for batch in self._batches:
            query.clock._give_way()
            if query.clock._overdue or not batch.add_answers(query, self.exchange.answers):
                return False
        return True

    def penalties(self, multipliers: Multipliers, query: Query, bound: float) -> tuple[float, Penalties]:
        batches = self._batches if bound > -np.inf else []
        return bound, Penalties.joined([batch.penalties(query) for batch in batches])
