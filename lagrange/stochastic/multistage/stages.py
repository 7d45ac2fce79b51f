"""A scenario tree cut into stages. Each node of a stage has an LP of one shape, over its state and its own variables.

The state is the earlier variables that this stage or a later one still needs. A row, a cost or a bound belongs to the
first stage in which its variables are decided and its numbers are known.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.linear.model import entry_rows
from lagrange.linear.template import Template
from lagrange.linear.variants import Variants
from lagrange.stochastic.tree import Listed, numbered_by_rows

DIGITS = 12  # to which the probabilities of two subtrees must agree, for them to be the same


@dataclass(frozen=True)
class TreeStage:
    variants: Variants
    """By node."""
    state_size: int
    rows: Indices
    """The scenario's rows and variables that the LPs have."""
    columns: Indices
    onward: Indices
    """The LPs' variables that are the next stage's state."""
    parents: Indices
    probabilities: Vector
    """Of reaching each node."""
    conditional: Vector
    """Of reaching each node from its parent."""
    futures: Indices
    """By node. Those with the same number have the same subtree below them, and so one cost-to-go function."""

    def __len__(self) -> int:
        return len(self.parents)

    @property
    def own_size(self) -> int:
        return len(self.columns) - self.state_size


class _Timing(NamedTuple):
    """The stage to which each part of a scenario belongs."""

    columns: Indices
    rows: Indices
    costs: Indices
    bounds: Indices
    last_use: Indices
    """By variable."""


def _timing(listed: Listed, variants: Variants) -> _Timing:
    matrix = variants.core.matrix
    layout = variants.layout
    known = listed.tree.known_from(variants)
    columns = listed.tree.stage_of_columns(matrix.shape[1])
    rows = np.zeros(matrix.shape[0], np.int64)
    np.maximum.at(rows, entry_rows(matrix), columns[matrix.indices])
    in_a_row = variants.row_of_numbers >= 0
    np.maximum.at(rows, variants.row_of_numbers[in_a_row], known[in_a_row])
    costs = np.maximum(columns, known[layout.cost : layout.lower])
    bounds = np.maximum(known[layout.lower : layout.row_lower], known[layout.upper : layout.row_upper])
    last_use = np.maximum(costs, bounds)
    np.maximum.at(last_use, matrix.indices, rows[entry_rows(matrix)])
    return _Timing(columns, rows, costs, bounds, last_use)


def _columns_of(stage: int, timing: _Timing) -> Indices:
    return ((timing.columns <= stage) & (timing.last_use >= stage)).nonzero()[0]


def _lps_of(stage: int, variants: Variants, timing: _Timing, is_last: bool) -> Variants:
    """A variable has its bounds in its own stage even if they are not known yet, since every scenario's must hold."""
    template = Template(variants)
    columns = _columns_of(stage, timing)
    part = template.model.part((timing.rows == stage).nonzero()[0], columns)
    has_bounds = (timing.columns[columns] == stage) | (timing.bounds[columns] == stage)
    zero, least, most = template.constant([0.0, -np.inf, np.inf])
    lp = replace(
        part,
        cost=np.where(timing.costs[columns] == stage, part.cost, zero),
        lower=np.where(has_bounds, part.lower, least),
        upper=np.where(has_bounds, part.upper, most),
        offset=template.model.offset if is_last else zero,
    )
    return template.filled(lp)


def _futures(children: TreeStage, count: int) -> Indices:
    """Give the same number to the nodes whose children have the same data, chances and futures, in order."""
    signs = np.column_stack([children.variants.values, children.conditional.round(DIGITS), children.futures])
    kinds = numbered_by_rows(signs + 0.0)
    by_parent = np.argsort(children.parents, kind="stable")
    families = np.split(kinds[by_parent], np.cumsum(np.bincount(children.parents, minlength=count))[:-1])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(family.tobytes(), len(numbers)) for family in families])


def _conditional(probabilities: Vector, parents: Indices) -> Vector:
    """The children of a node that has no chance are equally likely."""
    totals = np.bincount(parents, probabilities)[parents]
    return np.divide(probabilities, totals, out=1 / np.bincount(parents)[parents], where=totals > 0)


def stages_of(listed: Listed) -> list[TreeStage]:
    program, tree = listed
    variants = program.variants
    assert variants is not None
    timing = _timing(listed, variants)
    stages: list[TreeStage] = []
    for stage in reversed(range(tree.stages)):
        first = tree.first_scenarios[stage]
        columns = _columns_of(stage, timing)
        parents = tree.nodes[max(stage - 1, 0), first]
        probabilities = np.bincount(tree.nodes[stage], program.probabilities)
        later = stages[0] if stages else None
        own = TreeStage(
            variants=_lps_of(stage, variants.only(first), timing, is_last=later is None),
            state_size=int((timing.columns[columns] < stage).sum()),
            rows=(timing.rows == stage).nonzero()[0],
            columns=columns,
            onward=(timing.last_use[columns] > stage).nonzero()[0],
            parents=parents,
            probabilities=probabilities,
            conditional=_conditional(probabilities, parents),
            futures=np.zeros(len(first), np.int64) if later is None else _futures(later, len(first)),
        )
        stages.insert(0, own)
    return stages
