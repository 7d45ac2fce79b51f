"""Parity rows: whole flows cannot fill every link of some cuts, if the balances inside add up to an odd number.

Give each scenario a set of nodes. Its flow across that cut has the parity of its balance inside. On a link
that an even number of these scenarios cross, their flows add up to an even number if they all fill it; on
any other link they do if it has no capacity. So if the balances' total is odd, some link of the first kind
has a unit to spare in one of its scenarios, or some link of the second kind has capacity.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange import Row
from netmodel.scenarios import ScenariosInstance
from subproblems import cutsets
from subproblems.odd_sums import Effort, deepest, entries_of, odd_sums

PARITY = cutsets.OWN + 1  # its values are node * scenarios + scenario, for each node in a scenario's set
EFFORT = Effort(group=1000, visits=2, most_parts=1000)


class ParityRows:
    """Derives and separates parity rows, from one equation modulo 2 for each node and scenario."""

    def __init__(self, instance: ScenariosInstance) -> None:
        scenarios = len(instance.balances)
        links = len(instance.cost)
        self._odd = instance.balances.T.reshape(-1) % 2
        self._crossed = sp.kron(abs(instance.graph.incidence()), sp.eye_array(scenarios), "csr")
        self._on_link = sp.kron(sp.eye_array(links), np.ones((scenarios, 1)), "csr")
        self._equations = sp.hstack([self._crossed @ self._on_link, self._crossed], format="csr")

    def _left_sides(self, chosen: Any) -> Any:
        """`chosen` is by [row, equation]. A link's capacity covers its spare units, which are then left out."""
        crossed = _modulo_2(chosen @ self._crossed)
        odd = _modulo_2(crossed @ self._on_link)
        spare = crossed - crossed.multiply(odd @ self._on_link.T)
        return sp.hstack([odd, spare], format="csr")

    def derive(self, members: cutsets.Origin) -> Row:
        chosen = np.bincount(members, minlength=len(self._odd))
        if chosen @ self._odd % 2 == 0:
            raise ValueError("a parity row's balances add up to an even number")
        return _row(entries_of(self._left_sides(sp.csr_array(chosen[None])), 0), members)

    def separate(self, primal: Vector, most: int, rng: np.random.Generator, part: slice) -> Iterator[Row]:
        chosen = odd_sums(
            self._equations, np.zeros(len(self._odd)), self._odd == 1, primal, EFFORT, rng, part
        )
        sides = self._left_sides(chosen)
        for line in islice(deepest(sides, 1.0, primal), len(range(most)[part])):
            yield _row(entries_of(sides, line), entries_of(chosen, line))


def _modulo_2(matrix: Any) -> Any:
    matrix.data %= 2
    matrix.eliminate_zeros()
    return matrix


def _row(columns: Indices, members: cutsets.Origin | Indices) -> Row:
    return Row(np.sort(columns), np.ones(len(columns)), 1.0, cutsets.simple_origin(PARITY, 0, members))
