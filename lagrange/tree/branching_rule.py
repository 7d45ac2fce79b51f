"""The choice of the integer to branch on: by pseudocosts, and by strong branching while those are in doubt.

See Achterberg, Koch and Martin, "Branching rules revisited".
"""

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import NodeBounder, WarmStart
from lagrange.tree.nodes import Box, Node, Reason
from lagrange.tree.pseudocosts import Pseudocosts

FRACTIONAL = 1e-3  # an entry of the recovered primal that is further from a whole number
CANDIDATES = 8  # that are looked at
RELIABLE = 2  # tries each way, after which an integer's pseudocosts are believed
TRIAL = 0.25  # of a node's steps, for a child in strong branching
SOME = 1e-3  # of the larger gain: the smaller counts as at least so much


def _score(gains: Vector) -> Vector:
    return np.maximum(gains, SOME * gains.max(axis=0) + 1e-100).prod(axis=0)


class BranchingRule:
    def __init__(self, bounder: NodeBounder, narrowing: Narrowing, pseudocosts: Pseudocosts) -> None:
        self._bounder = bounder
        self._narrowing = narrowing
        self._costs = pseudocosts

    def bound(self, node: Node, cutoff: float, effort: float = 1.0) -> None:
        """Climb at the node that the bounder is in, and learn what its branch has gained."""
        before = node.bound
        self._bounder.climb(node, cutoff, effort)
        if node.distance:
            gain = min(node.bound - before, 2 * self._bounder.room(before, cutoff))
            self._costs.learn(node.reason is Reason.UP, node.place, gain / node.distance)
            node.distance = 0.0

    def children(self, node: Node, box: Box, primal: Vector, places: Indices, cutoff: float) -> list[Node]:
        """Of the best of these places, the more promising first. The bounder must be at the node."""
        warm = self._bounder.warm()
        values = np.clip(np.floor(primal[places]), box[0, places], box[1, places] - 1)
        distances = np.maximum([primal[places] - values, values + 1 - primal[places]], FRACTIONAL)
        expected = self._costs.expected(places, distances)
        best = list[Node]()
        most = -1.0
        for k in np.argsort(-_score(expected), kind="stable")[:CANDIDATES].tolist():
            place = int(places[k])
            gains = expected[:, k]
            believed = self._costs.tries[:, place].min() >= RELIABLE or len(places) == 1
            if believed and _score(gains) <= most:
                continue
            pair = [
                self._child(
                    node, box, (way, place, float(values[k]), distance), warm, None if believed else cutoff
                )
                for way, distance in zip((Reason.DOWN, Reason.UP), distances[:, k].tolist(), strict=True)
            ]
            if max(child.bound for child in pair) >= cutoff:
                return pair
            gains = (
                gains if believed else np.maximum([child.bound - node.bound for child in pair], SOME * gains)
            )
            if _score(gains) > most:
                best = pair if gains[0] < gains[1] else pair[::-1]
                most = float(_score(gains))
        return best

    def _child(
        self,
        node: Node,
        box: Box,
        branch: tuple[Reason, int, float, float],
        warm: WarmStart,
        cutoff: float | None,
    ) -> Node:
        """With a `cutoff`, it gets some steps."""
        narrow = self._narrowing.branched(box, *branch[:3])
        child = node.child(*branch[:3], box, narrow)
        child.warm = warm
        child.distance = branch[3]
        if narrow is not None and cutoff is not None:
            self._bounder.enter(narrow, warm)
            self.bound(child, cutoff, TRIAL)
            child.warm = None if child.bound >= cutoff else self._bounder.warm()
        return child
