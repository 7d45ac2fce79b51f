"""What it costs to change a batch's solution: proved penalties for the tree, and estimates for the heuristics."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from kernelkit.arrays import Indices, Vector, signed
from kernelkit.decorators import inlined, tight
from lagrange.interfaces import Penalties, Query
from lagrange.mip.oracles.batch import Batch
from lagrange.mip.oracles.batch_kernels import BatchState, Variables, switch_of
from lagrange.mip.oracles.kind import BlockWork, SearchingSolver
from lagrange.mip.oracles.probing import probe


@inlined
def _note(variables: Variables, out: Penalties, count: int, j: int, found: tuple[float, float, float]) -> int:
    """List a variable's value and its rises down and up, in the model's terms. Return the new count."""
    value, down, up = found
    out.columns[count] = variables.column[j]
    out.values[count] = variables.sign[j] * value
    out.down[count] = down if variables.sign[j] > 0 else up
    out.up[count] = up if variables.sign[j] > 0 else down
    return count + 1


@tight
def list_penalties(state: BatchState, rises: Vector, out: Penalties) -> int:
    """List the penalties of the free switches, and with `rises` those of the free integers. Return their number."""
    variables = state.variables
    blocks = state.blocks
    work = state.work
    count = 0
    for block in range(len(blocks.leader)):
        leader = blocks.leader[block]
        switch = switch_of(work, block)
        gain = -np.inf  # the most that the block saves by running
        if switch >= 0 and blocks.may_run[block]:
            gain = -(blocks.bound[leader] + work.costs[switch_of(work, leader)])
        runs = gain > 0 or not blocks.may_rest[block]
        to_rest = gain if blocks.may_rest[block] else np.inf
        for at in range(work.starts[block], blocks.live_end[block] if len(rises) else 0):
            j = signed(blocks.live[at])
            if not (variables.integer[j] and work.lower[j] < work.upper[j]):
                continue
            like = j + work.starts[leader] - work.starts[block]
            x = work.x[like]
            rise = rises[like]
            down = np.inf if x == work.lower[j] else rise if x == work.upper[j] else 0.0
            up = np.inf if x == work.upper[j] else rise if x == work.lower[j] else 0.0
            if not runs:
                count = _note(variables, out, count, j, (0.0, np.inf, (up if x == 0 else 0.0) - gain))
            else:
                count = _note(variables, out, count, j, (x, min(down, to_rest) if x > 0 else down, up))
        if blocks.may_run[block] and blocks.may_rest[block]:
            count = _note(
                variables, out, count, switch, (1.0, gain, np.inf) if runs else (0.0, np.inf, -gain)
            )
    return count


class PenalisingBatch(Batch):
    def _gains(self) -> Vector:
        """Return the most that each block saves by running."""
        leader = self._blocks.leader
        return -(self._blocks.bound[leader] + self._work.costs[self._work.starts[-1] + leader])

    @cached_property
    def _find_rises(self) -> Callable[[BlockWork, Vector], None] | None:
        """The kind's penalty function, if it has one and the blocks have integers."""
        kind = self._parts[0].kind
        solver = self._by_kind
        if kind is None or solver is None or not self._variables.integer[: self._work.starts[-1]].any():
            return None
        if kind.penalties is None:
            return (
                None
                if isinstance(solver, SearchingSolver)
                else partial(probe, solver, self._variables.integer)
            )
        return kind.penalties([part.description for part in self._parts])

    @cached_property
    def _sizes(self) -> Indices:
        return np.diff(self._work.starts)

    @cached_property
    def _listed(self) -> Penalties:
        size = self._variables.integer.sum()
        return Penalties(np.zeros(size, np.int64), *np.zeros((3, size)))

    def solve_with_rises(self, query: Query) -> Vector | None:
        """Solve every block that may run, and return what it costs each integer to leave its bound there.

        The vector is empty if the kind cannot tell. Return None unless all solutions are exact.
        """
        work = self._work
        blocks = self._blocks
        if (
            not self._minimise(query, every=True)
            or ((blocks.bound < blocks.value) & (blocks.value < np.inf)).any()
        ):
            return None
        if self._find_rises is None:
            return np.zeros(0)
        rises = np.zeros(work.starts[-1])
        is_solved = ~work.unsolved & (blocks.value < np.inf)
        self._find_rises(work._replace(unsolved=is_solved), rises)
        rises[~is_solved.repeat(self._sizes)] = 0.0  # A kind may write to the others too.
        return rises

    def penalties(self, query: Query) -> Penalties:
        """Return the penalties of the switches, and of the integers for which the kind has any.

        They hold on top of any bound at the query's multipliers, since they are given only for exact solutions.
        """
        rises = self.solve_with_rises(query) if self._switched or self._find_rises is not None else None
        if rises is None:
            return Penalties.joined([])
        count = list_penalties(self.state, rises, self._listed)
        return Penalties(*(array[:count].copy() for array in self._listed))

    def least_when_running(self, query: Query) -> tuple[Indices, Vector]:
        """Return the switches' columns, and a bound on each block's value without its switch's."""
        self._minimise(query, every=True)
        return self._variables.column[self._work.starts[-1] :], self._blocks.bound[self._blocks.leader]

    def estimated_reduced_costs(self, query: Query) -> tuple[Indices, Vector, Vector]:
        """The model's columns; an estimate of what each costs to raise a step from 0; and to lower again.

        It is the reduced cost within the block, as far as the kind gives its row's price, and the switch's.
        """
        work = self._work
        leader = self._blocks.leader
        inner = self._work.starts[-1]
        self._minimise(query, every=True)
        reduced = np.zeros(len(work.x))
        for block, part in enumerate(self._parts):
            if part.weights is not None and self._blocks.may_run[block]:
                reduced[self._span(block)] = (
                    work.costs[self._span(leader[block])] + work.prices[leader[block]] * part.weights
                )
        widths = self._variables.upper - self._variables.lower
        steps = np.where(self._variables.integer | np.isinf(widths), 1.0, widths)
        up = np.maximum(reduced, 0) * steps
        down = np.maximum(-reduced, 0) * steps
        if self._switched:
            up[inner:] = np.maximum(-self._gains(), 0)
            down[inner:] = np.maximum(self._gains(), 0)
            up[:inner] += np.repeat(up[inner:], np.diff(work.starts))
        return self._variables.column, up, down
