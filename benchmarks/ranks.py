"""Two MPI ranks against one, at one thread each, as the median of three runs.

usage: python benchmarks/ranks.py iteration SOURCE [PERIODS]   routing's iteration, and a prediction for more ranks
       python benchmarks/ranks.py nodes MODEL DEC              nodes per second, in 30 s
       python benchmarks/ranks.py scenarios [SMPS]             scenario LPs and MIPs per second, until the proof
       python benchmarks/ranks.py copies [SMPS]                scenario MIPs per second, in 20 s of the Lagrangian bound
       python benchmarks/ranks.py bound SOURCE                 scenarios: two ranks in 40 s, and one in 60 s
       python benchmarks/ranks.py message                      sends 2.2 GiB, once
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
from lagrange.mip.benders.recourse import Recourse
from lagrange.mip.oracles.general import GeneralBlock
from lagrange.parallel import team_of
from lagrange.stochastic.copies import relaxation as by_copies
from lagrange.stochastic.evaluation import Evaluator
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
    result = lagrange.relax_files(model, dec).solve(branch=True, time_limit=30, threads=1, concurrent="none")
    return {"rate": result.nodes / result.seconds, "in the tree": result.time_use.tree / result.seconds}


def _counting(*methods: tuple[Any, str]) -> list[Any]:
    """The list grows by one for each call that begins before the time is up. A call's last argument is the clock."""
    calls: list[Any] = []

    def counted(own: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *given: calls.extend([own] * (not given[-1].expired)) or own(*given)

    for owner, name in methods:
        setattr(owner, name, counted(getattr(owner, name)))
    return calls


def _program(path: str) -> lagrange.TwoStage:
    return lagrange.relax_files(path) if path else next(iter(RACED.values()))()


def scenarios(path: str = "") -> Found:
    solves = _counting((Recourse, "_cut"), (Evaluator, "_solve"))
    result = _program(path).solve(branch=True, time_limit=60, threads=1)
    with team_of() as team:
        return {"rate": team.table(len(solves)).sum() / result.seconds, "seconds": result.seconds}


def copies(path: str = "") -> Found:
    solves = _counting((GeneralBlock, "minimise"))
    whole = by_copies(_program(path)._program)
    result = lagrange.solve(whole, groups="auto", threads=1, time_limit=20)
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
    each.__name__: each for each in (iteration, nodes, scenarios, copies, bound, message)
} | {"network": prediction.network}


def launch(ranks: int, *arguments: str) -> Found:
    launcher = which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
    return json.loads(
        subprocess.check_output([launcher, "-n", str(ranks), sys.executable, __file__, "measure", *arguments])
    )


def rates(*arguments: str) -> tuple[float, float]:
    """The runs alternate, since a machine's speed drifts."""
    pairs = []
    for _ in range(3):
        pairs.append([launch(ranks, *arguments) for ranks in (1, 2)])
        print(*({name: round(value, 2) for name, value in run.items()} for run in pairs[-1]), flush=True)
    one, two = (median(run["rate"] for run in runs) for runs in zip(*pairs, strict=True))
    print(f"per second: one rank {one:.1f}, two {two:.1f}; speed-up {two / one:.2f}")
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
