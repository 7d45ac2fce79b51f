"""Reliability branching: by pseudocosts, and by strong branching while those are in doubt.

See Achterberg, Koch and Martin, "Branching rules revisited".
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.tree.candidates import Candidates, by_class, candidates_at
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, Decision, Lesson, Node, Reason
from lagrange.tree.parameters import BRANCHING, NODE
from lagrange.tree.pseudocosts import LEAST_GAIN_SHARE, Pseudocosts, score
from lagrange.tree.sums import SumFamily


class Parent(NamedTuple):
    """A node that is bounded, and about to be branched on."""

    node: Node
    box: Box
    primal: Vector
    cutoff: float


class BranchingRule:
    """Chooses the integer to branch on, and learns from the children's bounds."""

    def __init__(
        self, bounder: NodeBounder, narrowing: Narrowing, pseudocosts: Pseudocosts, sums: SumFamily
    ) -> None:
        self._sums = sums
        self._bounder = bounder
        self._narrowing = narrowing
        self._pseudocosts = pseudocosts
        self._steps_in_trials = 0  # of minor branches

    def bound(self, node: Node, cutoff: float, share: float = 1.0) -> None:
        """Bound the node that the bounder is in, and learn what its branch has gained."""
        before = node.bound
        self._bounder.ascend(node, cutoff, min(share, NODE.minor_share) if node.is_minor else share)
        if node.lesson is not None:
            candidate, is_up, distance = node.lesson
            gain = min(node.bound - before, 2 * self._bounder.room(before, cutoff))
            self._pseudocosts.learn(is_up, candidate, gain / distance)
            node.lesson = None

    def children(self, parent: Parent, places: Indices, is_preferred: bool) -> list[Node]:
        """Branch on a sum or on one of these places, and list the better child first. The bounder must be at the node.

        Sums compete with the preferred places. They go before any others, and before those of identical blocks.
        """
        symmetry = self._narrowing.symmetry
        candidates = candidates_at(places, parent.box, parent.primal)
        has_twins = symmetry.has_twins(places) if symmetry.sets else np.zeros(0, bool)
        sums = self._sums.fractional(parent.primal, parent.node.sums) if len(self._sums) else None
        if sums is not None and len(sums.places):
            rivals = candidates.only((~symmetry.has_twins(places) & is_preferred).nonzero()[0])
            return self._best_children(parent, sums.joined(rivals), is_minor=False)
        if has_twins.any():
            candidates = by_class(candidates, symmetry, parent.box, parent.node.sums, parent.primal)
            candidates = self._anchor_or_pairs(parent, candidates)
        is_minor = self._bounder.has_cheap_steps and not (
            is_preferred or (has_twins.any() and has_twins.all())
        )
        return self._best_children(parent, candidates, is_minor)

    def _branches(self, parent: Parent, candidate: int, value: float) -> list[tuple[Decision, Box | None]]:
        """Return the way down and the way up, each with its box."""
        narrowing = self._narrowing
        if candidate >= len(narrowing.integers):
            return [
                (way, narrowing.within(parent.box, way.rows[0]))
                for way in self._sums.branches(candidate, value)
            ]
        ways = [Decision(reason, candidate, value) for reason in (Reason.DOWN, Reason.UP)]
        return [
            (way, narrowing.branched(parent.box, parent.node.sums, way.reason, candidate, value))
            for way in ways
        ]

    def _anchor_or_pairs(self, parent: Parent, candidates: Candidates) -> Candidates:
        """Choose among the candidates of identical blocks.

        To put into one block what its class holds in full moves no bound, but makes pairs to branch on. It comes first
        if no other class can hold that item, since one child is then empty. Otherwise it comes last.
        """
        symmetry = self._narrowing.symmetry
        is_anchor = symmetry.has_twins(candidates.places) & (candidates.above > 1 - BRANCHING.fractional)
        pairs = candidates.only((~is_anchor).nonzero()[0])
        if not is_anchor.any() or not symmetry.has_twins(pairs.places).all():
            return pairs
        anchors = candidates.only(is_anchor.nonzero()[0])
        anchors = anchors.only(np.argsort(self._bounder.reduced_costs()[anchors.places], kind="stable"))
        orbits = symmetry.classes(parent.box, parent.node.sums, anchors.places)
        for k, orbit in enumerate(orbits):
            may_hold = parent.box[1, symmetry.likes(orbit[0])] > anchors.values[k]
            if may_hold.sum() == len(orbit):
                return anchors.only(np.array([k]))
        return pairs if len(pairs.places) else anchors.only(np.array([0]))

    def _may_try(self, is_minor: bool) -> bool:
        """Minor branches are many and seldom come again, so their trials get only a share of the steps."""
        allowed = BRANCHING.first_minor_steps + BRANCHING.minor_trials_share * self._bounder.steps
        return not is_minor or self._steps_in_trials < allowed

    def _best_children(self, parent: Parent, candidates: Candidates, is_minor: bool) -> list[Node]:
        node = parent.node
        warm = self._bounder.warm_start()
        distances = candidates.distances
        expected, scores = self._pseudocosts.expected(candidates.places, distances)
        best_pair: list[Node] = []
        best_score = -1.0
        meter = self._bounder.clock.meter
        trials_end = meter.spent + BRANCHING.trials_share * meter.limit
        may_try = len(scores) > 1 and self._may_try(is_minor)
        for k in np.argsort(-scores, kind="stable")[: BRANCHING.candidates if may_try else 1].tolist():
            place = int(candidates.places[k])
            gains = expected[:, k]
            is_in_doubt = may_try and self._pseudocosts.tries[:, place].min() < BRANCHING.reliable
            is_tried = is_in_doubt and meter.spent <= trials_end
            if not is_tried and scores[k] <= best_score:
                continue
            pair = []
            for way, (decision, child_box) in enumerate(
                self._branches(parent, place, float(candidates.values[k]))
            ):
                child = node.child(decision, parent.box, child_box)
                child.warm = warm
                if distances[way, k] > BRANCHING.fractional:
                    child.lesson = Lesson(place, bool(way), float(distances[way, k]))
                child.is_minor = is_minor
                if child_box is not None and is_tried:
                    self._try(child, child_box, parent.cutoff)
                pair.append(child)
            if max(child.bound for child in pair) >= parent.cutoff:
                return pair
            if is_tried:
                seen = [child.bound - node.bound for child in pair]
                gains = np.maximum(seen, LEAST_GAIN_SHARE * gains)
            if score(*gains) > best_score:
                best_pair = pair if gains[0] < gains[1] else pair[::-1]
                best_score = score(*gains)
        return best_pair

    def _try(self, child: Node, box: Box, cutoff: float) -> None:
        """Give a child some steps of strong branching."""
        steps_before = self._bounder.steps
        self._bounder.enter(box, child.rows, child.warm)
        self.bound(child, cutoff, BRANCHING.trial_share)
        child.warm = None if child.bound >= cutoff else self._bounder.warm_start()
        if child.is_minor:
            self._steps_in_trials += self._bounder.steps - steps_before
