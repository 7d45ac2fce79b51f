"""The cost of one DF iteration on one thread, master included.

usage: python benchmarks/iteration.py passes SOURCE [PERIODS...]   against numpy.subtract, and memory
       python benchmarks/iteration.py blocks SOURCE                node LPs against fast blocks
"""

import sys
import timeit
import tracemalloc
from typing import Any

import numpy as np

import netdesign


def seconds_per_iteration(instance: netdesign.Instance, first: int, last: int, **options: Any) -> float:
    """The history has an entry every few iterations, and one at the end."""
    history = netdesign.lower_bound(
        instance, max_iterations=last, time_limit=np.inf, tolerance=0, **options
    ).history
    start, end = [moment for moment in history if moment.iterations <= first][-1], history[-1]
    return (end.seconds - start.seconds) / (end.iterations - start.iterations)


def passes(instance: Any) -> str:
    size = len(instance.graph.links) * len(instance.demands) * instance.periods
    left, right, out = np.random.default_rng(0).random((3, size))
    before = timeit.repeat(lambda: np.subtract(left, right, out=out), number=1, repeat=30)
    iteration = seconds_per_iteration(instance, 50, 250, threads=1)
    subtract = np.median(
        before + timeit.repeat(lambda: np.subtract(left, right, out=out), number=1, repeat=30)
    )
    tracemalloc.start()
    netdesign.lower_bound(instance, max_iterations=8, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    figures = (1e3 * iteration, iteration / subtract, 1e9 * iteration / size, peak / size)
    return f"| {instance.periods} | {size:,} | {' | '.join(f'{figure:.1f}' for figure in figures)} |"


def main(mode: str, source: str, *periods: str) -> None:
    if mode == "blocks":
        instance = netdesign.read(source)
        slow, fast = (
            seconds_per_iteration(instance, 2, last, threads=1, blocks=kind)
            for kind, last in (("lp", 8), ("fast", 300))
        )
        print(f"node LPs {1e3 * slow:.0f} ms, fast blocks {1e3 * fast:.2f} ms: ratio {slow / fast:.0f}")
        return
    print("| periods | links x demands x periods | ms | passes | ns per entry | bytes allocated per entry |")
    print("|---:|---:|---:|---:|---:|---:|")
    for instance in [netdesign.generate(source, periods=int(count)) for count in periods] or [
        netdesign.read(source)
    ]:
        print(passes(instance), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
