"""Blocks that sleep in place of computing, so that one small machine can play many ranks.

usage: mpirun -n 16 python benchmarks/sleepers.py [SECONDS]

Each of 200 blocks picks one of a few ways to use shared resources, and sleeps for SECONDS (0.01). At each set of
multipliers another tenth of them sleeps 20 times as long. A run ends within 1e-5 of the best bound.
"""

import sys
import time
import zlib
from dataclasses import replace

import numpy as np

import lagrange
from lagrange.parallel import team_of

WAYS, ROWS, SLOWER = 12, 30, 20


class Sleeper:
    def __init__(self, number: int, count: int, seconds: float) -> None:
        rng = np.random.default_rng(number)
        self._use = rng.random((WAYS, ROWS))
        self._cost = ROWS - self._use.sum(axis=1) + rng.random(WAYS)
        self._number, self._count, self._seconds, self.slept = number, count, seconds, 0.0

    def solve(self, query: lagrange.Query) -> lagrange.Answer:
        draw = np.random.default_rng(zlib.crc32(query.multipliers.tobytes())).permutation(self._count)
        seconds = self._seconds * (SLOWER if draw[self._number] < self._count // 10 else 1)
        time.sleep(seconds)
        self.slept += seconds
        values = self._cost + self._use @ query.multipliers
        return lagrange.Answer(
            float(values.min()), self._use[values.argmin()], primal=self._use[values.argmin()]
        )


def relaxation(count: int, seconds: float) -> lagrange.Relaxation:
    blocks = [Sleeper(number, count, seconds) for number in range(count)]
    return lagrange.Relaxation(
        blocks=blocks, rhs=np.linspace(0.42, 0.52, ROWS) * count, senses="<", primal_size=ROWS
    )


def main(seconds: float) -> None:
    target = (1 - 1e-5) * lagrange.solve(relaxation(200, 0.0), groups=200, threads=1).bound
    rows = ["| master | evaluation | iterations | seconds | busy |", "|---|---|---:|---:|---:|"]
    with team_of(threads=1) as team:
        for master, groups in (("aggregated", 1), ("disaggregated", 200)):
            for name, asynchronous in (("lockstep", False), ("default", None)):
                runs = []
                for gap in (0.5, 0.3, 0.7):  # other first steps, so that the three runs differ
                    sleepers = replace(relaxation(200, seconds), start_gap=gap)
                    result = lagrange.solve(
                        sleepers,
                        groups=groups,
                        asynchronous=asynchronous,
                        target=target,
                        threads=1,
                        time_limit=600,
                    )
                    assert result.bound >= target
                    slept = team.table(sum(block.slept for block in sleepers.blocks)).mean()
                    runs.append((result.iterations, result.seconds, slept / result.seconds))
                iterations, wall, busy = np.median(runs, axis=0)
                rows.append(f"| {master} | {name} | {iterations:.0f} | {wall:.1f} | {busy:.0%} |")
        if team.rank == 0:
            print("\n".join(rows))


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0.01)
