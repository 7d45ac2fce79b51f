"""The speed-up of two MPI ranks over one, at one thread each, and a prediction for more.

usage: python benchmarks/ranks.py SOURCE [PERIODS] [--blocks lp]

The model of one iteration on R ranks is

    T(R) = blocks * share(R) + master / R + fixed + halo(R) / bandwidth + calls * latency * log2(R).

`blocks`, `master` and `fixed` are measured on one rank, and `latency` and `bandwidth` on two. The slowest
rank's `share` of the blocks and its `halo` in bytes follow from the partition that the library would make.
"""

import argparse
import json
import subprocess
import sys
import time
import timeit
from pathlib import Path
from shutil import which
from typing import Any

import numpy as np

import lagrange
import netdesign
from lagrange.parallel import launched_rank, team_of
from lagrange.parallel.shards import assign
from subproblems.routing.relaxation import relaxation

CALLS = 6  # small collectives in one iteration


def network_speed() -> dict[str, float]:
    with team_of() as team:
        if team.size == 1:
            return {}
        small, large, other = np.zeros(8), np.ones((2, 1 << 18)), 1 - team.rank
        latency = timeit.timeit(lambda: team.sum(small), number=2000) / 2000
        swap = (
            timeit.timeit(
                lambda: team.comm.Sendrecv(large[0], other, recvbuf=large[1], source=other), number=200
            )
            / 200
        )
        return {"latency": latency, "bandwidth": large[0].nbytes / swap}


def measure(instance: Any, blocks: str) -> dict[str, Any]:
    first, last = (100, 500) if blocks == "fast" else (10, 50)
    settings: dict[str, Any] = {"threads": 1, "max_iterations": last, "time_limit": np.inf, "tolerance": 0}
    result = lagrange.solve(relaxation(instance, f"df-{blocks}"), **settings)
    start, end = [moment for moment in result.history if moment.iterations <= first][-1], result.history[-1]
    found = {
        "seconds": (end.seconds - start.seconds) / (end.iterations - start.iterations),
        "bound": result.bound,
    }
    if speed := network_speed():
        return found | speed
    built = [build() for build in relaxation(instance, f"df-{blocks}").blocks]
    query = lagrange.Query(result.multipliers.values, np.zeros(len(result.primal)), lagrange.Clock())
    costs = np.zeros(len(built))
    for turn in range(6 if blocks == "fast" else 0):
        for k, block in enumerate(built):
            began = time.perf_counter()
            block.solve(query)
            costs[k] += (turn > 0) * (time.perf_counter() - began) / 5
    tiny = lagrange.solve(
        relaxation(netdesign.generate("sndlib/polska", periods=1), "af-fast"), **settings | {"max_cuts": 4}
    )
    return found | {"costs": costs.tolist(), "fixed": tiny.seconds / tiny.iterations}


def predict(instance: Any, one: dict[str, Any], two: dict[str, Any]) -> None:
    whole, costs = relaxation(instance, "df-fast"), np.array(one["costs"])
    master, size = max(0.0, one["seconds"] - costs.sum() - one["fixed"]), np.size(whole.rhs)
    print(
        f"blocks {1e3 * costs.sum():.1f} ms, master {1e3 * master:.1f} ms, fixed {1e3 * one['fixed']:.2f} ms, ",
        end="",
    )
    print(f"latency {1e6 * two['latency']:.1f} us, bandwidth {two['bandwidth'] / 1e9:.1f} GB/s")
    for ranks in (2, 4, 8, 16, 32, 64):
        owner, halo = assign(costs, ranks, in_order=True), 0
        for rank in range(ranks):
            touched = np.zeros(size, bool)
            for part in (part for block in (owner == rank).nonzero()[0] for part in whole.reads[block]):
                touched[part] = True
            touched[rank * size // ranks : (rank + 1) * size // ranks] = False
            halo = max(halo, 2 * 8 * int(touched.sum()))
        exchange = halo / two["bandwidth"] + CALLS * two["latency"] * np.log2(ranks)
        seconds = np.bincount(owner, costs).max() + master / ranks + one["fixed"] + exchange
        print(f"{ranks} ranks: predicted speed-up {one['seconds'] / seconds:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source")
    parser.add_argument("periods", type=int, nargs="?")
    parser.add_argument("--blocks", default="fast")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    instance = netdesign.generate(arguments.source, periods=arguments.periods)
    if arguments.measure:
        found = measure(instance, arguments.blocks)
        if launched_rank() == 0:
            print(json.dumps(found))
        return
    launcher = which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
    one, two = (
        json.loads(subprocess.check_output([launcher, "-n", n, sys.executable, *sys.argv, "--measure"]))
        for n in "12"
    )
    print(f"one rank {1e3 * one['seconds']:.1f} ms, two {1e3 * two['seconds']:.1f} ms: ", end="")
    print(
        f"speed-up {one['seconds'] / two['seconds']:.2f}; "
        f"the bounds differ by {abs(two['bound'] / one['bound'] - 1):.4%}"
    )
    if arguments.blocks == "fast":
        predict(instance, one, two)


if __name__ == "__main__":
    main()
