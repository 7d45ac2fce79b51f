"""One thread's work on the tree: bound a node, fix what its penalties allow, and branch."""

import os
import time
from collections.abc import Iterator

import numpy as np

from kernelkit.arrays import Indices, Vector
from lagrange.interfaces import Search, Solution, Subproblem
from lagrange.result import Status, cutoff_for
from lagrange.tree.node_bounder import NodeBounder, Warm
from lagrange.tree.nodes import Box, Node, Reason
from lagrange.tree.open_nodes import Tree
from lagrange.tree.pseudocosts import score


def E(k: str, d: float) -> float:
    return float(os.environ.get(k, d))


STEPS = (E("S1", 150), E("S2", 30))  # at a node, with one model and with groups
TRIAL = E("TRIAL", 0.25)  # of those, for a child in strong branching
HOPELESS = E("HOPE", 0.2)  # of the way to the cutoff: once the master promises less, the node is branched
CANDIDATES = int(E("CAND", 5))  # for strong branching
RELIABLE = E("REL", 1)  # tries, after which an integer's pseudocosts are believed
FIXINGS = int(E("FIX", 3))  # rounds of bounding and fixing at one node
FRACTIONAL = 1e-3  # an entry of the recovered primal that is further from a whole number
HEURISTIC_SHARE = E("HS", 0.1)


class Worker:
    def __init__(self, tree: Tree, search: Search) -> None:
        self._tree, self._search, self._narrowing = tree, search, tree.narrowing
        self._branching, self._clock = tree.narrowing.branching, search.clock
        self._bounder = NodeBounder(
            tree.relaxation, tree.narrowing, tree.settings, tree.root, tree.groups, self._clock
        )
        self._timed = tree.settings.search_steps is None
        self._steps = STEPS[tree.groups > 1]
        self._worked = self._in_heuristic = 0.0

    @property
    def _cutoff(self) -> float:
        """A node with this bound is closed."""
        best = self._search.incumbent
        return cutoff_for(
            np.inf if best is None else best.cost, self._tree.settings.gap, self._tree.relaxation
        )

    def run(self) -> Iterator[None]:
        tree, node = self._tree, None
        try:
            while not tree.done:
                if self._clock.expired or (node := node or tree.take()) is None:
                    time.sleep(0.002)
                else:
                    began = self._clock.elapsed
                    node = self._process(node)
                    self._worked += self._clock.elapsed - began if self._timed else 1 / 20
                yield
        finally:
            self._bounder.release()

    def _process(self, node: Node) -> Node | None:
        """Returns the node to go on with: a child, or the same if the clock has cut the work short."""
        tree, bounder = self._tree, self._bounder
        if node.bound >= self._cutoff:
            return tree.close(node)
        box, before = node.box(self._narrowing.root), node.bound
        bounder.enter(box, node.warm or tree.warm, None if node.warm else node.multipliers)
        tree.nodes += node.parent is not None
        for turn in range(FIXINGS):
            self._climb(node, self._steps)
            if not turn:
                self._learn(node, before)
            if node.bound >= self._cutoff:
                return tree.close(node)
            if self._clock.expired:
                return node
            primal, (bound, penalties) = np.asarray(bounder.primal()), bounder.penalties()
            penalties = self._narrowing.by_place(penalties)
            narrow, rise = self._narrowing.fixed(box, penalties, self._cutoff - bound)
            if (narrow == box).all():
                break
            child = node.child(Reason.FIXED, 0, bound + rise, box, self._narrowing.propagated(narrow))
            child.fixing, box = bounder.point, narrow
            if (kept := tree.replace(node, [child], self._cutoff, keep=True)) is None:
                return None
            node = kept
            if turn + 1 == FIXINGS or np.abs(np.clip(primal, *box) - primal).sum() < E("VIOL", 0.2):
                break
            bounder.narrow(box)
        return self._branch(node, box, np.clip(primal, *box))

    def _climb(self, node: Node, steps: float, hopeless: float = HOPELESS) -> None:
        """Step until the node is closed, or plainly will not be."""
        bounder, cutoff, clock = self._bounder, self._cutoff, self._clock
        room, last = cutoff - node.bound, bounder.iterations + steps
        aim = cutoff + E("AIM", 1) * room
        while (
            not clock.expired and bounder.step(aim) and bounder.bound < cutoff and bounder.iterations < last
        ):
            if bounder.iterations > E("MIN", 2) and bounder.promise < hopeless * self._room(
                bounder.bound, cutoff
            ):
                break
        if bounder.bound > node.bound:
            node.multipliers, node.bound = bounder.point, bounder.bound
        if bounder.status is Status.INFEASIBLE and node.bound < cutoff:  # it has grown without end
            node.bound, node.trusted = np.inf, True

    def _room(self, bound: float, cutoff: float) -> float:
        return min(cutoff - bound, 0.01 * abs(bound)) if self._search.incumbent is None else cutoff - bound

    def _learn(self, node: Node, before: float) -> None:
        if node.distance:
            gain = min(node.bound, before + 2 * self._room(before, self._cutoff)) - before
            self._tree.pseudocosts.learn(node.reason is Reason.UP, node.place, gain / node.distance)
            node.distance = 0.0

    def _offer(self, solution: Solution | None) -> None:
        if solution is not None:
            self._search.offer(solution)

    def _branch(self, node: Node, box: Box, primal: Vector) -> Node | None:
        tree, branching = self._tree, self._branching
        places = (np.abs(primal - np.round(primal)) > FRACTIONAL).nonzero()[0]
        if not len(places):  # steps that are yet to come may change that
            self._bounder.narrow(box)
            self._climb(node, 4 * self._steps, 0.0)
            primal = (
                primal if node.bound >= self._cutoff else np.clip(np.asarray(self._bounder.primal()), *box)
            )
            places = (np.abs(primal - np.round(primal)) > FRACTIONAL).nonzero()[0]
        view = Subproblem(box[0], box[1], primal, self._cutoff, self._clock)
        due = not len(places) or self._in_heuristic < HEURISTIC_SHARE * self._worked
        if branching.heuristic is not None and due and node.bound < self._cutoff:
            began = self._clock.elapsed
            self._offer(branching.heuristic(view))
            self._in_heuristic += self._clock.elapsed - began if self._timed else 1
        if not len(places) and branching.finish is not None and node.bound < self._cutoff:
            bound, solution = branching.finish(view._replace(cutoff=self._cutoff))
            self._offer(solution)
            if bound >= self._cutoff or (bound > node.bound and (box[0] == box[1]).all()):
                node.bound, node.trusted = bound, True
        if self._clock.expired and not node.trusted:
            return node
        places = places if len(places) else (box[0] < box[1]).nonzero()[0]
        if node.bound >= self._cutoff or not len(places):
            return tree.close(node)
        if branching.rule is not None and len(chosen := np.asarray(branching.rule(view, places), np.int64)):
            places = chosen
        return tree.replace(node, self._children(node, box, primal, places), self._cutoff)

    def _children(self, node: Node, box: Box, primal: Vector, places: Indices) -> list[Node]:
        """Of the best of these places, the more promising child first."""
        costs, warm = self._tree.pseudocosts, self._bounder.warm()
        values = np.clip(np.floor(primal[places]), box[0, places], box[1, places] - 1)
        distances = np.maximum([primal[places] - values, values + 1 - primal[places]], FRACTIONAL)
        expected = costs.expected(places, distances)
        order, best, most, tried = np.argsort(-score(expected), kind="stable"), list[Node](), -1.0, 0
        for k in order[: 2 * CANDIDATES or 1].tolist():
            place, gains = int(places[k]), expected[:, k]
            known = costs.tries[:, place].min() >= RELIABLE or tried >= CANDIDATES or len(places) == 1
            if known and gains.prod() <= most:
                continue
            pair = [self._child(node, box, way, place, values[k], warm) for way in (Reason.DOWN, Reason.UP)]
            for (child, narrow), distance in zip(pair, distances[:, k].tolist(), strict=True):
                child.distance = distance
                if narrow is not None and not known:
                    self._bounder.enter(narrow, warm)
                    self._climb(child, TRIAL * self._steps)
                    self._learn(child, node.bound)
                    child.warm = None if child.bound >= self._cutoff else self._bounder.warm()
            children = [child for child, _ in pair]
            if closes := max(child.bound for child in children) >= self._cutoff:
                gains = np.array([child.bound for child in children]) - node.bound
            elif not known:
                gains, tried = (
                    np.maximum([child.bound - node.bound for child in children], 1e-3 * gains),
                    tried + 1,
                )
            if closes or gains.prod() > most:
                best, most = children[:: 1 if gains[0] < gains[1] else -1], 0.0 if closes else gains.prod()
            if closes:
                break
        return best

    def _child(
        self, node: Node, box: Box, way: Reason, place: int, value: float, warm: Warm
    ) -> tuple[Node, Box | None]:
        narrow = self._narrowing.branched(box, way, place, value)
        child = node.child(way, place, float(value), box, narrow)
        child.warm = warm
        return child, narrow
