"""Times our bound until it is within 0.1% of its last value, against HiGHS's LP. Each gets one thread.

usage: python benchmarks/bound_race.py SECONDS FOLDER [PART OF A NAME...]     for the models with a .dec file
"""

import sys
import time

from race import models

import lagrange
from lagrange.cli import amount
from lagrange.linear import Ending, Solver
from lagrange.mip.read.from_files import decomposed
from lagrange.model_files import read_model

NEAR = 1e-3


def main(seconds: str, folder: str, *wanted: str) -> None:
    print("| model | bound | within 0.1% after, s | LP | HiGHS's seconds | ratio |\n|---|" + "---:|" * 5)
    for name, path, dec in models(folder, list(wanted)):
        named = read_model(path)
        ours = decomposed(named, path, dec).solve(heuristic=False, time_limit=float(seconds), threads=1)
        near = min(at.seconds for at in ours.history if abs(at.bound - ours.bound) <= NEAR * abs(ours.bound))
        began, peer = time.perf_counter(), Solver(named.model.relaxed()).solve(lagrange.Clock(float(seconds)))
        spent, over = time.perf_counter() - began, "over " * (peer.ending is Ending.STOPPED)
        cells = [
            name,
            amount(ours.bound),
            f"{near:.2f}",
            amount(-peer.bound if named.maximize else peer.bound),
        ]
        print(f"| {' | '.join(cells)} | {over}{spent:.2f} | {over}{spent / near:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
