"""Dives: round the recovered primal one integer at a time, and bound again after each, until it is whole.

The rounds' trial cutoffs close a node long before a plunge reaches a solution. A dive starts at the root, and heeds
only the incumbent's cutoff. See Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, "Primal heuristics for branch and price:
the assets of diving methods".
"""

from collections.abc import Iterator

import numpy as np

from kernelkit.arrays import Vector
from lagrange.interfaces import Search
from lagrange.tree.ascent.warm_start import WarmStart
from lagrange.tree.candidates import clipped, fractional
from lagrange.tree.completion import Completion
from lagrange.tree.node_bounder import NodeBounder
from lagrange.tree.nodes import Box, as_point
from lagrange.tree.parameters import DIVE
from lagrange.tree.search_tree import Tree


class Diver:
    """It shares the worker's bounder, and may be interrupted between two roundings."""

    def __init__(self, tree: Tree, bounder: NodeBounder, completion: Completion, search: Search) -> None:
        self._tree = tree
        self._bounder = bounder
        self._completion = completion
        self._search = search
        self._roundings = self._dives()
        self._spent = 0.0
        self._failures = 0  # dives in a row that have found nothing better

    def is_due(self, spent_on_nodes: float) -> bool:
        return self._spent < DIVE.share / (1 + self._failures / DIVE.patience) * spent_on_nodes

    def take_turn(self) -> None:
        clock = self._search.clock
        began = clock.meter.spent
        for is_over in self._roundings:
            if is_over or clock.expired or clock.meter.spent - began > DIVE.turn:
                break
        self._spent += clock.meter.spent - began

    def _dives(self) -> Iterator[bool]:
        """Yield after each rounding, and say whether a dive is over."""
        while True:
            cutoff_before = self._completion.cutoff
            yield from self._dive()
            self._failures = 0 if self._completion.cutoff < cutoff_before else self._failures + 1
            yield True

    def _dive(self) -> Iterator[bool]:
        root_box = self._tree.narrowing.root
        start = as_point(self._tree.root.multipliers)
        box = root_box if self._stays_open(root_box, self._bounder.root_start, start) else None
        while box is not None:
            primal = clipped(self._bounder.primal()[: box.shape[1]], box)
            places = fractional(primal)
            if not len(places):
                self._completion.from_whole_primal(self._completion.subproblem(box, primal))
                return
            preferred = self._completion.preferred(box, primal, places)
            places = preferred if len(preferred) else places
            noise = self._search.rng.lognormal(0.0, DIVE.noise, len(places))
            place = int(places[(primal[places] % 1 * noise).argmax()])
            warm = self._bounder.warm_start()
            yield False
            box = self._rounded(box, warm, place, float(primal[place]))

    def _rounded(self, box: Box, warm: WarmStart, place: int, value: float) -> Box | None:
        """Return the box with the value rounded up, or else down; None if neither can beat the incumbent."""
        for side, whole in ((0, np.ceil(value)), (1, np.floor(value))):
            smaller = box.copy()
            smaller[side, place] = whole
            if self._tree.narrowing.propagated(smaller) is not None and self._stays_open(smaller, warm):
                return smaller
        return None

    def _stays_open(self, box: Box, warm: WarmStart | None, point: Vector | None = None) -> bool:
        node = self._tree.root.node()
        cutoff = self._completion.cutoff
        self._bounder.enter(box, (), warm, point)
        self._bounder.ascend(node, cutoff, DIVE.step_share)
        return node.bound < cutoff
