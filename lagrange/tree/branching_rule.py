"""Reliability branching: by pseudocosts, and by strong branching while those are in doubt.

See Achterberg, Koch and Martin, "Branching rules revisited".
"""

from collections.abc import Iterator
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
        self._steps_in_trials = 0
        self._has_preferences = (
            False  # If so, the other integers are met only in a hard core, and none is minor.
        )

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
        has_twins = symmetry.has_twins(places)
        self._has_preferences |= is_preferred
        sums = self._sums.fractional(parent.primal, parent.node.sums) if len(self._sums) else None
        if sums is not None and len(sums.places):
            rivals = candidates.only((~has_twins & is_preferred).nonzero()[0])
            return self._best_children(parent, sums.joined(rivals), is_minor=False)
        if has_twins.any():
            candidates = by_class(candidates, symmetry, parent.box, parent.node.sums, parent.primal)
            candidates = self._anchor_or_pairs(parent, candidates)
        is_major = self._has_preferences or has_twins.all() or not self._bounder.has_cheap_steps
        return self._best_children(parent, candidates, is_minor=not is_major)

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

    def _wanted_tries(self, is_minor: bool) -> int:
        """Return how often a candidate should have been seen each way. It is more while trials have cost little."""
        allowed = BRANCHING.first_trial_steps + BRANCHING.trial_steps_share * self._bounder.steps
        if self._steps_in_trials < allowed:
            return BRANCHING.reliable
        return 0 if is_minor else BRANCHING.least_reliable

    def _best_children(self, parent: Parent, candidates: Candidates, is_minor: bool) -> list[Node]:
        node = parent.node
        warm = self._bounder.warm_start()
        distances = candidates.distances
        expected, scores = self._pseudocosts.expected(candidates.places, distances)
        wanted_tries = self._wanted_tries(is_minor) if len(scores) > 1 else 0
        meter = self._bounder.clock.meter
        trials_end = meter.spent + BRANCHING.trials_share * meter.limit
        least_gain = LEAST_GAIN_SHARE * self._bounder.room(node.bound, parent.cutoff)
        best_pair: list[Node] = []
        best_score = -1.0
        flat_trials = 0  # in which neither child gained
        for k in np.argsort(-scores, kind="stable")[: BRANCHING.candidates if wanted_tries else 1].tolist():
            is_in_doubt = self._pseudocosts.tries[:, candidates.places[k]].min() < wanted_tries
            is_tried = is_in_doubt and flat_trials < BRANCHING.most_flat_trials and meter.spent <= trials_end
            if not is_tried and scores[k] <= best_score:
                continue
            pair = []
            for child, box in self._pair(parent, candidates, k, distances[:, k]):
                child.warm = warm
                child.is_minor = is_minor
                if box is not None and is_tried:
                    self._try(child, box, parent.cutoff)
                pair.append(child)
            if max(child.bound for child in pair) >= parent.cutoff:
                return pair
            down, up = expected[:, k].tolist()
            if is_tried:
                down = max(pair[0].bound - node.bound, LEAST_GAIN_SHARE * down)
                up = max(pair[1].bound - node.bound, LEAST_GAIN_SHARE * up)
                flat_trials += max(child.bound for child in pair) - node.bound <= least_gain
            if score(down, up) > best_score:
                best_pair = pair if down < up and max(down, up) > least_gain else pair[::-1]
                best_score = score(down, up)
        return best_pair

    def _pair(
        self, parent: Parent, candidates: Candidates, k: int, distances: Vector
    ) -> Iterator[tuple[Node, Box | None]]:
        """Yield a candidate's child down and its child up, each with its box."""
        narrowing = self._narrowing
        place = int(candidates.places[k])
        value = float(candidates.values[k])
        is_sum = place >= len(narrowing.integers)
        down, up = Decision(Reason.DOWN, place, value), Decision(Reason.UP, place, value)
        for is_up, decision in enumerate(self._sums.branches(place, value) if is_sum else (down, up)):
            if is_sum:
                box = narrowing.within(parent.box, decision.rows[0])
            else:
                box = narrowing.branched(parent.box, parent.node.sums, decision.reason, place, value)
            child = parent.node.child(decision, parent.box, box)
            if distances[is_up] > BRANCHING.fractional:
                child.lesson = Lesson(place, bool(is_up), float(distances[is_up]))
            yield child, box

    def _try(self, child: Node, box: Box, cutoff: float) -> None:
        """Give a child some steps of strong branching."""
        steps_before = self._bounder.steps
        self._bounder.enter(box, child.rows, child.warm)
        self.bound(child, cutoff, BRANCHING.trial_share)
        child.warm = None if child.bound >= cutoff else self._bounder.warm_start()
        self._steps_in_trials += self._bounder.steps - steps_before
