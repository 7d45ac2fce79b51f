"""Penalties for a kind that has none of its own: solve each block again with one integer moved off its bound."""

from collections.abc import Callable

import numpy as np

from kernelkit.arrays import Flags, Vector
from lagrange.mip.oracles.kind import BlockWork


def probe(solve: Callable[[BlockWork], None], is_integer: Flags, work: BlockWork, rises: Vector) -> None:
    """Write the rises, as `BlockKind.penalties` describes them. Each call of the solver probes all blocks at once.

    A solver that ignores a bound gives a smaller rise, which still holds.
    """
    end = work.starts[-1]
    firsts = work.starts[:-1]
    costs = work.costs[:end]
    at_lower = work.x[:end] == work.lower[:end]
    at_upper = work.x[:end] == work.upper[:end]
    places = (is_integer[:end] & (at_lower != at_upper)).nonzero()[0]
    blocks = np.searchsorted(work.starts, places, "right") - 1
    places = places[work.unsolved[blocks]]
    blocks = blocks[work.unsolved[blocks]]
    turns = np.arange(len(places)) - np.searchsorted(blocks, blocks)
    least = np.add.reduceat(costs * work.x[:end], firsts)
    trial = BlockWork(*(array.copy() for array in work))
    for turn in range(turns.max(initial=-1) + 1):
        at = places[turns == turn]
        probed = blocks[turns == turn]
        trial.lower[at] += at_lower[at]
        trial.upper[at] -= at_upper[at]
        trial.unsolved[:] = False
        trial.unsolved[probed] = True
        solve(trial)
        rise = np.add.reduceat(costs * trial.x[:end], firsts)[probed] - least[probed]
        rises[at] = np.where(trial.unsolved[probed], 0.0, np.maximum(rise, 0.0))
        trial.lower[at] = work.lower[at]
        trial.upper[at] = work.upper[at]
