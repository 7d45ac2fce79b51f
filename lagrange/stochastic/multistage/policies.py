"""What given decisions cost in a multistage LP, and how its cuts decide in scenarios that they have not seen."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.linear.lp_family import LpFamily, Solved
from lagrange.linear.simplex.units import Units
from lagrange.mip.benders.program import key_of
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.multistage.nested import NestedBenders, units_of
from lagrange.stochastic.multistage.nodes import solve_spread
from lagrange.stochastic.multistage.stages import TreeStage, stages_of
from lagrange.stochastic.solutions import Ragged, TreeSolution
from lagrange.stochastic.tree import Listed


class Decisions:
    """Checks the decisions of all nodes but the leaves against the nodes' own rows, and solves the leaves."""

    def __init__(self, listed: Listed, stages: list[TreeStage], units: Units, method: NestedBenders) -> None:
        self._listed = listed
        self._stages = stages
        self._units = units
        self._method = method

    @cached_property
    def _families(self) -> list[LpFamily]:
        """An inner node's LP has all its variables fixed."""
        inner = [
            LpFamily(own.variants, len(own.columns), units_of(own, self._units)) for own in self._stages[:-1]
        ]
        return [*inner, self._method.leaves.family]

    def _fixed_values(self, decisions: Vector) -> Iterator[Vector]:
        """Yield, by stage, the values of each node's state and its own variables. A leaf has only its state."""
        onward = np.zeros((1, 0))
        for stage in self._stages[:-1]:
            own, decisions = np.split(decisions, [len(stage) * stage.own_size])
            values = np.c_[onward[stage.parents], own.reshape(len(stage), -1)]
            onward = values[:, stage.onward]
            yield values
        yield onward[self._stages[-1].parents]

    def _solved(self, decisions: Vector, team: Team, clock: Clock, in_full: bool) -> list[Solved] | None:
        """Return None if a node is infeasible or unbounded, or the time is up."""
        if len(decisions) != sum(len(stage) * stage.own_size for stage in self._stages[:-1]):
            return None
        answers = []
        for family, fixed in zip(self._families, self._fixed_values(decisions), strict=True):
            solved = solve_spread(family, np.arange(len(fixed)), fixed, team, clock, in_full)
            if solved is None or not (solved.is_feasible.all() and np.isfinite(solved.values).all()):
                return None
            answers.append(solved)
        return answers

    def cost(self, decisions: Vector) -> float | None:
        """The method's own best solution has passed the same checks in its forward pass."""
        best = self._method.best
        if best is not None and key_of(best.values) == key_of(decisions):
            return best.cost
        answers = self._solved(decisions, Team.alone(), Clock(work_limit=np.inf), in_full=False)
        if answers is None:
            return None
        return sum(
            float(own.probabilities @ each.values) for own, each in zip(self._stages, answers, strict=True)
        )

    def in_full(self, decisions: Vector, team: Team, clock: Clock) -> TreeSolution | None:
        """Collective. A node's duals are those of its LP under the cuts, at the state that the decisions give it."""
        answers = self._solved(decisions, team, clock, in_full=True)
        if answers is None:
            return None
        row_count = sum(len(stage.rows) for stage in self._stages)
        with_cuts = [
            solve_spread(nodes.family, np.arange(len(nodes.stage)), states, team, clock, in_full=True)
            for nodes, own in zip(self._method.inner, answers, strict=False)
            for states in [own.solutions[:, : nodes.stage.state_size]]
        ]
        duals = [
            Ragged.spread_over(own.duals[:, : len(stage.rows)], stage.rows, row_count)
            for stage, own in zip(self._stages, [*with_cuts, answers[-1]], strict=True)
            if own is not None and own.is_feasible.all() and np.isfinite(own.values).all()
        ]
        nodes = self._listed.tree.nodes
        return TreeSolution(
            nodes=nodes,
            costs=np.sum([own.values[path] for own, path in zip(answers, nodes, strict=True)], axis=0),
            decisions=[
                Ragged.of(own.solutions[:, stage.state_size :])
                for stage, own in zip(self._stages, answers, strict=True)
            ],
            duals=duals if len(duals) == len(self._stages) else [],
        )


def simulate(
    method: NestedBenders, units: Units, first_stage: Vector, fresh: Listed, team: Team, clock: Clock
) -> Vector | None:
    """Collective: return what each fresh scenario costs, if each node after the root decides by the method's cuts.

    All nodes of a stage must have one future, as those of a sample have. None stands for the end of the time.
    """
    root, *stages = stages_of(fresh)
    if any(
        not np.array_equal(own.columns, nodes.stage.columns)
        for own, nodes in zip(stages, method.inner[1:], strict=False)
    ):
        raise ModelError("two samples differ in what a stage needs of the earlier ones; take more samples")
    first_costs = root.variants.model(0).cost @ first_stage
    costs = np.full(len(fresh.program), first_costs)
    onward = first_stage[None, root.onward]
    for number, stage in enumerate(stages, 1):
        if stage is stages[-1]:
            family = LpFamily(stage.variants, stage.state_size, units_of(stage, units))
        else:
            family = method.inner[number].cuts.family_of(stage, np.zeros(len(stage), np.int64))
        solved = solve_spread(family, np.arange(len(stage)), onward[stage.parents], team, clock, in_full=True)
        if solved is None:
            return None
        if not (solved.is_feasible.all() and np.isfinite(solved.values).all()):
            return np.full(len(costs), np.inf)
        shares = solved.solutions[:, len(stage.columns) :].sum(axis=1)
        costs += (solved.values - shares)[fresh.tree.nodes[number]]
        onward = solved.solutions[:, stage.onward]
    return costs
