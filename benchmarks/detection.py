"""The bound from a detected decomposition, on every model in a folder. Each gets one thread.

usage: python benchmarks/detection.py SECONDS FOLDER [PART OF A NAME...]

A model that has a .dec file is disguised first, and its bound is set against the one that the file gives.
"""

import sys
from pathlib import Path

import numpy as np
from families import disguised

import lagrange
from lagrange.cli import amount
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.detect.in_time import DETECTION_SHARE
from lagrange.mip.detect.trial import detected
from lagrange.mip.structure import Names
from lagrange.mip.translation import Translation
from lagrange.model_files import read_model


def main(limit: str, folder: str, *wanted: str) -> None:
    print("| model | detection, s | blocks | LP | bound | with its .dec |\n|---|" + "---:|" * 5)
    seconds, names = float(limit), Names(str, str)
    for path in sorted(path for pattern in ("*.mps*", "*.lp*") for path in Path(folder).glob(pattern)):
        name = Path(path.name.removesuffix(".gz")).stem
        if not any(part in name for part in wanted or [""]):
            continue
        named, given = read_model(path), ""
        model, rows = named.model, named.rows
        if (dec := path.with_name(f"{name}.dec")).exists():
            given = amount(
                lagrange.relax_files(path, dec).solve(heuristic=False, time_limit=seconds, threads=1).bound
            )
            model, rows = disguised(np.random.default_rng(0), model, np.zeros(0, np.int64))[0], []
        found = detected(model, names, rows, lagrange.Clock(DETECTION_SHARE * seconds))
        decomposition = Decomposition(model, found, Translation(names, named.maximize, False))
        bound = decomposition.solve(
            heuristic=False, time_limit=max(seconds - found.seconds, 0), threads=1
        ).bound
        cells = [
            name,
            f"{found.seconds:.1f}",
            str(len(decomposition._parts)),
            amount(-found.lp if named.maximize else found.lp),
        ]
        print(f"| {' | '.join([*cells, amount(bound), given])} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
