"""How soon a second solve is back at the first one's root gap, after each cost has changed by up to 2%.

usage: python benchmarks/second_solve.py SECONDS FOLDER [PART OF A NAME...]

Both solves have one thread and no tree. The first counts until it first had its last gap, and the second includes the
update. The changed model's own gap may be a little wider, so both are also timed to a gap that is a tenth wider.
"""

import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from race import models

import lagrange

CHANGE = 0.02
LEAST_GAP = 1e-4
WIDER = 1.1


def gaps_in_time(
    problem: lagrange.Decomposition, began: float, **settings: float
) -> list[tuple[float, float]]:
    """Return the seconds since `began` and the gap, at each moment of a solve."""
    moments = []

    def note(now: lagrange.Progress | lagrange.ModelResult) -> None:
        moments.append((time.perf_counter() - began, math.inf if now.gap is None else now.gap))

    note(problem.solve(threads=1, callback=note, **settings))
    return moments


def seconds_to(gap: float, moments: list[tuple[float, float]]) -> float:
    return next((seconds for seconds, own in moments if own <= gap), math.inf)


def measure(seconds: float, files: tuple[str, Path, Path]) -> tuple[float, float, float, float]:
    """Return the first solve's gap, the seconds of both solves, and the second's share of the time to a wider gap."""
    lagrange.relax_files(*files[1:]).solve(threads=1, time_limit=0.5)  # It loads the kernels.
    problem = lagrange.relax_files(*files[1:])
    first = gaps_in_time(problem, time.perf_counter(), time_limit=seconds)
    gap = max(first[-1][1], LEAST_GAP)
    cost = problem._translation.signed(1.0) * problem._given.cost
    factors = np.random.default_rng(0).uniform(1 - CHANGE, 1 + CHANGE, len(cost))
    began = time.perf_counter()
    problem.update(cost=cost * factors)
    second = gaps_in_time(problem, began, time_limit=seconds, gap=gap)
    wider = seconds_to(WIDER * gap, second) / seconds_to(WIDER * gap, first)
    return gap, seconds_to(gap, first), seconds_to(gap, second), wider


def main(seconds: str, folder: str, *names: str) -> None:
    found = models(folder, list(names))
    print("| model | root gap | first, s | second, s | share | to a gap a tenth wider |")
    print("|---|---:|---:|---:|---:|---:|")
    shares = []
    with ProcessPoolExecutor(2) as pool:
        measured = pool.map(partial(measure, float(seconds)), found)
        for (name, *_), (gap, first, second, wider) in zip(found, measured, strict=True):
            shares.append((second / first, wider))
            cells = f"{gap:.2%} | {first:.2f} | {second:.2f} | {second / first:.2f} | {wider:.2f}"
            print(f"| {name} | {cells.replace('inf', 'never')} |", flush=True)
    print("| median | | | | {:.2f} | {:.2f} |".format(*np.median(shares, axis=0)))


if __name__ == "__main__":
    main(*sys.argv[1:])
