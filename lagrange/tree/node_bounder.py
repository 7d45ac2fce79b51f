"""A bounder that moves from node to node, and starts each from an ancestor's columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bundle.t_rule import SERIOUS
from kernelkit.arrays import Indices, Vector
from lagrange.bounding.bounder import ASCENT, BEYOND_ALL
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Multipliers, Penalties, Query, QuickQuery, Relaxation
from lagrange.rows import Row
from lagrange.tree.ascent import state
from lagrange.tree.ascent.answers import PROVEN, clear
from lagrange.tree.ascent.assembly import Assembly
from lagrange.tree.ascent.loop import pose_query
from lagrange.tree.ascent.oracle import NodeOracle
from lagrange.tree.ascent.priced_rows import PricedRoom
from lagrange.tree.ascent.recovery import recovered_primal
from lagrange.tree.ascent.warm_start import RootCuts, WarmStart
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Box, Node, from_point
from lagrange.tree.parameters import NODE
from lagrange.work_rates import RATES


class Root(NamedTuple):
    """The node at which every round starts."""

    multipliers: Multipliers
    bound: float
    groups: int = 1
    """The most that its master may have, beside those of easy blocks."""
    cuts: RootCuts | None = None
    scale: Vector | None = None
    """That which the root's method has learnt for the relaxed rows."""

    def node(self) -> Node:
        return Node.root(self.bound, self.multipliers)


def _tracking(narrowing: Narrowing, rows: Sequence[Row], whole_vector: bool) -> state.Tracking:
    """Track the integers, and after them all other entries, or those that these rows hold."""
    is_wanted = np.full(narrowing.primal_size, whole_vector)
    for row in rows:
        is_wanted[row.columns] = True
    is_wanted[narrowing.integers] = False
    columns = np.concatenate([narrowing.integers, is_wanted.nonzero()[0]])
    place = np.full(narrowing.primal_size, -1)
    place[columns] = np.arange(len(columns))
    return state.Tracking(columns, place)


class NodeBounder:
    """It prices the root's separated rows and the node's own. With `whole_vector`, it recovers all of the primal."""

    def __init__(
        self, relaxation: Relaxation, narrowing: Narrowing, root: Root, clock: Clock, whole_vector: bool
    ) -> None:
        self.clock = clock
        self._relaxation = relaxation
        self._narrowing = narrowing
        self._root_rows = root.multipliers.rows
        oracle_type = narrowing.branching._oracle or NodeOracle
        self._oracle: NodeOracle = oracle_type(relaxation, narrowing, root.groups, clock)
        self._tracking = _tracking(narrowing, self._root_rows, whole_vector)
        learnt_scale = 1.0 if root.scale is None else root.scale
        scale = learnt_scale if relaxation.scale is None else relaxation.scale
        self._scale = np.broadcast_to(np.asarray(scale, np.float64), len(root.multipliers.values))
        self._usual = NODE.disaggregated if len(self._oracle.leaders) > 1 else NODE.aggregated
        self._assembly = self._new_assembly(
            self._root_rows, PricedRoom().enlarged(self._root_rows, self._tracking)
        )
        self._expected = np.zeros(0, np.int64)
        self._held: WarmStart | None = None  # the state that the master is in
        self.steps = 0
        """How often the blocks have been evaluated."""
        self.root_start = None if root.cuts is None else self._start_from(root.cuts)
        """The root's master, as a node's."""

    def _new_assembly(self, rows: tuple[Row, ...], room: PricedRoom) -> Assembly:
        assembly = Assembly(self._oracle, self._tracking, self._scale, room, len(self._narrowing.integers))
        assembly.set_rows(rows)
        assembly.aim["far"] = NODE.far
        assembly.aim["most_idle"] = self._usual.most_idle
        assembly.aim["inexact"] = self._usual.inexact
        assembly.aim["drift"] = self._usual.drift
        assembly.aim["horizon"] = self._usual.horizon
        return assembly

    def expect_rows_on(self, columns: Indices) -> None:
        """Let the first row of a node make room for later ones on these entries of the primal vector."""
        self._expected = self._tracking.place[columns]

    def _start_from(self, cuts: RootCuts) -> WarmStart:
        oracle = self._oracle
        return cuts.warm_start(self._scale, self.tracked, oracle.leaders, oracle.followers)

    @property
    def tracked(self) -> Indices:
        """The entries of the primal vector that `primal` gives. The integers come first."""
        return self._tracking.columns

    @property
    def point(self) -> Vector:
        """The multipliers that prove the best bound within the present box."""
        return self._assembly.state.best[: self._assembly.size].copy()

    @property
    def has_cheap_steps(self) -> bool:
        """Whether the blocks are compiled and the master has groups, so that a few steps do most of a node's work."""
        return len(self._assembly.state.program) > 0 and len(self._oracle.leaders) > 1

    def reduced_costs(self) -> Vector:
        """Return the integers' costs at the last multipliers, as far as the oracle knows them."""
        return self._oracle.reduced_costs()

    def primal(self) -> Vector:
        return recovered_primal(self._assembly.state)

    def room(self, bound: float, cutoff: float) -> float:
        """Return how far a bound has to go, as far as that is a guide to the steps."""
        return min(cutoff - bound, NODE.far * max(abs(bound), self._relaxation.cost_unit))

    def warm_start(self) -> WarmStart:
        """Return the master's present state."""
        self._held = self._assembly.warm_start()
        return self._held

    def enter(
        self, box: Box, node_rows: tuple[Row, ...], warm: WarmStart | None, point: Vector | None = None
    ) -> None:
        """Go to a node, from the state of an ancestor, or at another `point` with that state's columns."""
        rows = self._root_rows + node_rows
        if point is None:
            assert warm is not None
            point = warm.centre
        if self._narrowing.branching.refine is not None:  # The blocks change, so no column stays valid.
            warm = None
        if not self._assembly.has_rows(rows):
            room = self._assembly.room.enlarged(rows, self._tracking, self._expected)
            if room is self._assembly.room:
                self._assembly.set_rows(rows)
            else:
                self._assembly = self._new_assembly(rows, room)
            self._held = None
        if warm is None or warm is not self._held:
            self._assembly.load(warm)
        self.narrow(box, point)

    def narrow(self, box: Box, point: Vector | None = None) -> None:
        """Go on within a smaller box, from the stability centre or from another point."""
        assembly = self._assembly
        ascent = assembly.state
        if point is None:
            point = assembly.centre
        point = point[: assembly.size]
        ascent.point[len(point) :] = 0.0
        ascent.point[: len(point)] = point
        np.clip(ascent.point, ascent.lagrangian.lower, ascent.lagrangian.upper, out=ascent.point)
        ascent.best[:] = ascent.point
        ascent.master.centre[:] = ascent.point / ascent.lagrangian.scale
        ascent.box[:] = box
        self._oracle.restrict(box)
        assembly.progress["bound"] = -np.inf
        assembly.progress["is_at_centre"] = True
        assembly.progress["has_answers"] = False
        self._held = None

    def ascend(self, node: Node, cutoff: float, share: float = 1.0, is_thorough: bool = False) -> None:
        """Step until the node is closed or plainly will not be, for a `share` of the usual steps at most.

        A thorough ascent gets more steps, and goes on for as long as the master promises anything.
        """
        progress = self._assembly.progress
        relaxation = self._relaxation
        beyond_all = BEYOND_ALL * (relaxation.cost_unit + abs(relaxation.offset))
        highest = cutoff + NODE.beyond * (cutoff - node.bound) + 1e-5 * abs(cutoff)
        aim = self._assembly.aim
        aim["cutoff"] = min(cutoff, beyond_all)
        aim["known"] = node.bound
        aim["highest"] = highest
        aim["hopeless"] = 0.0 if is_thorough else self._usual.hopeless
        aim["lengthenings"] = NODE.thorough_lengthenings if is_thorough else 1
        last_step = progress["steps"] + (NODE.thorough if is_thorough else share) * self._usual.steps
        while progress["steps"] < last_step and not self.clock.expired and self._go_on(last_step):
            pass
        if progress["bound"] > node.bound:
            node.multipliers = self.point
            node.bound = float(progress["bound"])
        if beyond_all <= node.bound < cutoff:  # It has grown without end.
            node.bound = np.inf
            node.trusted = True

    def _go_on(self, last_step: float) -> bool:
        """Run the compiled loop for a short while, do what it asks for, and say whether it has more to do."""
        assembly = self._assembly
        progress = assembly.progress
        first_step = progress["steps"]
        step_work = self._oracle.program_work + RATES.node_step + RATES.multiplier * len(assembly.state.point)
        assembly.aim["last_step"] = min(np.ceil(last_step), first_step + 1 + NODE.longest_run // step_work)
        progress["work"] = 0
        master_work = assembly.ascend() + progress["work"]
        self.clock.meter.charge(
            step_work * (progress["steps"] - first_step + 1) + RATES.master_entry * master_work
        )
        self.steps += int(progress["steps"] - first_step)
        ending = progress["ending"]
        if ending == state.NEEDS_ROOM:
            assembly.make_room()
        elif ending == state.NEEDS_ANSWERS:
            return self._answer()
        return ending not in (state.CLOSED, state.FLAT)

    def _answer(self) -> bool:
        """Ask the blocks from Python, and say whether they have answered."""
        assembly = self._assembly
        if assembly.domain is not None:
            assembly.domain.project(assembly.state.point)
            pose_query(assembly.state.point, assembly.state.rows, self.tracked, self._oracle.exchange)
        try:
            has_answers = self._has_quick_null_step() or self._ask(Query)
        except InfeasibleError:
            assembly.progress["bound"] = np.inf
            assembly.state.best[:] = assembly.state.point
            return False
        assembly.progress["has_answers"] = has_answers
        return has_answers

    def _ask(self, query_type: type[Query]) -> bool:
        exchange = self._oracle.exchange
        clear(exchange.answers)
        return self._oracle.answer(query_type(exchange.multipliers, exchange.surcharge, self.clock))

    def _has_quick_null_step(self) -> bool:
        """Price in stages: take the blocks' quick answers if they are exact, or show that the point is no better."""
        ascent = self._assembly.state
        progress = self._assembly.progress
        if progress["is_at_centre"] or not (self._relaxation._has_quick_answers and self._ask(QuickQuery)):
            return False
        answers = self._oracle.exchange.answers
        in_blocks = answers.copies @ answers.values
        value = ascent.lagrangian.offset - ascent.lagrangian.rhs @ ascent.point + in_blocks
        doubt = in_blocks - answers.totals[PROVEN]
        is_exact = doubt <= ASCENT.rounding * (abs(value) + self._relaxation.cost_unit)
        return bool(is_exact or value - progress["centre_value"] < SERIOUS * progress["predicted"])

    def penalties(self) -> tuple[float, Penalties]:
        """Return the bound at `point` within the box, and the blocks' penalties on top of it."""
        ascent = self._assembly.state
        exchange = self._oracle.exchange
        pose_query(ascent.best, ascent.rows, self.tracked, exchange)
        multipliers = from_point(ascent.best, len(self._scale), self._assembly.rows)
        query = Query(exchange.multipliers, exchange.surcharge, self.clock)
        return self._oracle.penalties(multipliers, query, float(self._assembly.progress["bound"]))

    def release(self) -> None:
        """Leave the blocks as they were, since they may be the caller's own."""
        self._oracle.restrict(self._narrowing.root)
