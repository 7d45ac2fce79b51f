"""Rounded cut-set rows, which tie the links that leave some nodes to the traffic that must leave them.

Up to a corner of phi, an open link carries that share of its capacity; the rest of its load lies in dearer segments.
So across a cut, in each period,

    sum over links of (corner * capacity * open + load beyond the corner) >= traffic,

with a corner for each link. Its mixed-integer rounding says: open one more link, or pay for the congestion.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import inlined, tight
from lagrange import Row
from netmodel.routing import RoutingInstance
from subproblems import cutsets
from subproblems.routing.layout import open_columns, segment_columns
from subproblems.routing.rule_rows import RuleRows
from subproblems.routing.segments import UNIT
from subproblems.routing.two_way_rows import TWO_WAY, TwoWayRows

ROUNDED = cutsets.MIXED  # its tag is the period, and `Rows` describes its values
SLACK = 4e-6  # of the capacity: a plan may be over it by rounding error


class SeparationParameters(NamedTuple):
    """Which cut-sets are looked at, and which of their rows are taken."""

    # Looked for in one separation, and remembered.
    new_sides: int = 300
    most_sides: int = 3000
    # Of the divisor: less traffic beyond a whole multiple gives a row that is steep and weak.
    smallest_rest: float = 0.03
    least_violation: float = 0.01  # of a link, from which a row is taken
    nearly_whole: float = 0.02  # a link that is so near to open or closed gives no divisor
    rows_per_link: int = 4  # new rows that a link is in, on average


SEPARATION = SeparationParameters()


class Point(NamedTuple):
    """The recovered primal in one period."""

    capacity: Vector
    corners: Vector
    is_open: Vector
    beyond: Vector  # by [link, corner]: the load past it


class Cuts(NamedTuple):
    start: Indices
    links: Indices
    traffic: Vector


@inlined
def _rounded(size: float, rest: float) -> float:
    """The coefficient of a whole variable of this size, in a row whose right side has this fractional part."""
    return np.floor(size) + min(1.0, (size - np.floor(size)) / rest)


@inlined
def _violation(point: Point, links: Indices, traffic: float, recipe: Indices, choice: Indices) -> float:
    """Give each link its best corner; or, as -corner, have it count from being open."""
    corner = recipe[0]
    pattern = recipe[1]
    complements = recipe[2]
    unit = point.corners[corner] * point.capacity[pattern]
    for at, link in enumerate(links):
        odd = abs(point.capacity[link] / point.capacity[pattern] - 1) > 1e-9
        choice[at] = -corner * (complements and odd and point.is_open[link] > 0.5)
        traffic -= (choice[at] < 0) * point.corners[corner] * point.capacity[link]
    need = np.ceil(traffic / unit)
    rest = traffic / unit + 1 - need
    if not SEPARATION.smallest_rest < rest < 1 - SEPARATION.smallest_rest:
        return 0.0
    for at, link in enumerate(links):
        size = point.capacity[link] / unit
        is_open = point.is_open[link]
        least = np.inf
        if choice[at] < 0:
            least = _rounded(-point.corners[corner] * size, rest) * (1 - is_open) + point.beyond[
                link, corner
            ] / (unit * rest)
        for own in range(len(point.corners) * (choice[at] == 0)):
            term = _rounded(point.corners[own] * size, rest) * is_open + point.beyond[link, own] / (
                unit * rest
            )
            term += 1e-3 * (own != corner)
            if term < least:
                least = term
                choice[at] = own
        need -= least
    return need * np.sqrt(rest)


@tight
def _best_recipes(point: Point, cuts: Cuts, found: Vector, recipes: Indices, choices: Indices) -> None:
    """Find each cut's most violated row: its depth, its recipe, and its links' choices.

    The last recipe is scratch.
    """
    trial = recipes[-1]
    for cut in range(len(found)):
        links = cuts.links[cuts.start[cut] : cuts.start[cut + 1]]
        choice = choices[cuts.start[cut] :]
        found[cut] = 0.0
        for at, pattern in enumerate(links):
            wanted = SEPARATION.nearly_whole < point.is_open[pattern] < 1 - SEPARATION.nearly_whole
            for other in links[:at]:
                wanted &= (
                    point.capacity[other] != point.capacity[pattern]
                    or not SEPARATION.nearly_whole < point.is_open[other] < 1 - SEPARATION.nearly_whole
                )
            for k in range(2 * (len(point.corners) - 1) * (wanted and point.capacity[pattern] > 0)):
                trial[0] = 1 + k // 2
                trial[1] = pattern
                trial[2] = k % 2
                depth = _violation(point, links, cuts.traffic[cut], trial, choice)
                if depth > found[cut]:
                    found[cut] = depth
                    recipes[cut, 0] = trial[0]
                    recipes[cut, 1] = pattern
                    recipes[cut, 2] = k % 2
        if found[cut] > 0:
            _violation(point, links, cuts.traffic[cut], recipes[cut], choice)


class Rows:
    """Derives and separates them, and the rules' rows too. A rounded row's values are its divisor's corner and link,
    the number of nodes inside the cut, those nodes, and each crossing link's corner: doubled, and 1 more if it counts
    from being open."""

    def __init__(self, instance: RoutingInstance) -> None:
        self._instance = instance
        self._sides = dict[bytes, Flags]()
        self._open = open_columns(instance)
        self._segments = segment_columns(instance)
        self._rules = RuleRows(instance)
        self._two_way = TwoWayRows(instance)

    def _leaving(self, sides: Flags) -> Flags:
        links = self._instance.graph.links
        return sides[..., links.tails] & ~sides[..., links.heads]

    def derive(self, kind: int, period: int, values: cutsets.Origin) -> Row:
        if kind == TWO_WAY:
            return self._two_way.derive(period, values)
        if kind != ROUNDED:
            return self._rules.derive(kind, period, values)
        instance = self._instance
        corner, pattern, count, *rest = values
        side = cutsets.side_of(instance.graph, tuple(rest[:count]))
        links = self._leaving(side).nonzero()[0]
        own, from_open = np.divmod(np.array(rest[count:], np.int64).reshape(len(links)), 2)
        capacity = instance.capacity[links]
        unit = instance.corners[corner] * instance.capacity[pattern]
        if not unit > 0:
            raise ValueError("a row's divisor is 0")
        sizes = instance.corners[own] * capacity / unit
        need = (
            instance.traffic[period][~side][:, side].sum() - SLACK * capacity.sum()
        ) / unit - sizes @ from_open
        part = need + 1 - np.ceil(need)
        signs = 1 - 2 * from_open
        on_open = signs * (np.floor(signs * sizes) + np.minimum(1.0, signs * sizes % 1 / part))
        at, segments = (np.arange(self._segments.shape[2]) >= own[:, None]).nonzero()
        return Row(
            np.r_[self._open[links, period], self._segments[links[at], period, segments]],
            np.r_[on_open, UNIT * capacity[at] / (unit * part)],
            float(np.ceil(need) + on_open @ from_open),
            cutsets.simple_origin(kind, period, values),
        )

    def _remember_sides(self, load: Vector) -> Flags:
        """Remember the sides that little traffic crosses twice, and flag them.

        `load` is by link, over all periods.
        """
        instance = self._instance
        unit = 1e-3 * instance.capacity.mean() * instance.periods
        traffic = instance.traffic.sum(axis=0)
        need = cutsets.Traffic((traffic + traffic.T) / unit, 0 * traffic, np.zeros(len(traffic)))
        for side in cutsets.tight_cuts(instance.graph, load / unit, need, 1e3, SEPARATION.new_sides):
            for each in (side, ~side):
                self._sides[each.tobytes()] = self._sides.pop(each.tobytes(), each)
        self._sides = dict([*self._sides.items()][-SEPARATION.most_sides :])
        return np.array([*self._sides.values()], bool).reshape(-1, len(traffic))

    def separate(self, primal: Vector, part: slice = cutsets.ALL) -> Iterator[Row]:
        yield from self._rules.separate(primal, part)
        yield from self._two_way.separate(primal, part)
        instance = self._instance
        loads = primal[self._segments] * UNIT * instance.capacity[:, None, None]
        beyond = np.cumsum(np.pad(loads, [(0, 0), (0, 0), (0, 1)])[..., ::-1], axis=2)[..., ::-1]
        sides = self._remember_sides(beyond[..., 0].sum(axis=1))
        cut_of, links = self._leaving(sides).nonzero()
        links = links.copy()
        start = np.searchsorted(cut_of, np.arange(len(sides) + 1))
        depth = np.zeros(len(sides))
        recipes = np.zeros((len(sides) + 1, 3), np.int64)
        choices = np.zeros_like(links)
        for period in range(instance.periods)[part]:
            point = Point(
                instance.capacity, instance.corners, primal[self._open[:, period]], beyond[:, period].copy()
            )
            traffic = ((~sides @ instance.traffic[period]) * sides).sum(axis=1)
            _best_recipes(point, Cuts(start, links, traffic), depth, recipes, choices)
            users = np.zeros(len(instance.capacity))
            left = sides.shape[1]
            for cut in np.argsort(-depth / np.sqrt(np.maximum(np.diff(start), 1)))[: 10 * sides.shape[1]]:
                own = slice(start[cut], start[cut + 1])
                nodes = sides[cut].nonzero()[0]
                if (
                    depth[cut] > SEPARATION.least_violation
                    and left > 0
                    and users[links[own]].mean() <= SEPARATION.rows_per_link
                ):
                    users[links[own]] += 1
                    left -= 1
                    corners = 2 * np.abs(choices[own]) + (choices[own] < 0)
                    yield self.derive(
                        ROUNDED, period, tuple(np.r_[recipes[cut, :2], len(nodes), nodes, corners].tolist())
                    )
