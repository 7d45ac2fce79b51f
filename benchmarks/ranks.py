"""Two MPI ranks against one, at one thread each, as the median of three runs.

usage: python benchmarks/ranks.py iteration SOURCE [PERIODS]   routing's iteration, and a prediction for more ranks
       python benchmarks/ranks.py nodes MODEL DEC              nodes per second, in 30 s
       python benchmarks/ranks.py scenarios [SMPS]             scenario LPs and MIPs per second, until the proof
       python benchmarks/ranks.py bound SOURCE                 scenarios: two ranks in 40 s, and one in 60 s
       python benchmarks/ranks.py message                      sends 2.2 GiB, once

Each round also runs two single ranks side by side. What they lose is the machine's doing, and limits any speed-up.
"""

import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from shutil import which
from statistics import median
from typing import Any

import numpy as np
import prediction
from scenarios import RACED

import lagrange
import netdesign
from lagrange.models.scenarios.costing import Costing
from lagrange.models.scenarios.recourse import Recourse
from lagrange.parallel import team_of
from subproblems.routing.relaxation import relaxation

Found = dict[str, Any]


def routing(source: str, periods: str = "") -> Any:
    return netdesign.generate(source, periods=int(periods) if periods else None)


def iteration(*source: str) -> Found:
    settings: dict[str, Any] = {"threads": 1, "max_iterations": 400, "time_limit": np.inf, "tolerance": 0}
    history = lagrange.solve(relaxation(routing(*source), "df-fast"), **settings).history
    start, end = [moment for moment in history if moment.iterations <= 100][-1], history[-1]
    return {"rate": (end.iterations - start.iterations) / (end.seconds - start.seconds)}


def nodes(model: str, dec: str) -> Found:
    result = lagrange.relax_files(model, dec).solve(branch=True, time_limit=30, threads=1)
    return {"rate": result.nodes / result.seconds, "in the tree": result.time_use.tree / result.seconds}


def scenarios(path: str = "") -> Found:
    solves = []
    for owner in (Recourse, Costing):
        owner._solve = lambda *given, solve=owner._solve: solves.append(1) or solve(*given)
    program = lagrange.relax_files(path) if path else next(iter(RACED.values()))()
    result = program.solve(branch=True, time_limit=60, threads=1)
    with team_of() as team:
        return {"rate": team.table(len(solves)).sum() / result.seconds, "seconds": result.seconds}


def bound(source: str, seconds: str) -> Found:
    result = netdesign.lower_bound(
        netdesign.generate(source, "scenarios"), time_limit=float(seconds), threads=1
    )
    return {"bound": result.lower_bound}


def message() -> Found:
    with team_of() as team:
        sent = np.arange(int(2.2 * 2**27))
        ways = team.broadcast(None if team.rank else sent), team.gather(sent[: len(sent) * team.rank])[-1]
        return {
            "GiB": sent.nbytes / 2**30,
            "whole": bool(team.table(*((way == sent).all() for way in ways)).all()),
        }


MEASURES: dict[str, Callable[..., Found]] = {
    each.__name__: each for each in (iteration, nodes, scenarios, bound, message)
} | {"network": prediction.network}


def launch(ranks: int, *arguments: str, copies: int = 1) -> Found:
    launcher = which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
    command = [launcher, "-n", str(ranks), sys.executable, __file__, "measure", *arguments]
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(copies)]
    found = [json.loads(job.communicate()[0]) for job in jobs]
    return min(found, key=lambda each: each.get("rate", 0))


def rates(*arguments: str) -> tuple[float, float]:
    rounds = []
    for _ in range(3):
        rounds.append([launch(1, *arguments), launch(2, *arguments), launch(1, *arguments, copies=2)])
        print(*({name: round(value, 2) for name, value in run.items()} for run in rounds[-1]), flush=True)
    one, two, beside = (median(run["rate"] for run in runs) for runs in zip(*rounds, strict=True))
    print(
        f"per second: one rank {one:.1f}, two {two:.1f}; speed-up {two / one:.2f}; side by side {2 * beside / one:.2f}"
    )
    return one, two


def race_to_bound(*arguments: str) -> None:
    for ranks, seconds in ((1, "60"), (2, "40")):
        bounds = [launch(ranks, *arguments, seconds)["bound"] for _ in range(3)]
        print(f"{ranks} in {seconds} s: {median(bounds):,.0f}, of {bounds}", flush=True)


def main(mode: str, *arguments: str) -> None:
    if mode == "measure":
        found = MEASURES[arguments[0]](*arguments[1:])
        with team_of() as team:
            print(json.dumps(found) if team.rank == 0 else "", end="")
    elif mode == "message":
        print(launch(2, mode))
    elif mode == "bound":
        race_to_bound(mode, *arguments)
    else:
        one, two = rates(mode, *arguments)
        if mode == "iteration":
            prediction.show(routing(*arguments), 1 / one, 1 / two, launch(2, "network"))


if __name__ == "__main__":
    main(*sys.argv[1:])
