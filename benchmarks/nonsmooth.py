"""Oracle calls of each method of `bundle.minimize`, and the default's time outside the oracle.

usage: python benchmarks/nonsmooth.py

The problems are generated: Goffin's, one on the Hilbert matrix, and Held-Karp duals of random cities.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import hilbert
from scipy.spatial.distance import cdist

import bundle
import lagrange

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from held_karp import OneTree

Oracle = Callable[[np.ndarray], tuple[float, np.ndarray]]
BUDGET = 2000


def held_karp(size: int) -> tuple[Oracle, np.ndarray]:
    cities = np.random.default_rng(0).random((size, 2))
    block = OneTree(cdist(cities, cities))

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        answer = block.solve(lagrange.Query(x, x[:0], lagrange.Clock()))
        return 2 * x.sum() - answer.value, 2.0 - answer.activity

    return oracle, np.zeros(size)


def problems() -> dict[str, tuple[Oracle, np.ndarray]]:
    matrix = hilbert(50)
    return {
        "Goffin, 50": (
            lambda x: (50 * x.max() - x.sum(), 50.0 * (np.arange(50) == x.argmax()) - 1),
            np.arange(50) - 24.5,
        ),
        "L1 Hilbert, 50": (lambda x: (np.abs(matrix @ x).sum(), np.sign(matrix @ x) @ matrix), np.ones(50)),
        "Held-Karp, 100": held_karp(100),
        "Held-Karp, 300": held_karp(300),
    }


def run(oracle: Oracle, start: np.ndarray, spread: float = 1.0, **keywords: Any) -> tuple[np.ndarray, float]:
    """The values in the order seen, and the milliseconds per call outside the oracle.

    Each coordinate gets another unit, by a factor of up to `spread` either way.
    """
    values, inside, units = [], [0.0], spread ** np.random.default_rng(0).uniform(-1, 1, len(start))

    def timed(x: np.ndarray) -> tuple[float, np.ndarray]:
        began = time.perf_counter()
        value, subgradient = oracle(x * units)
        values.append(value)
        inside[0] += time.perf_counter() - began
        return value, subgradient * units

    began = time.perf_counter()
    bundle.minimize(timed, start / units, tol=1e-7, max_evaluations=BUDGET, **keywords)
    return np.array(values), 1e3 * (time.perf_counter() - began - inside[0]) / len(values)


if __name__ == "__main__":
    others = ["in other units", "doubly stabilised", "level", "level, given the optimum", "volume"]
    print(f"| problem, dimension | ms per call | bundle | {' | '.join(others)} |\n|---|" + "---:|" * 7)
    run(*held_karp(20))  # loads the kernels
    for name, problem in problems().items():
        ours, overhead = run(*problem)
        choices: list[dict[str, Any]] = [
            {"spread": 100.0},
            {"method": "doubly-stabilised"},
            {"method": "level"},
            {"method": "level", "limit": ours.min()},
            {"method": "volume"},
        ]
        goal = ours.min() + 1e-6 * max(1, abs(ours.min()))
        calls = [
            str(np.argmax(seen <= goal) + 1) if seen.min() <= goal else f"over {len(seen)}"
            for seen in [ours, *(run(*problem, **keywords)[0] for keywords in choices)]
        ]
        print(f"| {name} | {overhead:.2f} | {' | '.join(calls)} |", flush=True)
