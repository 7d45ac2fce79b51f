"""What every kind of block shares: its bounds, reduced costs before it is solved, and the answer after."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Index, Indices, Real, Vector
from kernelkit.decorators import inlined, tight
from lagrange.mip.oracles.kind import BlockWork
from lagrange.tree.ascent.answers import PROVEN, TERMS, UNSOLVED, Answers, append
from lagrange.tree.ascent.state import Exchange

FITS = 1e-9  # relative: so near a bound or a whole number, a kind's solution is taken to be on it
NO_COST = 1e-9  # relative to a reduced cost's terms; less is rounding error, as in an LP solver
TASK = "lagrange.mip.oracles.warm_up:batches"
TREE_TASK = "lagrange.mip.oracles.warm_up:batches_in_a_tree"


class Variables(NamedTuple):
    """The blocks' variables end to end, and after them their switches, if they have any."""

    column: Indices  # in the model
    sign: Vector  # the model's variable is this one times its sign
    own_cost: Vector
    cost: Vector  # with the surcharge
    integer: Flags
    lower: Vector
    upper: Vector
    starts: Indices  # of each variable's entries in the relaxed rows
    rows: Indices
    entries: Vector
    group: Indices  # in the answers
    unbounded: Indices  # those that lack a bound
    least_terms: Vector  # for each of those: the size of a reduced cost that is not rounding error


class Blocks(NamedTuple):
    first_twin: Indices  # the first block that is identical
    is_apart: Flags  # whether identical blocks have a group each, so that only their leaders answer
    leader: Indices  # the first block that is identical, bounds included; only leaders are solved
    may_run: Flags
    may_rest: Flags  # with its switch at 0
    asked: Flags
    value: Vector  # when running, without the switch's cost
    bound: Vector
    live: Indices  # from each block's start: its variables that are not fixed at 0
    live_end: Indices


class BatchState(NamedTuple):
    variables: Variables
    blocks: Blocks
    work: BlockWork


@inlined
def switch_of(work: BlockWork, block: int) -> int:
    """Return the place of a block's switch, or -1."""
    return work.starts[-1] + block if work.starts[-1] < len(work.x) else -1


@inlined
def _narrow_variable(state: BatchState, j: int, index: Indices, lower: Vector, upper: Vector) -> bool:
    """Set a variable's bounds, and say whether the restriction allows 0."""
    variables = state.variables
    least = -np.inf
    most = np.inf
    if index[j] >= 0:
        least = lower[index[j]] if variables.sign[j] > 0 else -upper[index[j]]
        most = upper[index[j]] if variables.sign[j] > 0 else -lower[index[j]]
    state.work.lower[j] = max(variables.lower[j], np.ceil(least) if variables.integer[j] else least)
    state.work.upper[j] = min(variables.upper[j], np.floor(most) if variables.integer[j] else most)
    return least <= 0 <= most


@tight
def _are_alike(state: BatchState, block: int, other: int) -> bool:
    blocks = state.blocks
    work = state.work
    if blocks.may_run[block] != blocks.may_run[other] or blocks.may_rest[block] != blocks.may_rest[other]:
        return False
    shift = work.starts[other] - work.starts[block]
    for j in range(work.starts[block], work.starts[block + 1]):
        if work.lower[j] != work.lower[j + shift] or work.upper[j] != work.upper[j + shift]:
            return False
    return True


@tight
def narrow(state: BatchState, index: Indices, lower: Vector, upper: Vector) -> int:
    """Keep each variable within the bounds at its index, if that is not -1. Return how many are left to price."""
    blocks = state.blocks
    work = state.work
    priced = 0
    for block in range(len(blocks.leader)):
        switch = switch_of(work, block)
        may_run = True
        may_rest = switch >= 0
        end = work.starts[block]
        for j in range(np.uint64(work.starts[block]), np.uint64(work.starts[block + 1])):
            may_rest &= _narrow_variable(state, j, index, lower, upper)
            may_run &= work.lower[j] <= work.upper[j]
            work.costs[j] = 0.0
            blocks.live[end] = j
            end += (work.lower[j] != 0) | (work.upper[j] != 0)
        if switch >= 0:
            may_rest &= _narrow_variable(state, switch, index, lower, upper)
            may_run &= work.lower[switch] <= 1 <= work.upper[switch]
        blocks.live_end[block] = end
        blocks.may_run[block] = may_run
        blocks.may_rest[block] = may_rest
        blocks.bound[block] = np.inf
        leader = blocks.first_twin[block]
        while leader < block and not (blocks.leader[leader] == leader and _are_alike(state, block, leader)):
            leader += 1
        blocks.leader[block] = leader
        priced += (end - work.starts[block]) * (may_run and leader == block)
    return priced


@inlined
def _reduced_cost(variables: Variables, j: Index, multipliers: Vector) -> Real:
    cost = variables.cost[j]
    for k in range(variables.starts[j], variables.starts[j + np.uint64(1)]):
        cost += variables.entries[k] * multipliers[variables.rows[k]]
    return cost


@tight
def price(state: BatchState, multipliers: Vector, every: bool) -> None:
    """Find the reduced costs of the leaders that may run, and ask for their solutions.

    Unless `every`, a block is not asked if its bounds alone show that it cannot repay its switch.
    """
    variables = state.variables
    blocks = state.blocks
    work = state.work
    for block in range(len(blocks.leader)):
        is_asked = blocks.leader[block] == block and blocks.may_run[block]
        if is_asked:
            least = 0.0
            for at in range(np.uint64(work.starts[block]), np.uint64(blocks.live_end[block])):
                j = np.uint64(blocks.live[at])
                cost = _reduced_cost(variables, j, multipliers)
                work.costs[j] = cost
                least += cost * (work.upper[j] if cost < 0 else work.lower[j])
            blocks.bound[block] = least
        switch = switch_of(work, block)
        if switch >= 0:
            work.costs[switch] = _reduced_cost(variables, np.uint64(switch), multipliers)
            if blocks.may_rest[block] and not every and blocks.bound[block] + work.costs[switch] >= 0:
                is_asked = False
        blocks.asked[block] = is_asked
        blocks.value[block] = np.inf
        work.unsolved[block] = is_asked
    for k in range(len(variables.unbounded)):  # Rounding error must not count as a gain without end.
        free = variables.unbounded[k]
        terms = variables.least_terms[k] + abs(variables.cost[free] - variables.own_cost[free])
        for entry in range(variables.starts[free], variables.starts[free + 1]):
            terms += abs(variables.entries[entry] * multipliers[variables.rows[entry]])
        if abs(work.costs[free]) <= NO_COST * terms:
            work.costs[free] = 0.0


@tight
def evaluate(state: BatchState) -> None:
    """Cost the solutions that a kind has given. One that does not fit its bounds is unsolved again."""
    blocks = state.blocks
    work = state.work
    for block in range(len(blocks.asked)):
        if not blocks.asked[block] or work.unsolved[block]:
            continue
        value = 0.0
        fits = True
        for j in range(np.uint64(work.starts[block]), np.uint64(work.starts[block + 1])):
            if work.x[j] != 0 or work.lower[j] > 0 or work.upper[j] < 0:
                x = np.rint(work.x[j]) if state.variables.integer[j] else work.x[j]
                x = min(max(x, work.lower[j]), work.upper[j])
                fits = fits and abs(x - work.x[j]) <= FITS * abs(x)
                value += work.costs[j] * x
                work.x[j] = x
        blocks.value[block] = value
        blocks.bound[block] = value
        work.unsolved[block] = not fits


@inlined
def _list(variables: Variables, answers: Answers, j: int, x: float, cost: float) -> None:
    group = variables.group[j]
    answers.values[group] += cost * x
    append(answers.primal, group, variables.column[j], variables.sign[j] * x)
    for k in range(variables.starts[j], variables.starts[j + 1]):
        append(answers.activity, group, variables.rows[k], variables.entries[k] * x)


@tight
def answer(state: BatchState, answers: Answers) -> None:
    """Set the switches, and add the solutions to the answers. A block without any counts as unsolved."""
    variables = state.variables
    blocks = state.blocks
    work = state.work
    for block in range(len(blocks.leader)):
        leader = blocks.leader[block]
        switch = switch_of(work, block)
        fixed = work.costs[switch_of(work, leader)] if switch >= 0 else 0.0
        at_rest = 0.0 if blocks.may_rest[block] else np.inf
        value = min(at_rest, fixed + blocks.value[leader])
        answers.totals[PROVEN] += min(at_rest, fixed + blocks.bound[leader])
        answers.totals[TERMS] += abs(value)
        answers.totals[UNSOLVED] += work.unsolved[block] or value == np.inf
        if blocks.is_apart[block]:
            group = variables.group[work.starts[block]]
            answers.leaders[group] = variables.group[work.starts[leader]]
            answers.copies[group] = 0.0
            answers.copies[answers.leaders[group]] += 1.0
        if not value < at_rest or (blocks.is_apart[block] and leader != block):
            continue
        shift = work.starts[block] - work.starts[leader]
        for at in range(work.starts[leader], blocks.live_end[leader]):
            j = blocks.live[at]
            if work.x[j] != 0:
                _list(variables, answers, j + shift, work.x[j], work.costs[j])
        if switch >= 0:
            _list(variables, answers, switch, 1.0, fixed)


@tight
def price_with_surcharge(state: BatchState, surcharged: Indices, exchange: Exchange) -> None:
    """The step of a program that comes before the kind's."""
    variables = state.variables
    for j in surcharged:
        variables.cost[j] = (
            variables.own_cost[j] + variables.sign[j] * exchange.surcharge[variables.column[j]]
        )
    price(state, exchange.multipliers, False)


@tight
def evaluate_and_answer(state: BatchState, surcharged: Indices, exchange: Exchange) -> None:
    """The step that comes after it. It has the same arguments, so that its closure needs no other code."""
    evaluate(state)
    answer(state, exchange.answers)
