"""Every node's decisions and duals. They are kept sparse, since the nodes are many."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.mip.benders.program import Program


class Ragged(NamedTuple):
    """Vectors of any lengths, as the rows of one sparse matrix."""

    matrix: Any
    lengths: Indices

    @classmethod
    def of(cls, table: Vector) -> "Ragged":
        return cls(sp.csr_array(table), np.full(len(table), table.shape[1]))

    @classmethod
    def spread_over(cls, table: Vector, places: Indices, length: int) -> "Ragged":
        """Return vectors of this length, which have the table's columns at these places and are 0 elsewhere."""
        own = sp.csr_array(table)
        matrix = sp.csr_array((own.data, places[own.indices], own.indptr), (len(table), length))
        return cls(matrix, np.full(len(table), length))

    @classmethod
    def of_vectors(cls, vectors: Sequence[Vector]) -> "Ragged":
        lengths = np.array([len(vector) for vector in vectors])
        table = np.zeros((len(vectors), lengths.max()))
        for row, vector in zip(table, vectors, strict=True):
            row[: len(vector)] = vector
        return cls(sp.csr_array(table), lengths)

    @classmethod
    def joined(cls, numbered: Iterable[tuple[Indices, "Ragged"]]) -> "Ragged":
        """Join parts, each of which comes with the numbers that its vectors are to have."""
        numbers, parts = zip(*numbered, strict=True)
        width = max(part.matrix.shape[1] for part in parts)
        for part in parts:
            part.matrix.resize(len(part.lengths), width)
        order = np.argsort(np.concatenate(numbers))
        matrix = sp.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix[order], np.concatenate([part.lengths for part in parts])[order])

    def vector(self, number: int) -> Vector:
        matrix = self.matrix
        entries = slice(*matrix.indptr[number : number + 2])
        vector = np.zeros(matrix.shape[1])
        vector[matrix.indices[entries]] = matrix.data[entries]
        return vector[: self.lengths[number]]

    def shortened(self, by: int) -> "Ragged":
        return Ragged(self.matrix, self.lengths - by)


@dataclass(frozen=True)
class TreeSolution:
    nodes: Indices
    """By [stage, scenario]."""
    costs: Vector
    """By scenario."""
    decisions: list[Ragged]
    """By stage and node: the values of that stage's variables."""
    duals: list[Ragged]
    """By stage and node: a number for each row of the scenario, which is 0 for other stages' rows. Empty if unknown."""

    def solution(self, scenario: int) -> Vector:
        path = zip(self.decisions, self.nodes[:, scenario], strict=True)
        return np.concatenate([stage.vector(node) for stage, node in path])

    def duals_of(self, scenario: int) -> Vector:
        """A program of two stages has duals for its last only."""
        path = zip(reversed(self.duals), self.nodes[::-1, scenario], strict=False)
        return np.sum([stage.vector(node) for stage, node in path], axis=0)

    @property
    def nonzeros(self) -> int:
        """How many numbers the scenarios' solutions and duals have together, but for zeros."""
        tables = [
            *zip(self.decisions, self.nodes, strict=True),
            *zip(self.duals[::-1], self.nodes[::-1], strict=False),
        ]
        return sum(int(np.diff(stage.matrix.indptr)[nodes].sum()) for stage, nodes in tables)

    def without_risk(self, program: Program) -> "TreeSolution":
        """Return this program's solution, without the variables and rows that `Risk.applied_to` has added to it."""
        added_rows = len(self.nodes) - 1
        own = replace(
            self,
            decisions=[stage.shortened(1) for stage in self.decisions],
            duals=[stage.shortened(added_rows) for stage in self.duals],
        )
        models = map(program.build, range(len(program)))
        return replace(
            own,
            costs=np.array([model.cost @ own.solution(k) + model.offset for k, model in enumerate(models)]),
        )
