"""Nested Benders decomposition of a multistage LP.

See Birge, "Decomposition and partitioning methods for multistage stochastic linear programs". Each iteration is a
forward pass, which gives a solution, and a backward pass, which gives cuts and a bound, as in Gassmann, "MSLiP: a
computer code for the multistage stochastic linear programming problem". Nodes with the same subtree share their cuts,
as in Pereira and Pinto, "Multi-stage stochastic optimization applied to energy planning".
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.errors import InfeasibleError
from lagrange.interfaces import Answer, Multipliers, Query, Relaxation, Solution
from lagrange.linear.lp_family import LpFamily
from lagrange.linear.simplex.units import Units
from lagrange.mip.benders.master import WIDER, WIDEST
from lagrange.mip.benders.program import Program, SeemsUnbounded
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.multistage.nodes import InnerNodes, Nodes
from lagrange.stochastic.multistage.stages import TreeStage
from lagrange.stochastic.solver import Aim
from lagrange.work_rates import RATES

NAME = "nested cuts"


@dataclass(frozen=True)
class NestedParameters:
    slice: float = 0.5
    """The run is looked at after so long."""
    first_reach: float = 1e3
    """In units, of the box in which an unbounded LP's point is sought."""


NESTED = NestedParameters()


def units_of(stage: TreeStage, whole: Units) -> Units:
    return Units(whole.rows[stage.rows], whole.columns[stage.columns], whole.cost)


class NestedBenders(TeamStart):
    """Every rank holds all cuts. A solution is the decisions of all nodes but the leaves, by stage and node."""

    shared = True

    def __init__(self, program: Program, stages: list[TreeStage], units: Units, aim: Aim) -> None:
        self._program = program
        self._aim = aim
        self.inner = [InnerNodes(own, children, units_of(own, units)) for own, children in pairwise(stages)]
        last = stages[-1]
        self.leaves = Nodes(last, LpFamily(last.variants, last.state_size, units_of(last, units)))
        self._all = [*self.inner, self.leaves]
        self._reach = NESTED.first_reach
        self._goes_on = True
        self.iterations = 0
        self.bound = -np.inf
        self.best: Solution | None = None

    def relaxation(self, exact: bool = False) -> Relaxation:
        """Return the relaxation whose one block states the bound. If `exact`, the block first solves the program."""
        return Relaxation(
            name=NAME,
            blocks=[_Root(self, exact)],
            rhs=np.zeros(0),
            start=self,
            primal_size=self._program.size,
            cost_unit=self._program.cost_unit,
        )

    def iterate(self, team: Team, clock: Clock) -> bool:
        """Collective: take one iteration, and say whether another may gain."""
        self.iterations += 1
        clock.meter.charge(RATES.nested_stage * len(self._all))
        for nodes in self.inner:
            nodes.iteration = self.iterations
        if not self._forward_pass(team, clock):
            return False
        self._note_solution()
        has_new_cuts = self._backward_pass(team, clock)
        if has_new_cuts is None:
            return False
        return has_new_cuts or self._widen_box()

    def _forward_pass(self, team: Team, clock: Clock) -> bool:
        """Let each node decide, given its parent's decision. Say whether there was time for it."""
        if not self._solve_root(team, clock):
            return False
        for parents, children in zip(self.inner, self._all[1:], strict=True):
            children.follow(parents)
            if not children.solve(team, clock, self._reach):
                return False
        return True

    def _backward_pass(self, team: Team, clock: Clock) -> bool | None:
        """Give each stage its children's cuts, and solve it again. Say whether there were any; None if time is up."""
        has_new_cuts = False
        for parents, children in reversed(list(zip(self.inner, self._all[1:], strict=True))):
            has_new_cuts |= parents.add_cuts(children)
            if not parents.solve(team, clock, self._reach):
                return None
        return has_new_cuts if self._solve_root(team, clock) else None

    def _solve_root(self, team: Team, clock: Clock) -> bool:
        root = self.inner[0]
        if not root.solve(team, clock, self._reach):
            return False
        if not root.is_feasible[0]:
            raise InfeasibleError(self._program.words.infeasible)
        if root.has_a_bound[0]:
            self.bound = max(self.bound, float(root.values[0]))
        return True

    def _note_solution(self) -> None:
        leaves = self.leaves
        if not (leaves.is_reached & leaves.is_feasible).all() or any(own.is_boxed.any() for own in self._all):
            return
        cost = sum(float(nodes.stage.probabilities @ nodes.costs) for nodes in self._all)
        if self.best is None or cost < self.best.cost:
            self.best = Solution(cost, np.concatenate([nodes.decisions.reshape(-1) for nodes in self.inner]))

    def _widen_box(self) -> bool:
        """Say whether any LP is still unbounded. Its next point is then sought further out."""
        if not any((nodes.is_boxed & nodes.is_reached).any() for nodes in self._all):
            return False
        if self._reach > WIDEST:
            raise SeemsUnbounded("the program seems unbounded; give its variables bounds")
        self._reach *= WIDER
        return True

    def _slice(self, team: Team, clock: Clock) -> Multipliers:
        slice_end = clock.meter.spent + NESTED.slice
        slice_is_over = False
        while self._goes_on and not slice_is_over:
            may_gain = self.iterate(team, clock) and not self._aim.is_reached(
                self.bound, self.best, self.iterations
            )
            self._goes_on, slice_is_over = team.broadcast((may_gain, clock.meter.spent > slice_end))
        return Multipliers(np.zeros(0))

    def _again(self) -> bool:
        return self._goes_on

    def _found(self) -> tuple[Solution, str] | None:
        return (self.best, NAME) if self.best is not None and self._aim.wants_solutions else None

    def _state(self) -> dict[str, Any]:
        return {
            f"{name}_{stage}": array
            for stage, nodes in enumerate(self.inner)
            for name, array in nodes.cuts.state().items()
        }

    def _resume(self, saved: dict[str, Any], clock: Clock) -> None:
        for stage, nodes in enumerate(self.inner):
            nodes.cuts.restore(saved[f"cuts_{stage}"], saved[f"used_{stage}"])

    @property
    def first_stage(self) -> Vector:
        return self.inner[0].decisions[0].copy()


@dataclass(frozen=True)
class _Root:
    method: NestedBenders
    exact: bool

    def solve(self, query: Query) -> Answer:
        method = self.method
        while self.exact and method.iterate(Team.alone(), query.clock):
            pass
        value = method.bound if np.isfinite(method.bound) else 0.0
        return Answer(value, np.zeros(0), primal=method.first_stage, bound=method.bound)
