"""Reliability branching: by pseudocosts, and by strong branching while those are in doubt.

See Achterberg, Koch and Martin, "Branching rules revisited".
"""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.tree.candidates import Candidates, by_class, candidates_at
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, Decision, Node, Reason
from lagrange.tree.parameters import BRANCHING, NODE
from lagrange.tree.pseudocosts import LEAST_GAIN_SHARE, Pseudocosts, score


class Parent(NamedTuple):
    """A node that is bounded, and about to be branched on."""

    node: Node
    box: Box
    primal: Vector
    cutoff: float


class BranchingRule:
    """Chooses the integer to branch on, and learns from the children's bounds."""

    def __init__(self, bounder: NodeBounder, narrowing: Narrowing, pseudocosts: Pseudocosts) -> None:
        self._bounder = bounder
        self._narrowing = narrowing
        self._pseudocosts = pseudocosts
        self._steps_in_trials = 0  # of minor branches

    def bound(self, node: Node, cutoff: float, share: float = 1.0) -> None:
        """Bound the node that the bounder is in, and learn what its branch has gained."""
        before = node.bound
        self._bounder.ascend(node, cutoff, min(share, NODE.minor_share) if node.is_minor else share)
        if node.distance:
            gain = min(node.bound - before, 2 * self._bounder.room(before, cutoff))
            self._pseudocosts.learn(node.reason is Reason.UP, node.place, gain / node.distance)
            node.distance = 0.0

    def children(self, parent: Parent, places: Indices, is_preferred: bool) -> list[Node]:
        """Branch on the best of these places, and list the better child first. The bounder must be at the node."""
        symmetry = self._narrowing.symmetry
        candidates = candidates_at(places, parent.box, parent.primal)
        has_twins = bool(symmetry.sets) and symmetry.has_twins(places).any()
        if has_twins:
            candidates = by_class(candidates, symmetry, parent.box, parent.node.sums, parent.primal)
            candidates = self._anchor_or_pairs(parent, candidates)
        is_minor = self._bounder.has_cheap_steps and not (is_preferred or has_twins)
        return self._best_children(parent, candidates, is_minor)

    def _anchor_or_pairs(self, parent: Parent, candidates: Candidates) -> Candidates:
        """Choose among the candidates of identical blocks.

        To put into one block what its class holds in full moves no bound, but makes pairs to branch on. It comes first
        if no other class can hold that item, since one child is then empty. Otherwise it comes last.
        """
        symmetry = self._narrowing.symmetry
        is_anchor = symmetry.has_twins(candidates.places) & (candidates.above > 1 - BRANCHING.fractional)
        anchors = is_anchor.nonzero()[0]
        anchors = anchors[
            np.argsort(self._bounder.reduced_costs()[candidates.places[anchors]], kind="stable")
        ]
        for k in anchors.tolist():
            place = int(candidates.places[k])
            likes = symmetry.likes(place)
            may_hold = (parent.box[1, likes] > candidates.values[k]).sum()
            if may_hold == len(symmetry.orbit(parent.box, parent.node.sums, place)):
                return candidates.only(np.array([k]))
        return candidates.only(anchors[:1] if is_anchor.all() else (~is_anchor).nonzero()[0])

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
            for reason, distance in zip((Reason.DOWN, Reason.UP), distances[:, k].tolist(), strict=True):
                decision = Decision(reason, place, float(candidates.values[k]))
                child_box = self._narrowing.branched(parent.box, node.sums, reason, place, decision.value)
                child = node.child(decision, parent.box, child_box)
                child.warm = warm
                child.distance = distance if distance > BRANCHING.fractional else 0.0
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
