"""When the tree gives a turn to a problem's enumeration, which may close the whole gap at once."""

from typing import Protocol

from kernelkit.arrays import Vector
from lagrange.clock import Clock
from lagrange.interfaces import Search, Solution
from lagrange.tree.parameters import TREE
from lagrange.tree.search_tree import Tree


class Enumeration(Protocol):
    def is_worth_a_try(self, gap: float) -> bool:
        """Whether so wide a gap may leave few enough solutions of the blocks."""

    def solve(
        self, multipliers: Vector, bound: float, cutoff: float, clock: Clock, budget: float
    ) -> tuple[float, Solution | None]:
        """Return a bound on the whole problem, and perhaps a solution. The multipliers prove `bound`."""


class EnumerationTurns:
    """Each turn is twice as long as the last, and waits until the nodes have had their share."""

    def __init__(self, enumeration: Enumeration, tree: Tree, search: Search) -> None:
        self._enumeration = enumeration
        self._tree = tree
        self._search = search
        self._budget = TREE.first_enumeration
        self._spent = 0.0

    @classmethod
    def of(cls, tree: Tree, search: Search) -> "EnumerationTurns | None":
        """Return None if the problem cannot enumerate, or the run wants a certificate, which could not check it."""
        build = tree.narrowing.branching._enumeration
        if build is None or tree.settings.certificate is not None or tree.root.multipliers.rows:
            return None
        return cls(build(), tree, search)

    def is_due(self, cutoff: float, spent_on_nodes: float) -> bool:
        if self._spent + self._budget > TREE.enumeration_share * spent_on_nodes:
            return False
        return self._enumeration.is_worth_a_try(cutoff - self._tree.root.bound)

    def take_turn(self, cutoff: float) -> float:
        """Hand in any solution, and return the bound."""
        clock = self._search.clock
        root = self._tree.root
        began = clock.meter.spent
        bound, solution = self._enumeration.solve(
            root.multipliers.values, root.bound, cutoff, clock, self._budget
        )
        if solution is not None:
            self._search.offer(solution)
        self._spent += clock.meter.spent - began
        self._budget *= 2
        return bound
