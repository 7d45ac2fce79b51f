"""What the tree needs to know of a user's model."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Branching, Solution, Subproblem
from lagrange.linear.highs import Ending, Solver
from lagrange.mip.checks import polished
from lagrange.mip.choices import Choices
from lagrange.mip.cuts.source import ModelCuts
from lagrange.mip.enumerated_mip import EnumeratedMip
from lagrange.mip.node_oracle import ModelOracle
from lagrange.mip.oracles.general import LEAN
from lagrange.mip.propagation import Propagator
from lagrange.mip.similar_blocks import is_symmetric, sums_of_similar_blocks
from lagrange.mip.split import Split


@dataclass(frozen=True)
class NodeParameters:
    """What HiGHS may spend at a node of the tree."""

    finish_budget: float = 0.5  # for HiGHS at a node that still has integers to branch on
    # For the sub-MIP over a node's fractional integers.
    dive_budget: float = 0.5
    dive_nodes: int = 50
    nearly_whole: float = 0.01  # so near a whole number, the recovered primal is taken at its word


NODES = NodeParameters()


class ModelBranching:
    def __init__(self, split: Split) -> None:
        self._split = split
        self._model = split.bounded
        self._integers = split.model.integer.nonzero()[0]
        self._place = np.cumsum(split.model.integer) - 1
        self._switches = np.zeros(len(self._integers), bool)
        has_mostly_twins = is_symmetric(split)
        self._twin_switches = np.zeros(len(self._integers), bool)
        for part in (part for part in split.parts if part.switched):
            flags = self._twin_switches if has_mostly_twins and len(part.columns) > 1 else self._switches
            flags[self._place[part.columns[:, -1]]] = True

    def _preferred(self, _: Subproblem, places: Indices) -> Indices:
        """Switches come first. Among identical blocks a switch decides nothing, so there they come last."""
        switches = places[self._switches[places]]
        is_idle = self._twin_switches[places]
        return places[~is_idle] if is_idle.any() and not len(switches) else switches

    def branching(self) -> Branching:
        integer = self._model.integer
        at = self._integers
        twins = []
        for part in (part for part in self._split.parts if len(part.columns) > 1):
            columns = part.columns[:, integer[part.columns[0]]]
            signs = part.signs[:, integer[part.columns[0]]]
            if columns.size:
                twins += [columns[(signs == each).all(axis=1)] for each in np.unique(signs, axis=0)]
        return Branching(
            integers=at,
            lower=self._model.lower[at],
            upper=self._model.upper[at],
            rule=self._preferred,
            identical=[self._place[columns] for columns in twins],
            propagate=lambda lower, upper: self._propagator.narrow(lower, upper),
            strengthen=lambda penalties: self._choices.strengthened(penalties),
            heuristic=self._rounded,
            _sum_family=lambda: sums_of_similar_blocks(self._split),
            _enumeration=partial(EnumeratedMip, self._split),
            _dives=True,
            _cuts=ModelCuts(self._split),
            _oracle=partial(ModelOracle, self._split),
            finish=lambda node: self._solved(
                node.lower, node.upper, node, mip_rel_gap=0.0, mip_abs_gap=0.0, **LEAN
            ),
        )

    @cached_property
    def _choices(self) -> Choices:
        return Choices(self._split)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._model, self._split.units, self._model.integer)

    def _rounded(self, node: Subproblem) -> Solution | None:
        """HiGHS completes the integers on which the recovered primal has decided."""
        whole = np.round(node.primal)
        lower, upper = np.where(
            np.abs(node.primal - whole) < NODES.nearly_whole, whole, [node.lower, node.upper]
        )
        return self._solved(
            lower, upper, node, NODES.dive_budget, mip_max_nodes=NODES.dive_nodes, mip_allow_restart=False
        )[1]

    def _solved(
        self,
        lower: Vector,
        upper: Vector,
        node: Subproblem,
        seconds: float = NODES.finish_budget,
        **options: Any,
    ) -> tuple[float, Solution | None]:
        """A bound on the solutions within these bounds, and the best that is found."""
        split = self._split
        bounds = (self._split.model.lower.copy(), self._split.model.upper.copy())
        bounds[0][self._integers] = lower
        bounds[1][self._integers] = upper
        rest = split.within(bounds, node.clock)
        if rest is None:
            return np.inf, None
        cutoff = node.cutoff + 1e-9 * abs(node.cutoff)
        outcome = Solver(rest.model, rest.units, cutoff=cutoff, **options).solve(
            node.clock, seconds if rest.model.integer.any() else np.inf
        )
        bound = cutoff if outcome.ending is Ending.INFEASIBLE else min(outcome.bound, cutoff)
        found = (
            None
            if outcome.x is None
            else polished(split.model, split.units, rest.whole(outcome.x), node.clock)
        )
        return bound, found
