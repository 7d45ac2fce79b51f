"""The tree's nodes a second and its time to a proof, against another checkout of this project.

usage: python benchmarks/nodes.py SECONDS FOLDER OTHER [PART OF A NAME...]

OTHER is a folder with the other version's source, such as `git worktree add OTHER 97ffd0b` makes of release 2. The two
take turns on each model that has a .dec file, with one thread and no HiGHS beside them. A figure is the median of three
runs. The tree's seconds are those that the result gives it, so they leave out the root and the heuristics.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from race import models

ROOT = Path(__file__).resolve().parent.parent
REPEATS = 3
RUN = """
import dataclasses, json, sys
import lagrange

settings = {"branch": True, "threads": 1, "time_limit": float(sys.argv[3])}
if any(field.name == "concurrent" for field in dataclasses.fields(lagrange.Settings)):
    settings["concurrent"] = "none"
lagrange.relax_files(*sys.argv[1:3]).solve(**settings | {"time_limit": 1.0})  # This loads the kernels.
result = lagrange.relax_files(*sys.argv[1:3]).solve(**settings)
print(json.dumps([result.nodes, result.time_use.tree, result.seconds, result.gap]))
"""


def run(source: Path, model: Path, dec: Path, seconds: str) -> list[float]:
    """Return the nodes, their rates in the tree and in the run, the seconds, and the gap."""
    command = [sys.executable, "-c", RUN, str(model.resolve()), str(dec.resolve()), seconds]
    environment = os.environ | {"PYTHONPATH": str(source)}
    nodes, in_tree, in_all, gap = json.loads(subprocess.check_output(command, cwd=source, env=environment))
    return [nodes, nodes / max(in_tree, 1e-9), nodes / in_all, in_all, 1.0 if gap is None else gap]


def main(seconds: str, folder: str, other: str, *names: str) -> None:
    print("| model | nodes | a second in the tree | ratio | a second of the run | ratio | seconds | gap |")
    print("|---|---:|---:|---:|---:|---:|---:|---:|")
    for name, model, dec in models(folder, list(names)):
        turns = [
            [run(source, model, dec, seconds) for source in (ROOT, Path(other).resolve())]
            for _ in range(REPEATS)
        ]
        ours, theirs = (map(statistics.median, zip(*runs, strict=True)) for runs in zip(*turns, strict=True))
        nodes, in_tree, in_run, times, gaps = zip(ours, theirs, strict=True)
        cells = [name, "{:,.0f} / {:,.0f}".format(*nodes)]
        for rates in (in_tree, in_run):
            cells += ["{:,.0f} / {:,.0f}".format(*rates), f"{rates[0] / rates[1]:.1f}" if rates[1] else ""]
        cells += ["{:.1f} / {:.1f}".format(*times), "{:.2%} / {:.2%}".format(*gaps)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
