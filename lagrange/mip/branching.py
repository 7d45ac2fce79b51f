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
from lagrange.mip.node_oracle import ModelOracle
from lagrange.mip.oracles.general import LEAN
from lagrange.mip.propagation import Propagator
from lagrange.mip.split import Split
from lagrange.tree.parameters import BRANCHING


@dataclass(frozen=True)
class NodeParameters:
    """What HiGHS may spend at a node of the tree."""

    finish_budget: float = 0.5  # for HiGHS at a node that still has integers to branch on
    # For the sub-MIP over a node's fractional integers.
    dive_budget: float = 0.5
    dive_nodes: int = 50
    sums: int = 4  # of each set of identical blocks, that the tree chooses from
    nearly_whole: float = 0.01  # so near a whole number, the recovered primal is taken at its word


NODES = NodeParameters()


class ModelBranching:
    def __init__(self, split: Split) -> None:
        self._split = split
        self._model = split.bounded
        self._integers = split.model.integer.nonzero()[0]
        self._place = np.cumsum(split.model.integer) - 1
        self._switches = np.zeros(len(self._integers), bool)
        self._twin_switches = np.zeros(len(self._integers), bool)
        for part in (part for part in split.parts if part.switched):
            flags = self._switches if len(part.columns) == 1 else self._twin_switches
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
            sums=self._sums if self._summed else None,
            _cuts=ModelCuts(self._split),
            _oracle=partial(ModelOracle, self._split),
            finish=lambda node: self._solved(
                node.lower, node.upper, node, mip_rel_gap=0.0, mip_abs_gap=0.0, **LEAN
            ),
        )

    @cached_property
    def _summed(self) -> list[tuple[Indices, bool]]:
        """Return the places of identical blocks' integers that have a cost, by [block, variable], and if they are switches.

        A sum that is all of the objective is left out, since the bound is rounded up anyway.
        """
        cost = self._model.cost
        found = []
        for part in self._split.parts:
            columns = part.swappable_integers(self._model.integer)
            if columns is None:
                continue
            columns = columns[:, cost[columns[0]] != 0]
            if columns.shape[1] == 1 and len(columns) == np.count_nonzero(cost):
                continue
            is_switch = (columns[0] == part.columns[0, -1]) & part.switched
            found += [
                (self._place[columns[:, is_switch]], True),
                (self._place[columns[:, ~is_switch]], False),
            ]
        return [(places, is_switch) for places, is_switch in found if places.size]

    def _sums(self, node: Subproblem) -> list[tuple[Indices, float]]:
        """Return the fractional sums over identical blocks: how many run, or else how many take a variable."""
        for wants_switches in (True, False):
            sums = []
            for places in (places for places, is_switch in self._summed if is_switch == wants_switches):
                totals = node.primal[places].sum(axis=0)
                distances = np.abs(totals - np.round(totals))
                furthest = np.argsort(-distances, kind="stable")[: NODES.sums]
                sums += [
                    (places[:, k], 1.0) for k in furthest[distances[furthest] > BRANCHING.fractional_sum]
                ]
            if sums:
                return sums
        return []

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
