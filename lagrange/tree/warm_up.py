"""Tasks for `kernelkit.warm_up`, which together reach the tree's kernels."""

import numpy as np

from lagrange.clock import Clock
from lagrange.interfaces import Answer, Branching, Multipliers, Penalties, Query, Relaxation
from lagrange.tree.ascent import columns
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import NodeBounder, Root
from lagrange.tree.pseudocosts import Pseudocosts, score

TASKS = (f"{__name__}:ascent", f"{__name__}:branching")


class _Block:
    def solve(self, query: Query) -> Answer:
        return Answer(float(query.multipliers[0]), np.ones(1), primal=np.ones(1))


def _relaxation() -> Relaxation:
    return Relaxation(blocks=[_Block()], rhs=[1.0], primal_size=1, branching=Branching(integers=[0]))


def ascent() -> None:
    relaxation = _relaxation()
    narrowing = Narrowing(relaxation)
    root = Root(Multipliers(np.zeros(1)), -np.inf)
    bounder = NodeBounder(relaxation, narrowing, root, Clock(), whole_vector=False)
    bounder.enter(narrowing.root, (), None, np.zeros(1))
    bounder.ascend(root.node(), 1.0)
    bounder.penalties()
    bounder.primal()


def branching() -> None:
    narrowing = Narrowing(_relaxation())
    narrowing.fixed(narrowing.root, narrowing.by_place(Penalties.joined([])), 1.0)
    Pseudocosts(1).expected(np.zeros(1, np.int64), np.ones((2, 1)))
    score(1.0, 1.0)
    columns.packed(columns.new_columns(1, 0, 0), np.zeros(1, np.int64))
