"""A bounder that moves from node to node."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from bundle import ProximalBundle
from kernelkit.arrays import Indices, Vector
from lagrange.bounding.bounder import NO_PROOF, Bounder
from lagrange.clock import Clock
from lagrange.interfaces import Multipliers, Relaxation, Stage
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Status
from lagrange.settings import Settings
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Box, Node, as_point, from_point

STEPS = (150, 30)  # at a node: with one model, and with groups
HOPELESS = 0.1  # of the way to the cutoff: once the master promises less, the node is branched
FAR = 0.01  # of the bound: a cutoff that is further away counts as so far
BEYOND = 4.0  # times the way to the cutoff: no step aims further past it
TOLERANCE = 1e-9  # a bound may be nearer to the cutoff than the root's tolerance, and must still pass it
IDLE = 8  # evaluations without weight, after which a cut is not handed down to the children
START_GAP = 1e-3  # where there is no master to start from


def tracked_entries(narrowing: Narrowing, whole_vector: bool) -> Indices:
    """The entries of the primal vector that a node's master sees: the integers, and then perhaps all others."""
    others = np.setdiff1d(np.arange(narrowing.primal_size * whole_vector), narrowing.integers)
    return np.concatenate([narrowing.integers, others])


class WarmStart:
    """A master's state, which children start from."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self.state = state
        arrays = (part for a in state.values() for part in ((a.data, a.indices) if sp.issparse(a) else (a,)))
        self.bytes = sum(array.nbytes + 100 for array in arrays)

    @classmethod
    def of_root(cls, state: Mapping[str, Any], tracked: Indices) -> "WarmStart | None":
        """None if the root's method keeps no cuts."""
        if "x_cuts" not in state or not state["primals"].shape[1]:
            return None
        return cls({**state, "primals": state["primals"][:, tracked]})


class NodeBounder(Bounder):
    """It keeps the root's separated rows and adds none. Its master sees only the `tracked` entries."""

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
        own = Settings(tolerance=TOLERANCE, max_cuts=settings.max_cuts, groups=groups)
        stage = Stage(replace(relaxation, start_gap=START_GAP), tolerance=TOLERANCE)
        super().__init__(stage, own, start=root, clock=clock, team=Team.alone())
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
        """How far a bound has to go, as far as that is a guide to the steps."""
        return min(cutoff - bound, FAR * max(abs(bound), self._relaxation.cost_unit))

    def climb(self, node: Node, cutoff: float, effort: float = 1.0, hopeless: float = HOPELESS) -> None:
        """Step until the node is closed, or plainly will not be, and give it the bound."""
        last = self.iterations + effort * STEPS[self._dual.groups.count > 1]
        limit = cutoff + BEYOND * (cutoff - node.bound) + 1e-5 * abs(cutoff)
        while not self._clock.expired and self.iterations < last:
            self._method.enough = hopeless * self.room(max(self.bound, node.bound), cutoff)
            if not self.step(limit) or self.bound >= cutoff:
                break
        if self.bound > node.bound:
            node.multipliers = self.point
            node.bound = self.bound
        if self.status is Status.INFEASIBLE and node.bound < cutoff:  # it has grown without end
            node.bound = np.inf
            node.trusted = True

    def warm(self) -> WarmStart:
        self._holds = WarmStart({name: array.copy() for name, array in self._method.state(IDLE).items()})
        return self._holds

    def enter(self, box: Box, warm: WarmStart | None, point: Vector | None = None) -> None:
        """Go to a node, from the state of an ancestor, or at another `point` with that state's cuts."""
        if self._narrowing.branching.refine is not None:
            warm = None
            point = self.point if point is None else point
        if warm is not None and warm is not self._holds:
            self._method.restore(warm.state)
        elif warm is None:
            assert point is not None
            self.restart(from_point(point, self._root.rows))
        self.narrow(box, point)

    def narrow(self, box: Box, point: Vector | None = None) -> None:
        self._set_restriction(self._narrowing.restriction(box))
        self._method.lower_function(np.ones(0, bool), point)
        self._aside = NO_PROOF
        self._holds = None
        self.status = None
        self.iterations = 0

    def release(self) -> None:
        """The blocks may be the caller's own, so they are left as they were."""
        self._set_restriction(None)
