"""Blocks that plan one item's production over time, with a setup for each period in which some is made.

The recursion of Wagner and Whitin, "Dynamic version of the economic lot size model", ignores the limits on lots
and on stock. Its plan is optimal if it keeps them, and otherwise the block goes to HiGHS.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import tight
from lagrange.linear.model import LinearModel
from lagrange.mip.oracles.kind import BlockKind, BlockWork, PerBlock, joined, try_out
from lagrange.mip.oracles.network import Network, as_network
from lagrange.mip.oracles.one_row import WRITTEN


class _Items(NamedTuple):
    """The items' data, by period.

    Variables are counted within their block, and -1 is none. Amounts are in one unit per block.
    """

    make: Indices
    setup: Indices
    stock: Indices  # at the period's end
    demand: Vector  # that earlier deliveries do not cover
    carried: Vector  # of those deliveries, at the period's end
    largest: Vector  # lot
    unit: Vector  # by variable
    periods: PerBlock  # by block


@tight
def _plan(items: _Items, cheapest: Vector, made_in: Indices, work: BlockWork) -> None:
    last = 0
    for block in range(len(work.unsolved)):
        first = last
        last += items.periods[block]
        if not work.unsolved[block]:
            continue
        at = slice(work.starts[block], work.starts[block + 1])
        solved = True
        costs = work.costs[at]
        x = work.x[at]
        unit = items.unit[at]
        lower = work.lower[at]
        upper = work.upper[at]
        for j in range(len(x)):
            x[j] = 0.0
        for t in range(first, last + 1):  # what it costs to serve the periods before t
            cheapest[t] = np.inf if t > first else 0.0
        for t in range(first, last):
            make = items.make[t]
            setup = items.setup[t]
            total = cheapest[t]
            if setup >= 0:
                x[setup] = upper[setup] if costs[setup] < 0 else lower[setup]
                total += costs[setup] * (1 - x[setup])
            if items.demand[t] == 0 and cheapest[t] <= cheapest[t + 1]:
                cheapest[t + 1] = cheapest[t]
                made_in[t] = t
            if make < 0 or upper[make] == 0 or (setup >= 0 and upper[setup] == 0):
                continue
            each = costs[make] / unit[make]
            for until in range(t, last):
                total += each * items.demand[until]
                if total < cheapest[until + 1]:
                    cheapest[until + 1] = total
                    made_in[until] = t
                each += (
                    costs[items.stock[until]] / unit[items.stock[until]]
                    if items.stock[until] >= 0
                    else np.inf
                )
            solved = solved and each >= 0  # else it pays to make more than is ever used
        solved = solved and cheapest[last] < np.inf
        t = last - 1
        lot = 0.0
        source = last
        while solved and t >= first:
            source = made_in[t] if t < source else source
            if items.stock[t] >= 0:
                x[items.stock[t]] = (lot + items.carried[t]) / unit[items.stock[t]]
            lot += items.demand[t]
            if t == source and lot > 0:
                solved = lot <= items.largest[t]
                x[items.make[t]] = lot / unit[items.make[t]]
                lot = 0.0
                if items.setup[t] >= 0:
                    x[items.setup[t]] = 1.0
            t -= 1
        work.unsolved[block] = not solved


def _solver(blocks: Sequence[_Items]) -> Callable[[BlockWork], None]:
    items = joined(blocks)
    return partial(_plan, items, np.zeros(len(items.make) + 1), np.zeros(len(items.make), np.int64))


def _setups(block: LinearModel, rows: Indices, is_flow: Vector) -> tuple[Indices, Vector] | None:
    """Return each variable's setup and limit, if all these rows read  flow <= limit * setup."""
    matrix = block.matrix
    size = len(block.cost)
    if (np.diff(matrix.indptr)[rows] != 2).any():
        return None
    places = matrix.indptr[rows] + np.array([[0], [1]])
    places = np.where(is_flow[matrix.indices[places[0]]], places, places[::-1])
    flow, setup = matrix.indices[places]
    one, other = matrix.data[places]
    sides = np.sort([block.row_lower[rows] / one, block.row_upper[rows] / one], axis=0)
    binary = block.integer[setup] & (block.upper[setup] == 1) & ~is_flow[setup]
    plain = (sides[0] == -np.inf) & (sides[1] == 0) & (other / one < 0) & is_flow[flow] & binary
    if not plain.all() or len(np.unique([flow, setup])) < 2 * len(rows):
        return None
    setup_of = np.full(size, -1)
    limit = np.full(size, np.inf)
    setup_of[flow] = setup
    limit[flow] = -other / one
    return setup_of, limit


def _chain(network: Network) -> tuple[Indices, Indices, Indices] | None:
    """Return the nodes in order, and the arcs that feed and leave each, if they form one line fed from outside."""
    outside = len(network.supply) - 1
    feeds = network.tail == outside
    if (
        max(
            np.bincount(ends).max(initial=0)
            for ends in (network.head[feeds], network.tail[~feeds], network.head[~feeds])
        )
        > 1
    ):
        return None
    make, stock = np.full((2, outside), -1)
    make[network.head[feeds]] = feeds.nonzero()[0]
    stock[network.tail[~feeds]] = (~feeds).nonzero()[0]
    line = np.setdiff1d(np.arange(outside), network.head[~feeds]).tolist()[:1]
    while line and stock[line[-1]] >= 0 and network.head[stock[line[-1]]] != outside:
        line.append(network.head[stock[line[-1]]])
    return (np.array(line), make[line], stock[line]) if len(line) == outside else None


def _recognise(block: LinearModel) -> _Items | None:
    balances = block.row_lower == block.row_upper
    in_some_row = np.bincount(block.matrix.indices, minlength=len(block.cost)) > 0
    if block.lower.any() or balances.sum() < 2 or not in_some_row.all():
        return None
    matrix = block.matrix[balances]
    is_flow = np.bincount(matrix.indices, minlength=len(block.cost)) > 0
    setups = _setups(block, (~balances).nonzero()[0], is_flow)
    if setups is None or (found := as_network(matrix[:, is_flow], block.row_lower[balances])) is None:
        return None
    setup_of, limit = setups
    variable = np.append(is_flow.nonzero()[0], -1)
    for network in (found, found.reversed()):
        chain = _chain(network)
        if chain is None:
            continue
        make = variable[chain[1]]
        stock = variable[chain[2]]
        unit = np.ones(len(block.cost))
        unit[is_flow] = network.unit
        used = np.cumsum(-network.supply[chain[0]])
        needed = np.maximum.accumulate(np.maximum(used, 0))
        if (setup_of[stock[stock >= 0]] < 0).all() and (stock[-1] >= 0 or needed[-1] == used[-1]):
            setup = np.where(make >= 0, setup_of[make], -1)
            largest = (limit * unit)[make] * (1 + WRITTEN)
            return _Items(
                make, setup, stock, np.diff(needed, prepend=0.0), needed - used, largest, unit, len(make)
            )
    return None


def warm_up() -> None:
    none = np.full(1, -1)
    one = np.ones(1)
    try_out(_solver([_Items(none + 1, none, none, one, one, one, one, 1)]))


LOT_SIZING = BlockKind("lot sizing", _recognise, _solver, f"{__name__}:warm_up")
