"""Cut-set rows, and the rounded sums of them that lift the bound above the LP."""

from collections.abc import Iterator

import numpy as np

from bundle.jit import Flags, Vector
from lagrange import Row
from netmodel.scenarios import ScenariosInstance
from subproblems import cutsets
from subproblems.graphs import adjacency
from subproblems.scenarios.flows import grown_sets, starved_sets
import os
P=lambda n,d: float(os.environ.get(n,d))
LARGEST_GROWN = int(P('LG',30))  # nodes in a set that is grown from one node; larger ones come from maximum flows
SLACK = P('SL',0.3)  # cuts with less to spare may be part of a violated sum
KNOWN = 50_000  # rows kept for reuse


class Rows:
    """Derives and separates the rows of the scenarios problem, over the links' capacities."""

    def __init__(self, instance: ScenariosInstance) -> None:
        self._instance, self._arcs, self._rng = instance, adjacency(instance.graph), np.random.default_rng(0)
        self._known: dict[bytes, Row] = {}

    def derive(self, kind: int, tag: int, nodes: cutsets.Origin) -> Row:
        return self._cut(cutsets.side_of(self._instance.graph, nodes))

    def _cut(self, side: Flags) -> Row:
        """The tag is the scenario that needs the most."""
        if (key := np.packbits(side).tobytes()) not in self._known:
            if len(self._known) >= KNOWN:
                self._known.clear()
            links, needs = cutsets.crossing(self._instance.graph, side).nonzero()[0], np.abs(self._instance.balances[:, side].sum(axis=1))
            self._known[key] = Row(links, np.ones(len(links)), float(needs.max()), cutsets.cut_origin(side, int(needs.argmax())))
        return self._known[key]

    def separate(self, capacity: Vector, others: tuple[Row, ...] = (), with_cuts: bool = True) -> Iterator[Row]:
        """Violated cuts, and rounded sums of tight ones and of `others`."""
        instance, size = self._instance, len(self._instance.graph.nodes)
        sides = [side for row in instance.balances for sign in (1.0, -1.0) for side in starved_sets(self._arcs, sign * row, capacity)]
        sides += grown_sets(self._arcs, instance.balances, capacity, LARGEST_GROWN, SLACK)
        cuts = [row for row in {row.origin: row for row in map(self._cut, sides)}.values() if len(row.columns)]
        lack = np.array([(row.lower - capacity[row.columns].sum()) / len(row.columns) ** P('PW',0.5) for row in cuts])
        violated = [cuts[k] for k in np.argsort(-lack)[: min(np.count_nonzero(lack > 1e-4), int(P('NC',1)*size))]]
        yield from violated if with_cuts else ()
        if len(violated) < P('HV',.5) * size or not with_cuts:
            rows = list({row.origin: row for row in (*cuts, *others) if row.origin[0] == cutsets.CUT or len(row.origin) < P('RK',200)}.values())
            for _ in range(int(P('HR',2))):
                yield from cutsets.half_rows(rows, capacity, int(P('NH',.3)*size)+10, self._rng, int(P('PA',15)))
