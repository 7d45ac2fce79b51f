"""A bounder that moves from node to node, and starts each from an ancestor's cuts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle import ProximalBundle
from kernelkit.arrays import Indices, Vector
from lagrange.bounding.bounder import NO_BOUND, Bounder
from lagrange.bounding.master_problem import follow_row_change
from lagrange.bounding.separated_rows import RowChange, RowPool
from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Relaxation, Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status
from lagrange.rows import Row
from lagrange.settings import Settings
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Box, Node, as_point, from_point
from lagrange.tree.parameters import NODE


def tracked_entries(narrowing: Narrowing, whole_vector: bool) -> Indices:
    """Return the entries of the primal vector that a node's master sees: the integers, and then perhaps all others."""
    if not whole_vector:
        return narrowing.integers
    others = np.setdiff1d(np.arange(narrowing.primal_size), narrowing.integers)
    return np.concatenate([narrowing.integers, others])


class WarmStart:
    """A master's state, which a node's descendants start from."""

    def __init__(self, state: Mapping[str, Any], node_rows: int = 0) -> None:
        self.state = state
        self.node_rows = node_rows
        """How many of the descendants' rows it has coordinates for."""
        arrays = (part for a in state.values() for part in ((a.data, a.indices) if sp.issparse(a) else (a,)))
        self.bytes = sum(array.nbytes + 100 for array in arrays)

    @classmethod
    def of_root(cls, state: Mapping[str, Any], tracked: Indices) -> "WarmStart | None":
        """Return None if the root's method keeps no cuts."""
        if "x_cuts" not in state or not state["primals"].shape[1]:
            return None
        return cls({**state, "primals": state["primals"][:, tracked]})


class NodeBounder(Bounder):
    """It prices the root's separated rows and the node's rows, and separates none. Its master sees only the `tracked`
    entries of the primal vector."""

    _method: ProximalBundle

    def __init__(
        self,
        relaxation: Relaxation,
        narrowing: Narrowing,
        settings: Settings,
        root: Multipliers,
        groups: int,
        clock: Clock,
        tracked: Indices,
    ) -> None:
        own_settings = Settings(tolerance=NODE.tolerance, max_cuts=settings.max_cuts, groups=groups)
        if relaxation._whole_block is not None and groups == 1:
            relaxation = replace(relaxation, blocks=[relaxation._whole_block], reads=None)
        stage = Stage(replace(relaxation, start_gap=NODE.start_gap), tolerance=NODE.tolerance)
        super().__init__(stage, own_settings, start=root, clock=clock, team=Team.alone())
        self._narrowing = narrowing
        self._root = root
        self._dual.track(tracked)
        self.restart(root)
        self._holds: WarmStart | None = None  # the state that the master is in

    def _separate(self) -> bool:
        return False

    @property
    def point(self) -> Vector:
        """`multipliers()`, as one vector."""
        return as_point(self.multipliers())

    def room(self, bound: float, cutoff: float) -> float:
        """Return how far a bound has to go, as far as that is a guide to the steps."""
        return min(cutoff - bound, NODE.far * max(abs(bound), self._relaxation.cost_unit))

    def ascend(self, node: Node, cutoff: float, share: float = 1.0, hopeless: float = NODE.hopeless) -> None:
        """Step until the node is closed or plainly will not be, for a `share` of the usual steps at most."""
        usual_steps = NODE.disaggregated_steps if self._dual.groups.count > 1 else NODE.aggregated_steps
        last_iteration = self.iterations + share * usual_steps
        highest_aim = cutoff + NODE.beyond * (cutoff - node.bound) + 1e-5 * abs(cutoff)
        while not self._clock.expired and self.iterations < last_iteration:
            self._method.enough = hopeless * self.room(max(self.bound, node.bound), cutoff)
            if not self.step(highest_aim) or self.bound >= cutoff:
                break
        if self.bound > node.bound:
            node.multipliers = self.point
            node.bound = self.bound
        if self.status is Status.INFEASIBLE and node.bound < cutoff:  # It has grown without end.
            node.bound = np.inf
            node.trusted = True

    def warm_start(self) -> WarmStart:
        """Return the master's present state."""
        state = {name: array.copy() for name, array in self._method.state(NODE.idle).items()}
        self._holds = WarmStart(state, len(self.rows) - len(self._root.rows))
        return self._holds

    def enter(
        self, box: Box, node_rows: tuple[Row, ...], warm: WarmStart | None, point: Vector | None = None
    ) -> None:
        """Go to a node, from the state of an ancestor, or at another `point` with that state's cuts."""
        rows = self._root.rows + node_rows
        if self._narrowing.branching.refine is not None:  # The blocks change, so no cut stays valid.
            warm = None
            point = self.point if point is None else point
        start = None if point is None else from_point(point, len(self._root.values), rows)
        if warm is None:
            assert start is not None
            self.restart(start)
        else:
            self._resume(warm, rows)
        self.narrow(box, None if start is None else as_point(start))

    def _resume(self, warm: WarmStart, rows: tuple[Row, ...]) -> None:
        """Put the master into an ancestor's state, and give it a coordinate for each later row."""
        known = len(self._root.rows) + warm.node_rows
        if warm is not self._holds:
            if max(len(self.rows), len(rows)) > len(self._root.rows):
                self._dual.pool = RowPool(self._relaxation.primal_size, rows[:known])
                self._method = self._new_method(warm.state["x_centre"])  # type: ignore[assignment]
            self._method.restore(warm.state)
        if len(rows) == known:
            return
        if not self.evaluations:
            self.restart(from_point(self._method.centre, len(self._root.values), rows))
            return
        self._dual.pool = RowPool(self._relaxation.primal_size, rows)
        follow_row_change(self._dual, self._method, RowChange(np.ones(known, bool), list(rows[known:])))

    def narrow(self, box: Box, point: Vector | None = None) -> None:
        """Go on within a smaller box, from the stability centre or from another point."""
        self._set_restriction(self._narrowing.restriction(box))
        self._method.lower_function(np.ones(0, bool), point)
        self._best_earlier = NO_BOUND
        self._holds = None
        self.status = None
        self.iterations = 0

    def release(self) -> None:
        """Leave the blocks as they were, since they may be the caller's own."""
        self._set_restriction(None)
