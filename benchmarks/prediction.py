"""A model of one routing iteration on R ranks, for `ranks.py`.

    T(R) = slowdown * (blocks(R) + master / R) + fixed + halo(R) / bandwidth + CALLS * latency * log2(R)

`blocks` is the slowest rank's time and `halo` the most bytes that a rank exchanges, both in the partition that the
library would make. `fixed` is an iteration on a tiny instance. `master` is fitted to one rank's time, and `slowdown`
to two ranks'.
"""

import time
import timeit
from typing import Any

import numpy as np

import lagrange
import netdesign
from lagrange.parallel import team_of
from lagrange.parallel.shards import assign
from lagrange.running.stages import STAGES
from subproblems.routing.relaxation import relaxation

CALLS = 4  # small collectives in one iteration
CLUSTER = {"latency": 5e-6, "bandwidth": 12.5e9}  # of the network that is predicted for: 100 Gbit/s
RANKS = (2, 4, 8, 16, 32, 64, 128, 256)


def network() -> dict[str, float]:
    """Between two ranks here."""
    with team_of() as team:
        small, large, other = np.zeros(8), np.ones((2, 1 << 18)), 1 - team.rank
        latency = timeit.timeit(lambda: team.sum(small), number=2000) / 2000
        swaps = timeit.timeit(
            lambda: team.comm.Sendrecv(large[0], other, recvbuf=large[1], source=other), number=200
        )
        return {"latency": latency, "bandwidth": 200 * large[0].nbytes / swaps}


def _block_seconds(whole: lagrange.Relaxation, multipliers: Any) -> Any:
    built = [build() for build in whole.blocks]
    query = lagrange.Query(multipliers, np.zeros(whole.primal_size), lagrange.Clock())
    seconds = np.zeros((9, len(built)))
    for turn in seconds:
        for k, block in enumerate(built):
            began = time.perf_counter()
            block.solve(query)
            turn[k] = time.perf_counter() - began
    return np.median(seconds, axis=0)


def _halo(whole: Any, owner: Any, ranks: int) -> int:
    size = np.size(whole.rhs)
    borrowed, lent = np.zeros((2, ranks), np.int64)
    for rank in range(ranks):
        touched = np.zeros(size, bool)
        for part in (part for block in (owner == rank).nonzero()[0] for part in whole.reads[block]):
            touched[part] = True
        by_holder = np.add.reduceat(touched, np.arange(ranks) * size // ranks, dtype=np.int64)
        by_holder[rank] = 0
        borrowed[rank], lent = by_holder.sum(), lent + by_holder
    return 2 * 8 * int(np.maximum(borrowed, lent).max())


def show(instance: Any, one: float, two: float, here: dict[str, float]) -> None:
    """`one` and `two` are the seconds of an iteration."""
    settings: dict[str, Any] = {"threads": 1, "max_iterations": 250, "tolerance": 0}
    by_node: Any = relaxation(instance, "df-fast")
    multipliers = lagrange.solve(by_node, **settings).multipliers.values
    costs = [(whole, _block_seconds(whole, multipliers)) for whole in (by_node, by_node.finer())]
    tiny = lagrange.solve(
        relaxation(netdesign.generate("sndlib/polska", periods=1), "af-fast"), max_cuts=4, **settings
    )
    fixed = (tiny.seconds - tiny.time_use.start - tiny.time_use.blocks) / tiny.iterations
    master = max(0.0, one - costs[0][1].sum() - fixed)

    def parts(ranks: int, latency: float, bandwidth: float) -> tuple[float, float]:
        whole, seconds = costs[len(by_node.blocks) < STAGES.few_blocks * ranks]
        owner = assign(seconds, ranks, in_order=True)
        exchange = _halo(whole, owner, ranks) / bandwidth + CALLS * latency * np.log2(ranks)
        return np.bincount(owner, seconds).max() + master / ranks, fixed + exchange

    work, rest = parts(2, **here)
    slowdown = max(1.0, (two - rest) / work)
    print(
        f"blocks {1e3 * costs[0][1].sum():.1f} ms, master {1e3 * master:.1f}, fixed {1e3 * fixed:.2f}",
        end=", ",
    )
    print(
        f"slowdown {slowdown:.2f}; here {1e6 * here['latency']:.0f} us and {here['bandwidth'] / 1e9:.1f} GB/s"
    )
    predicted = [
        one / (slowdown * work + rest) for work, rest in (parts(ranks, **CLUSTER) for ranks in RANKS)
    ]
    print(f"| ranks | {' | '.join(map(str, RANKS))} |")
    print(f"| predicted speed-up | {' | '.join(f'{figure:.1f}' for figure in predicted)} |")
