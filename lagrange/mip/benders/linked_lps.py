"""A model whose linking variables join LPs, seen as a two-stage program with those LPs as its scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.linear.model import LinearModel
from lagrange.mip.benders.program import Program, Words
from lagrange.mip.benders.scenario_lps import GROUPS
from lagrange.mip.structure import Names, independent_parts
from lagrange.mip.transformations.chain import Formulation
from lagrange.parallel.shards import assign

MOST_LINKS = 300  # Level steps on more variables than this need too many rounds.
WORDS = Words("the block", "the model is infeasible: no values of the linking variables suit every block")


@dataclass(frozen=True)
class LinkedLps:
    formulation: Formulation
    first_columns: Indices
    first_rows: Indices
    blocks: int
    subproblems: list[tuple[Indices, Indices]]
    """The rows and columns of each. Where the blocks are many, one holds several."""

    @cached_property
    def program(self) -> Program:
        """The subproblems are equally likely, so each has its own costs times their number."""
        count = len(self.subproblems)
        names = self.formulation.names
        columns = np.r_[self.first_columns, self.subproblems[0][1]]
        rows = np.r_[self.first_rows, self.subproblems[0][0]]
        own_names = Names(
            lambda row: names.row(int(rows[row])), lambda column: names.column(int(columns[column]))
        )
        labels = [f"with variable {names.column(int(own[0]))}" for _, own in self.subproblems]
        return Program(
            self._scenario, np.full(count, 1 / count), labels, len(self.first_columns), own_names, WORDS
        )

    def _scenario(self, number: int) -> LinearModel:
        model = self.formulation.model
        rows, columns = self.subproblems[number]
        if number == 0:
            rows = np.r_[self.first_rows, rows]
        scenario = model.part(rows, np.r_[self.first_columns, columns])
        cost = np.r_[model.cost[self.first_columns], len(self.subproblems) * model.cost[columns]]
        return replace(scenario, cost=cost, offset=model.offset)

    def whole(self, first_stage: Vector, second_stages: list[Vector]) -> Vector:
        """Return a solution of the model."""
        x = np.zeros(len(self.formulation.model.cost))
        x[self.first_columns] = first_stage
        for (_, columns), values in zip(self.subproblems, second_stages, strict=True):
            x[columns] = values
        return x


def linked_lps(formulation: Formulation, linking: Indices) -> LinkedLps | None:
    """Return None unless the linking variables are few, and leave two LPs or more that no relaxed row touches."""
    model = formulation.model
    is_first: Flags = np.isin(np.arange(len(model.cost)), linking)
    second = model.matrix.multiply(~is_first).tocsr()
    second.eliminate_zeros()
    has_second = np.diff(second.indptr) > 0
    in_blocks = formulation.in_blocks & has_second
    is_first |= np.bincount(second[in_blocks].indices, minlength=len(is_first)) == 0
    touches_second = model.matrix[formulation.relaxed][:, ~is_first].nnz > 0
    if touches_second or model.integer[~is_first].any() or not 0 < is_first.sum() <= MOST_LINKS:
        return None
    parts = independent_parts(replace(model, matrix=second), in_blocks)
    if len(parts) < 2:
        return None
    owner = assign(np.array([len(rows) for rows, _ in parts], float), min(GROUPS, len(parts)), False)
    subproblems = []
    for number in np.unique(owner):
        rows, columns = zip(*(parts[k] for k in (owner == number).nonzero()[0]), strict=True)
        subproblems.append((np.concatenate(rows), np.concatenate(columns)))
    first_rows = np.union1d(formulation.relaxed, (formulation.in_blocks & ~has_second).nonzero()[0])
    return LinkedLps(formulation, is_first.nonzero()[0], first_rows.astype(np.int64), len(parts), subproblems)
