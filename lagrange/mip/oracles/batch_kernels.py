"""What every kind of block shares: reduced costs before it is solved, and the answer after."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from kernelkit.decorators import tight
from lagrange.mip.oracles.kind import BlockWork, new_work

FITS = 1e-9  # relative: so near a bound or a whole number, a kind's solution is taken to be on it
TASK = f"{__name__}:warm_up"


class Variables(NamedTuple):
    """The blocks' variables end to end, and after them their switches, if they have any."""

    column: Indices  # in the model
    sign: Vector  # the model's variable is this one times its sign
    cost: Vector
    integer: Flags
    starts: Indices  # of each variable's entries in the relaxed rows
    rows: Indices
    entries: Vector


class Blocks(NamedTuple):
    leader: Indices  # the first block that is identical, bounds included; only leaders are solved
    may_run: Flags
    may_rest: Flags  # with its switch at 0
    value: Vector  # when running, without the switch's cost
    bound: Vector


class Sparse(NamedTuple):
    places: Indices
    values: Vector


@tight
def price(variables: Variables, blocks: Blocks, work: BlockWork, multipliers: Vector) -> None:
    """Find the reduced costs of the leaders that may run, and their least value within the bounds alone."""
    count = len(blocks.leader)
    starts = variables.starts
    rows = variables.rows
    entries = variables.entries
    for block in range(count + 1):
        if block < count and not (blocks.leader[block] == block and blocks.may_run[block]):
            continue
        least = 0.0
        for j in range(
            np.uint64(work.starts[block]), np.uint64(work.starts[block + 1] if block < count else len(work.x))
        ):
            cost = variables.cost[j]
            for k in range(starts[j], starts[j + np.uint64(1)]):
                cost += entries[k] * multipliers[rows[k]]
            work.costs[j] = cost
            least += cost * (work.upper[j] if cost < 0 else work.lower[j])
        if block < count:
            blocks.bound[block] = least


@tight
def evaluate(variables: Variables, blocks: Blocks, work: BlockWork, asked: Flags) -> None:
    """Cost the solutions that a kind has given. One that does not fit its bounds is unsolved again."""
    for block in range(len(asked)):
        if not asked[block] or work.unsolved[block]:
            continue
        value = 0.0
        fits = True
        for j in range(np.uint64(work.starts[block]), np.uint64(work.starts[block + 1])):
            if work.x[j] != 0 or work.lower[j] > 0 or work.upper[j] < 0:
                x = min(
                    max(np.rint(work.x[j]) if variables.integer[j] else work.x[j], work.lower[j]),
                    work.upper[j],
                )
                fits = fits and abs(x - work.x[j]) <= FITS * abs(x)
                value += work.costs[j] * x
                work.x[j] = x
        blocks.value[block] = value
        blocks.bound[block] = value
        work.unsolved[block] = not fits


@tight
def answer(
    variables: Variables, blocks: Blocks, work: BlockWork, primal: Sparse, activity: Sparse
) -> tuple[float, float, int, int]:
    """Set the switches, and list the nonzeros. Returns the value, the bound, and the lengths of the two lists."""
    value = 0.0
    bound = 0.0
    nonzeros = 0
    terms = 0
    switches = work.starts[-1] if work.starts[-1] < len(work.x) else -1
    for block in range(len(blocks.leader)):
        leader = blocks.leader[block]
        fixed = work.costs[switches + leader] if switches >= 0 else 0.0
        at_rest = 0.0 if blocks.may_rest[block] else np.inf
        value += min(at_rest, fixed + blocks.value[leader])
        bound += min(at_rest, fixed + blocks.bound[leader])
        if not fixed + blocks.value[leader] < at_rest:
            continue
        size = work.starts[block + 1] - work.starts[block]
        for place in range(size + (switches >= 0)):
            x = work.x[work.starts[leader] + place] if place < size else 1.0
            if x != 0:
                j = work.starts[block] + place if place < size else switches + block
                primal.places[nonzeros] = variables.column[j]
                primal.values[nonzeros] = variables.sign[j] * x
                nonzeros += 1
                for k in range(variables.starts[j], variables.starts[j + 1]):
                    activity.places[terms] = variables.rows[k]
                    activity.values[terms] = variables.entries[k] * x
                    terms += 1
    return value, bound, nonzeros, terms


def warm_up() -> None:
    one = np.ones(1)
    flag = np.ones(1, bool)
    index = np.zeros(1, np.int64)
    variables = Variables(index, one, one, flag, np.zeros(2, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
    blocks = Blocks(index, flag, flag, np.ones(1), np.ones(1))
    work = new_work([1])
    out = Sparse(index.copy(), np.ones(1))
    price(variables, blocks, work, one)
    evaluate(variables, blocks, work, flag)
    answer(variables, blocks, work, out, out)
