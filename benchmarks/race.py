"""`lagrange solve` against HiGHS on every model in a folder that has a .dec file. Each gets one thread.

usage: python benchmarks/race.py SECONDS FOLDER [PART OF A NAME...]
       python benchmarks/race.py bound SECONDS FOLDER [PART OF A NAME...]

The second form times our bound until it is within 0.1% of its last value, against HiGHS's LP.
"""

import math
import statistics
import sys
import time
from pathlib import Path

import lagrange
from lagrange.cli import amount, percent
from lagrange.linear import Ending, Solver
from lagrange.mip.read.from_files import decomposed
from lagrange.model_files import read_model
from lagrange.result import relative_gap

NEAR = 1e-3


def models(folder: str, wanted: list[str]) -> list[tuple[str, Path, Path]]:
    paths = [
        path for pattern in ("*.mps", "*.lp", "*.mps.gz", "*.lp.gz") for path in Path(folder).glob(pattern)
    ]
    named = [(Path(path.name.removesuffix(".gz")).stem, path) for path in sorted(paths)]
    found = [(name, path, path.with_name(f"{name}.dec")) for name, path in named]
    return [row for row in found if row[2].exists() and any(part in row[0] for part in wanted or [""])]


def gaps(seconds: str, folder: str, *wanted: str) -> None:
    """No solution, or no bound, counts as a gap of 100% in the mean."""
    print(
        "| model | cost | bound | gap | nodes | proved by | first solution, s | HiGHS's cost | bound | gap |\n|---|"
        + "---:|" * 9
    )
    both = []
    for name, path, dec in models(folder, list(wanted)):
        named = read_model(path)
        ours = decomposed(named, path, dec).solve(time_limit=float(seconds), threads=1, branch=True)
        peer, sign = Solver(named.model).solve(lagrange.Clock(float(seconds))), -1 if named.maximize else 1
        first = min(
            (moment.seconds for moment in ours.history if math.isfinite(moment.cost)), default=math.nan
        )
        both.append((ours.gap, relative_gap(peer.bound, peer.objective)))
        cells = [name, amount(ours.objective), amount(ours.bound), percent(ours.gap)]
        cells += [f"{ours.nodes:,}", ours.bound_source, f"{first:.1f}"]
        cells += [amount(sign * peer.objective), amount(sign * peer.bound), percent(both[-1][1])]
        print(f"| {' | '.join(cells)} |", flush=True)
    means = [
        statistics.mean(1 if gap is None else min(gap, 1) for gap in column)
        for column in zip(*both, strict=True)
    ]
    print(f"| mean | | | {means[0]:.2%} | | | | | | {means[1]:.2%} |" if both else "no model has a .dec file")


def bounds(seconds: str, folder: str, *wanted: str) -> None:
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
    bounds(*sys.argv[2:]) if sys.argv[1] == "bound" else gaps(*sys.argv[1:])
