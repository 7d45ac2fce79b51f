"""The nodes of one stage: their LPs, their latest answers, and the cuts that their children give them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.clock import Clock
from lagrange.linear.lp_family import LpFamily, Solved
from lagrange.linear.simplex.units import Units
from lagrange.parallel.shared_work import spread
from lagrange.parallel.threads_and_ranks import Team
from lagrange.stochastic.multistage.cuts import ON_FEASIBILITY, Cuts, CutTable
from lagrange.stochastic.multistage.stages import TreeStage


@dataclass(frozen=True)
class NodeParameters:
    groups: int = 4
    """A node's children have at most so many shares in its LP. More need fewer iterations, and a dearer LP."""
    root_groups: int = 32
    rounds: int = 12
    """A cost-to-go function that many nodes share gets at most so many cuts for each group, in one iteration."""
    violated: float = 3e-8
    violated_share: float = 1e-10
    """A new cut's row must miss its level by the former, and by the latter times the level."""
    pieces: int = 4
    """A stage's nodes are divided into so many for each thread, unless that leaves fewer than the next in each."""
    least_piece: int = 16


NODES = NodeParameters()


def solve_spread(
    family: LpFamily, nodes: Indices, states: Vector, team: Team, clock: Clock, in_full: bool
) -> Solved | None:
    """Collective: solve these nodes' LPs. `states` has a row for every node of the stage."""
    wanted = NODES.pieces * team.size * team.broadcast(team.threads)
    pieces = max(min(wanted, len(states) // NODES.least_piece), min(team.size, len(states)))
    piece_of = nodes * pieces // len(states)

    def solve_piece(piece: int, own_clock: Clock) -> Solved | None:
        members = nodes[piece_of == piece]
        return family.solve(members, states[members], own_clock, in_full)

    answers = spread(solve_piece, np.unique(piece_of).tolist(), team, clock)
    complete = [answer for answer in answers if answer is not None]
    if len(complete) < len(answers):
        return None
    return Solved._make(np.concatenate(field) for field in zip(*complete, strict=True))


class Nodes:
    """A stage's nodes, each with the answer of its LP at the state that its parent has last chosen."""

    def __init__(self, stage: TreeStage, family: LpFamily) -> None:
        count = len(stage)
        self.stage = stage
        self._family = family
        self.states = np.zeros((count, stage.state_size))
        self.is_reached = np.full(count, stage.state_size == 0)
        """Whether the node has a state, since all of its ancestors are feasible."""
        self.is_stale = np.ones(count, bool)
        self.is_feasible = np.zeros(count, bool)
        self.is_boxed = np.zeros(count, bool)
        """Whether the LP is unbounded, so that its solution is that in a box."""
        self.values = np.zeros(count)
        self.slopes = np.zeros((count, stage.state_size))

    @property
    def family(self) -> LpFamily:
        return self._family

    @property
    def costs(self) -> Vector:
        """By node: the cost of its own stage."""
        return self.values

    @property
    def has_a_bound(self) -> Flags:
        """By node: whether its value and slopes bound its cost from there on."""
        return self.is_reached & self.is_feasible & ~self.is_boxed

    def follow(self, parents: "InnerNodes") -> None:
        """Take the states that the parents have chosen."""
        own = self.stage.parents
        states = parents.solutions[:, parents.stage.onward][own]
        self.is_reached = (parents.is_reached & parents.is_feasible)[own]
        self.is_stale |= (states != self.states).any(axis=1)
        self.states = states

    def solve(self, team: Team, clock: Clock, reach: float) -> bool:
        """Collective: solve the LPs that have changed. Say whether there was time for it."""
        nodes = (self.is_reached & (self.is_stale | self.is_boxed)).nonzero()[0]
        if not len(nodes):
            return True
        solved = solve_spread(self.family, nodes, self.states, team, clock, isinstance(self, InnerNodes))
        if solved is None:
            return False
        self.is_stale[nodes] = False
        self.is_feasible[nodes] = solved.is_feasible
        self.is_boxed[nodes] = solved.values == -np.inf
        self.values[nodes] = np.where(self.is_boxed[nodes], 0.0, solved.values)
        self.slopes[nodes] = np.where(self.is_boxed[nodes, None], 0.0, solved.slopes)
        return self._take_solutions(nodes, solved, team, clock, reach)

    def _take_solutions(self, nodes: Indices, solved: Solved, team: Team, clock: Clock, reach: float) -> bool:
        """The leaves' solutions are not needed before the end."""
        return True


class InnerNodes(Nodes):
    """The nodes of a stage that has children."""

    def __init__(self, stage: TreeStage, children: TreeStage, units: Units) -> None:
        siblings = np.bincount(children.parents)
        groups = min(int(siblings.max()), NODES.root_groups if len(stage) == 1 else NODES.groups)
        by_parent = np.argsort(children.parents, kind="stable")
        position = np.empty(len(children), np.int64)
        position[by_parent] = np.arange(len(children)) - np.repeat(np.cumsum(siblings) - siblings, siblings)
        group = position * np.minimum(siblings, groups)[children.parents] // siblings[children.parents]
        entries = (children.conditional, (children.parents * groups + group, np.arange(len(children))))
        self._chances = sp.csr_array(
            entries, (len(stage) * groups, len(children))
        )  # by [node and group, child]
        has_children = np.zeros((stage.futures.max() + 1, groups), bool)
        has_children[stage.futures[children.parents], group] = True
        self._has_children = has_children[stage.futures]
        self.cuts = CutTable(stage, units, has_children)
        super().__init__(stage, self.cuts.family)
        self.solutions = np.zeros((len(stage), len(stage.columns) + groups))
        """By node: its state, its own variables, and its children's shares."""
        self.iteration = 0

    @property
    def family(self) -> LpFamily:
        return self.cuts.family

    @property
    def decisions(self) -> Vector:
        return self.solutions[:, self.stage.state_size : len(self.stage.columns)]

    @property
    def _shares(self) -> Vector:
        return self.solutions[:, len(self.stage.columns) :]

    @property
    def costs(self) -> Vector:
        return self.values - self._shares.sum(axis=1)

    @property
    def has_a_bound(self) -> Flags:
        return super().has_a_bound & self.cuts.bounds_the_future[self.stage.futures]

    def _take_solutions(self, nodes: Indices, solved: Solved, team: Team, clock: Clock, reach: float) -> bool:
        is_solved = solved.is_feasible & ~self.is_boxed[nodes]
        self.solutions[nodes[is_solved]] = solved.solutions[is_solved]
        duals = solved.duals[is_solved, len(self.stage.rows) :]
        self.cuts.note_use(self.stage.futures[nodes[is_solved]], duals, self.iteration)
        boxed = nodes[self.is_boxed[nodes]].tolist()
        points = (
            spread(partial(self._point_in_a_box, reach), boxed, team, clock, on_threads=False)
            if boxed
            else []
        )
        for node, point in zip(boxed, points, strict=True):
            if point is None:
                return False
            self.solutions[node] = point
        return True

    def _point_in_a_box(self, reach: float, node: int, clock: Clock) -> Vector | None:
        return self.family.point_in_a_box(node, self.states[node], reach, clock)

    def add_cuts(self, children: Nodes) -> bool:
        """Add the children's cuts that the nodes' solutions violate, and say whether there were any."""
        constants = children.values - (children.slopes * children.states).sum(axis=1)
        infeasible = (children.is_reached & ~children.is_feasible).nonzero()[0]
        has_added = self._add_violated(
            children.stage.parents[infeasible],
            ON_FEASIBILITY,
            children.slopes[infeasible],
            constants[infeasible],
        )
        is_known = (self._chances @ (1.0 - children.has_a_bound)).reshape(self._has_children.shape) == 0
        is_known &= self._has_children & (self.is_reached & self.is_feasible)[:, None]
        bounds = children.has_a_bound[:, None] * np.c_[children.slopes, constants]
        expected = (self._chances @ bounds).reshape(*is_known.shape, -1)
        for group in range(self.cuts.groups):
            nodes = is_known[:, group].nonzero()[0]
            has_added |= self._add_violated(
                nodes, group, expected[nodes, group, :-1], expected[nodes, group, -1]
            )
        return has_added

    def _add_violated(self, nodes: Indices, group: int, slopes: Vector, constants: Vector) -> bool:
        """Each future takes its most violated cut, and then those that would still be violated beside it."""
        futures = self.stage.futures[nodes]
        cuts = self.cuts.rows_for(futures, np.full(len(nodes), group), slopes, constants)
        points = np.c_[self.solutions[nodes][:, self.stage.onward], self._shares[nodes]]
        missed = cuts.levels - (cuts.entries * points).sum(axis=1)
        least = NODES.violated + NODES.violated_share * np.abs(cuts.levels)
        is_waiting = missed > least
        if group != ON_FEASIBILITY:
            is_waiting |= ~self.cuts.has_a_cut[futures, group]
        has_added = bool(is_waiting.any())
        for _ in range(NODES.rounds):
            waiting = is_waiting.nonzero()[0]
            if not len(waiting):
                break
            waiting = waiting[np.argsort(-(missed * self.stage.probabilities[nodes])[waiting], kind="stable")]
            own_futures, first = np.unique(futures[waiting], return_index=True)
            chosen = waiting[first]
            self.cuts.add(Cuts._make(field[chosen] for field in cuts), self.iteration)
            self.is_stale |= np.isin(self.stage.futures, own_futures)
            rivals = chosen[np.searchsorted(own_futures, futures[waiting])]
            missed[waiting] = np.minimum(missed[waiting], self._missed_beside(cuts, points, waiting, rivals))
            is_waiting[waiting] = missed[waiting] > least[waiting]
            is_waiting[chosen] = False
        return has_added

    def _missed_beside(self, cuts: Cuts, points: Vector, waiting: Indices, rivals: Indices) -> Vector:
        """Return by how much each waiting cut would still be missed at its point, where a rival cut holds too."""
        own = cuts.levels[waiting] - (cuts.entries[waiting] * points[waiting]).sum(axis=1)
        rival = cuts.levels[rivals] - (cuts.entries[rivals] * points[waiting]).sum(axis=1)
        if cuts.groups[0] == ON_FEASIBILITY:
            return np.where(rival > NODES.violated, 0.0, own)
        share = len(self.stage.onward) + cuts.groups[0]
        return own - rival * cuts.entries[waiting, share] / cuts.entries[rivals, share]
