"""What the tree needs to know of a user's model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Branching, Penalties, Solution, Subproblem
from lagrange.linear.highs import Ending, Solver
from lagrange.mip.checks import polished
from lagrange.mip.oracles.general import LEAN
from lagrange.mip.oracles.one_row import WRITTEN
from lagrange.mip.propagation import Propagator
from lagrange.mip.split import Split

NEVER = 1e30  # an infinite penalty that can be subtracted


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
        for part in split.parts:
            if part.switched and len(part.columns) == 1:  # among identical blocks, a switch decides nothing
                self._switches[self._place[part.columns[0, -1]]] = True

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
            rule=lambda _, places: places[self._switches[places]],
            identical=[self._place[columns] for columns in twins],
            propagate=lambda lower, upper: self._propagator.narrow(lower, upper),
            strengthen=self._strengthened,
            heuristic=self._rounded,
            finish=lambda node: self._solved(
                node.lower, node.upper, node, mip_rel_gap=0.0, mip_abs_gap=0.0, **LEAN
            ),
        )

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._model, self._split.units, self._model.integer)

    @cached_property
    def _choices(self) -> tuple[Indices, Indices]:
        """Return the rows and places of the relaxed rows that allow just one of some binaries from different blocks."""
        model = self._model
        relaxed = self._split.relaxed
        block = np.arange(len(model.cost))
        for part in (part for part in self._split.parts if not part.loose):
            block[part.columns] = part.columns[:, :1]
        entries = sp.coo_array(relaxed.matrix)
        count = len(relaxed.rhs)
        row = entries.row.astype(np.int64)
        column = entries.col
        side = relaxed.rhs[entries.row]
        binary = (model.integer & (model.lower >= 0) & (model.upper <= 1))[column]
        at_most = np.where(entries.data > 0, relaxed.senses[row] != ">", relaxed.senses[row] != "<")
        fits = binary & at_most & (np.abs(entries.data - side) <= WRITTEN * np.abs(side))
        apart = np.bincount(np.unique(row * len(block) + block[column]) // len(block), minlength=count)
        kept = (apart == np.bincount(row, minlength=count)) & (np.bincount(row, ~fits, count) == 0)
        return row[kept[row]], self._place[column[kept[row]]]

    def _strengthened(self, penalties: Penalties) -> Penalties:
        """Raise the penalties, since to take one member of such a row is to leave all the others."""
        row, place = self._choices
        places, values, down, up = penalties
        if not len(row):
            return penalties
        to_leave, to_take, free = np.zeros((3, len(self._integers)))
        to_leave[places], to_take[places] = np.where(
            [values == 1, values == 0], [np.minimum(down, NEVER), up], 0.0
        )
        free[places] = 1.0
        row = row[at := (free[place] > 0).nonzero()[0]]
        place = place[at]
        others = np.bincount(row, to_leave[place])[row] - to_leave[place]
        added = place, 0.0 * others, 0.0 * others, to_take[place] + np.maximum(others, 0.0)
        return Penalties(*map(np.concatenate, zip(penalties, added, strict=True)))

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
