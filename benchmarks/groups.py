"""What separate models in the master cost and save, on every model in a folder that has a .dec file.

usage: python benchmarks/groups.py SECONDS FOLDER [PART OF A NAME...]

Each cell has the evaluations and the seconds until the bound is within 1e-4 of the best that any run finds.
The last column is Clarabel's time for the master at that point over our mean time per step, with a group per block.
"""

import sys
import time
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp
from race import models
from threadpoolctl import threadpool_limits

import lagrange
from bundle import ProximalBundle

NEAR = 1e-4
EACH = 10**9
RUNS: dict[str, dict[str, Any]] = {
    "default": {"groups": "auto"},
    "one group": {"groups": 1},
    "one per block": {"groups": EACH},
}


def climb(
    decomposition: lagrange.Decomposition, seconds: float, goal: float = np.inf, **settings: Any
) -> tuple[lagrange.Bounder, float, float]:
    """Returns the seconds too, and those of them outside the start and the blocks."""
    clock = lagrange.Clock(seconds)
    chosen = lagrange.Settings(threads=1, target=goal, **settings)
    with lagrange.Bounder(decomposition._split.relaxation(), chosen, clock=clock) as bounder:
        began = clock.elapsed
        while bounder.step() and not clock.expired:
            pass
    return bounder, clock.elapsed, clock.elapsed - began - bounder._dual.blocks.spent


def by_clarabel(method: ProximalBundle) -> float:
    """The seconds for the master as it stands, without the bounds on the multipliers."""
    state, size = method.state(), len(method.centre)
    held = state["component"] >= 0
    parts = np.unique(state["component"][held], return_inverse=True)[1]
    levels = sp.csr_array((-np.ones(len(parts)), (np.arange(len(parts)), parts)))
    rows = sp.csc_matrix(sp.hstack([sp.csr_array(state["x_cuts"])[held], levels]))
    is_level, settings = np.arange(rows.shape[1]) >= size, clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, began = False, 1, time.perf_counter()
    curvature, cone = sp.csc_matrix(sp.diags(~is_level / method.t)), clarabel.NonnegativeConeT(len(parts))
    clarabel.DefaultSolver(curvature, 1.0 * is_level, rows, state["errors"][held], [cone], settings).solve()
    return time.perf_counter() - began


def main(seconds: str, folder: str, *wanted: str) -> None:
    print(f"| model | {' | '.join(RUNS)} | Clarabel |\n|---|" + "---:|" * (len(RUNS) + 1))
    for name, path, dec in models(folder, list(wanted)):
        decomposition, cells = lagrange.relax_files(path, dec), [name]
        best = max(climb(decomposition, float(seconds), groups=groups)[0].bound for groups in ("auto", EACH))
        goal = best - NEAR * abs(best)
        for settings in RUNS.values():
            tries = [climb(decomposition, float(seconds), goal, **settings)]
            tries += [
                climb(decomposition, float(seconds), goal, **settings) for _ in range(4 * (tries[0][1] < 1))
            ]
            bounder, spent, in_master = sorted(tries, key=lambda run: run[1])[len(tries) // 2]
            cells.append("over " * (bounder.bound < goal) + f"{bounder.iterations}, {spent:.3f} s")
            if settings == {"groups": EACH} and isinstance(bounder._method, ProximalBundle):
                ratio = by_clarabel(bounder._method) * bounder.iterations / in_master
        print(f"| {' | '.join(cells)} | {ratio:.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
