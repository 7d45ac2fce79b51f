"""Reliability branching: by pseudocosts, and by strong branching while those are in doubt.

See Achterberg, Koch and Martin, "Branching rules revisited".
"""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.rows import Row
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, Decision, Node, Reason
from lagrange.tree.parameters import BRANCHING
from lagrange.tree.pseudocosts import Pseudocosts


def _score(gains: Vector) -> Vector:
    """Return the product of the gains down and up."""
    return np.maximum(gains, BRANCHING.least_gain_share * gains.max(axis=0) + 1e-100).prod(axis=0)


class BranchingRule:
    """Chooses the integer to branch on, and learns from the children's bounds."""

    def __init__(self, bounder: NodeBounder, narrowing: Narrowing, pseudocosts: Pseudocosts) -> None:
        self._bounder = bounder
        self._narrowing = narrowing
        self._pseudocosts = pseudocosts

    def bound(self, node: Node, cutoff: float, share: float = 1.0) -> None:
        """Bound the node that the bounder is in, and learn what its branch has gained."""
        before = node.bound
        self._bounder.ascend(node, cutoff, share)
        if node.distance:
            gain = min(node.bound - before, 2 * self._bounder.room(before, cutoff))
            self._pseudocosts.learn(node.reason is Reason.UP, node.place, gain / node.distance)
            node.distance = 0.0

    def children(self, node: Node, box: Box, primal: Vector, places: Indices, cutoff: float) -> list[Node]:
        """Branch on the best of these places, and list the better child first. The bounder must be at the node."""
        warm = self._bounder.warm_start()
        rows = node.rows()
        values = np.clip(np.floor(primal[places]), box[0, places], box[1, places] - 1)
        distances = np.maximum([primal[places] - values, values + 1 - primal[places]], BRANCHING.fractional)
        expected = self._pseudocosts.expected(places, distances)
        best_pair: list[Node] = []
        best_score = -1.0
        meter = self._bounder._clock.meter
        trials_end = meter.spent + BRANCHING.trials_share * meter.limit
        for k in np.argsort(-_score(expected), kind="stable")[: BRANCHING.candidates].tolist():
            place = int(places[k])
            gains = expected[:, k]
            is_reliable = self._pseudocosts.tries[:, place].min() >= BRANCHING.reliable or len(places) == 1
            is_reliable = is_reliable or meter.spent > trials_end
            if is_reliable and _score(gains) <= best_score:
                continue
            pair = []
            for reason, distance in zip((Reason.DOWN, Reason.UP), distances[:, k].tolist(), strict=True):
                child_box = self._narrowing.branched(box, reason, place, float(values[k]))
                child = node.child(Decision(reason, place, float(values[k])), box, child_box)
                child.warm = warm
                child.distance = distance
                if child_box is not None and not is_reliable:
                    self._try(child, child_box, rows, cutoff)
                pair.append(child)
            if max(child.bound for child in pair) >= cutoff:
                return pair
            if not is_reliable:
                seen = [child.bound - node.bound for child in pair]
                gains = np.maximum(seen, BRANCHING.least_gain_share * gains)
            if _score(gains) > best_score:
                best_pair = pair if gains[0] < gains[1] else pair[::-1]
                best_score = float(_score(gains))
        return best_pair

    def _try(self, child: Node, box: Box, rows: tuple[Row, ...], cutoff: float) -> None:
        """Give a child some steps of strong branching."""
        self._bounder.enter(box, rows, child.warm)
        self.bound(child, cutoff, BRANCHING.trial_share)
        child.warm = None if child.bound >= cutoff else self._bounder.warm_start()
