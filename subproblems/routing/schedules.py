"""In which periods a switch is open: a recursion with two states, closed and open.

A switch is a link, with its pair if it has one. `fixed` holds what it costs to be open in a period, by [period, closed
or open before]. It counts as closed before the first period, whose cost allows for links that exist.
"""

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange import Penalties
from netmodel.routing import RoutingInstance
from subproblems.routing.layout import open_columns

CLOSED = 0
OPEN = 1


class Schedules:
    """What the switches of some links cost, and which states they may take. All arrays are by link first."""

    def __init__(self, instance: RoutingInstance, links: Indices) -> None:
        rules = instance.link_rules
        leaders = np.minimum(links, rules.pair[links])
        self.columns = open_columns(instance)[leaders]
        """The switches' entries of the primal vector, by period."""
        self.fixed = _fixed_costs(instance, leaders)
        may_close = np.broadcast_to(~rules.required, instance.usable.shape)
        self._by_the_rules = np.ascontiguousarray(np.stack([may_close, instance.usable]).T[leaders])
        self.allowed = self._by_the_rules.copy()
        """By [link, period, state]: the rules allow it, and so does the tree's node."""

    def restrict(self, lower: Vector, upper: Vector) -> None:
        self.allowed[..., CLOSED] = self._by_the_rules[..., CLOSED] & (lower[self.columns] <= 0)
        self.allowed[..., OPEN] = self._by_the_rules[..., OPEN] & (upper[self.columns] >= 1)

    def penalties(self, cost_if_open: Vector) -> Penalties:
        """Return what it would cost each switch to leave its cheapest schedule, in each period."""
        through = _costs_through(self.fixed, cost_if_open, self.allowed)
        to_close, to_open = (through - through.min(axis=0)).reshape(2, -1)
        return Penalties(self.columns.T.reshape(-1), 1.0 * (to_close > to_open), to_close, to_open)


def _fixed_costs(instance: RoutingInstance, leaders: Indices) -> Vector:
    """Return `fixed` for each of these switches. What no budget could pay for is infinite."""
    rules = instance.link_rules
    opening = np.where(instance.affordable, instance.opening_costs, np.inf)
    opening[0] += rules.with_pair(instance.maintain_cost * rules.existing)
    keeping = np.broadcast_to(rules.with_pair(instance.maintain_cost), opening.shape)
    return np.ascontiguousarray(np.stack([opening, keeping]).T[leaders])


@tight
def cheapest_schedule(
    fixed: Vector, cost_if_open: Vector, allowed: Flags, was_open: Flags, is_open: Vector
) -> float:
    """Choose the periods in which one switch is open; fill `is_open` and return the cost."""
    closed = 0.0
    opened = np.inf
    for period in range(len(cost_if_open)):
        installed = closed + fixed[period, CLOSED]
        kept = opened + fixed[period, OPEN]
        was_open[period, CLOSED] = opened < closed
        was_open[period, OPEN] = kept < installed
        closed = min(closed, opened) if allowed[period, CLOSED] else np.inf
        opened = min(installed, kept) + cost_if_open[period] if allowed[period, OPEN] else np.inf
    state = opened < closed
    for period in range(len(cost_if_open) - 1, -1, -1):
        is_open[period] = state
        state = was_open[period, int(state)]
    return min(closed, opened)


def _costs_through(fixed: Vector, cost_if_open: Vector, allowed: Flags) -> Vector:
    """Return the cost of the cheapest schedule through each [state, period, switch], found forwards and backwards.

    The arguments have the switch as their first axis.
    """
    install, maintain = fixed.T
    own = np.where(allowed.T, [np.zeros(cost_if_open.T.shape), cost_if_open.T], np.inf)
    before = np.zeros(own.shape)
    after = np.zeros(own.shape)
    before[OPEN, 0] = install[0]
    for period in range(1, own.shape[1]):
        closed, opened = before[:, period - 1] + own[:, period - 1]
        before[CLOSED, period] = np.minimum(closed, opened)
        before[OPEN, period] = np.minimum(closed + install[period], opened + maintain[period])
    for period in range(own.shape[1] - 1, 0, -1):
        closed, opened = after[:, period] + own[:, period]
        after[CLOSED, period - 1] = np.minimum(closed, opened + install[period])
        after[OPEN, period - 1] = np.minimum(closed, opened + maintain[period])
    return before + own + after
