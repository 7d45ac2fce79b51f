"""How many seconds a unit of counted work takes, and whether a run repeats when the machine is busy.

usage: python benchmarks/counted_work.py UNITS FOLDER     a FOLDER of models, as families.py writes one

Each run has one thread. It is done twice: alone, and beside as many busy processes as the machine has cores.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from race import models

import lagrange
import netdesign

NETWORKS = {
    "routing": "sndlib/germany50",
    "expansion": "sndlib/germany50",
    "loading": "sndlib/nobel-eu",
    "scenarios": "geometric/100-25-5",
}


@contextmanager
def busy_machine() -> Iterator[None]:
    rivals = [
        subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)
    ]
    try:
        yield
    finally:
        for rival in rivals:
            rival.kill()
            rival.wait()


def solves(folder: str) -> Iterator[tuple[str, Callable[..., Any]]]:
    for problem, source in NETWORKS.items():
        yield problem, partial(netdesign.solve, netdesign.generate(source, problem=problem))
    for name, path, dec in models(folder, []):
        yield name, partial(lagrange.relax_files(path, dec).solve, branch=True)


def main(units: str, folder: str) -> None:
    print("| | status | seconds per unit | on a busy machine | same course |\n|---|---|---:|---:|---|")
    for name, solve in solves(folder):
        idle = solve(work_limit=float(units), threads=1)
        with busy_machine():
            busy = solve(work_limit=float(units), threads=1)
        courses = [[(now.iterations, now.bound, now.cost) for now in run.history] for run in (idle, busy)]
        rates = " | ".join(f"{run.seconds / float(units):.2f}" for run in (idle, busy))
        print(f"| {name} | {idle.status} | {rates} | {courses[0] == courses[1]} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
