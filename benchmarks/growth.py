"""How the time to read a model, to recognise its blocks and to take a step grows with ten times the nonzeros.

usage: python benchmarks/growth.py
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import families
import numpy as np

import lagrange

STEPS, REPEATS = 40, 3
SIZES = [
    (families.assignment, (20, 500), (50, 2000)),
    (families.bin_packing, (160,), (510,)),
    (families.commitment, (10, 48), (100, 48)),
    (families.facilities, (50, 200), (100, 1000)),
    (families.fixed_charge, (20, 100, 100), (40, 400, 250)),
    (families.lot_sizing, (100, 40), (1000, 40)),
    (families.medians, (100, 10), (316, 30)),
]


def seconds(stem: Path) -> list[float]:
    moments = [time.perf_counter()]
    decomposition = lagrange.relax_files(f"{stem}.mps.gz", f"{stem}.dec")
    moments.append(time.perf_counter())
    relaxation = replace(decomposition._split.relaxation(), start=None)
    with lagrange.Bounder(relaxation, lagrange.Settings(threads=1)) as bounder:
        bounder.step()  # builds the blocks
        moments.append(time.perf_counter())
        while bounder.iterations <= STEPS and bounder.step():
            pass
        return [*np.diff(moments), (time.perf_counter() - moments[-1]) / (bounder.iterations - 1)]


def main(stem: Path) -> None:
    print("| family | nonzeros | times as many | reading | recognition | an iteration |\n|---|" + "---:|" * 5)
    for family, *sizes in SIZES:
        figures = []
        for size in sizes:
            model, relaxed = family(np.random.default_rng(0), *size)
            families.write(stem, model, relaxed)
            figures.append([model.matrix.nnz, *np.min([seconds(stem) for _ in range(REPEATS)], axis=0)])
        ratios = " | ".join(f"{ratio:.1f}" for ratio in np.divide(figures[1], figures[0]))
        print(f"| {family.__name__.replace('_', ' ')} | {figures[1][0]:,} | {ratios} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "model"))
