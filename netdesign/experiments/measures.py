"""One run of an experiment, in a process of its own: it reads a job as JSON, and prints its row."""

import json
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import psutil

import netdesign
from kernelkit import progress
from lagrange import Clock, Progress
from lagrange.files import finite_or_none
from lagrange.linear import Solver
from subproblems import nominal_lp
from subproblems.routing.compact import routing_model
from subproblems.routing.layout import Layout

Row = dict[str, Any]

ALLOWANCE = (1.5, 20.0)  # a run has overrun past this multiple of its limit, plus these seconds
CURVE_STEP = 1.15  # the factor in time between the points that are kept of the bound's history


def _curve(history: Sequence[Progress]) -> list[list[float]]:
    """Seconds and bounds: the first, and then the last of each interval on a logarithmic time axis."""
    known = [moment for moment in history if np.isfinite(moment.bound)]
    by_interval = {math.floor(math.log(max(moment.seconds, 1e-6), CURVE_STEP)): moment for moment in known}
    kept = dict.fromkeys([*known[:1], *by_interval.values()])
    return [[float(f"{moment.seconds:.3g}"), float(f"{moment.bound:.7g}")] for moment in kept]


def _row(result: netdesign.Result) -> Row:
    names = ("status", "lower_bound", "bound_source", "start_bound", "cost", "gap", "iterations", "seconds")
    return (
        {name: getattr(result, name) for name in names}
        | {f"after {phase}": cost for phase, cost in result.phases.items()}
        | {"bound_by_time": json.dumps(_curve(result.history), separators=(",", ":"))}
    )


def _solve(instance: Any, options: Row) -> Row:
    return _row(netdesign.solve(instance, **options))


def _bound(instance: Any, options: Row) -> Row:
    result = netdesign.lower_bound(instance, **options)
    proof = result._proof
    return _row(result) | {"multipliers": None if proof is None else len(proof.multipliers.values)}


def _lp(instance: Any, options: Row) -> Row:
    """The printed formulation's size, and its LP value by HiGHS's interior point."""
    model = routing_model(
        Layout(instance, options.get("formulation", "af"), prices_hops=False)
    ).model.relaxed()
    solver = Solver(model, solver="ipm", run_crossover="off")
    clock = Clock(options["time_limit"])
    bound = finite_or_none(solver.solve(clock).bound)
    sizes = {"variables": len(model.cost), "rows": len(model.row_lower)}
    return sizes | {
        "status": "time_limit" if bound is None else "converged",
        "lower_bound": bound,
        "seconds": clock.elapsed,
    }


def _with_nominal_lp(instance: Any, options: Row) -> Row:
    return _solve(instance, options) | {"nominal_lp": nominal_lp(instance).value}


def _fixed_demand(instance: Any, options: Row, worst: bool) -> Row:
    """Every demand at its least; or at the most that its interval and both of its nodes' bounds allow."""
    hybrid: Any = netdesign.generate(instance, uncertainty="hybrid")
    bounds = hybrid.document["uncertainty"]["node_bounds"]
    volumes = [
        min(d["high"], bounds[d["from"]], bounds[d["to"]]) if worst else d["low"]
        for d in hybrid.document["demands"]
    ]
    demands = [
        demand | {"volume": volume}
        for demand, volume in zip(hybrid.document["demands"], volumes, strict=True)
    ]
    return _solve(hybrid.document | {"demands": demands, "uncertainty": {"kind": "nominal"}}, options)


def _rates(instance: Any, options: Row) -> Row:
    result = netdesign.solve(instance, **options)
    rates = netdesign.evaluate(instance, result, seed=options["seed"])
    return _row(result) | {
        "own_routing": float(np.mean(rates.own_routing)),
        "rerouted": float(np.mean(rates.rerouted)),
    }


MEASURES: dict[str, Callable[[Any, Row], Row]] = {
    "solve": _solve,
    "bound": _bound,
    "lp": _lp,
    "with nominal lp": _with_nominal_lp,
    "best case": partial(_fixed_demand, worst=False),
    "worst case": partial(_fixed_demand, worst=True),
    "rates": _rates,
}


def _finish(row: Row) -> None:
    print(json.dumps(row), flush=True)
    os._exit(0)  # an overrunning solver must not hold the process


def _watch(limit: float, peak: list[int]) -> None:
    """Note the peak of memory, and end a run that overruns. Its allowance begins once its kernels are compiled."""
    allowance = ALLOWANCE[0] * limit + ALLOWANCE[1]
    process = psutil.Process()
    parent = os.getppid()
    clock = Clock(allowance)
    compiling = threading.Event()
    progress.listeners.append(lambda _: compiling.set())
    while not clock.expired and os.getppid() == parent:
        peak[0] = max(peak[0], process.memory_info().rss)
        time.sleep(0.02)
        if compiling.is_set():
            compiling.clear()
            clock = Clock(allowance)
    _finish({"status": "overrun", "seconds": clock.elapsed, "memory_mb": peak[0] >> 20})


def main() -> None:
    job = json.load(sys.stdin)
    peak = [0]
    try:
        instance = netdesign.generate(job["source"], job["problem"], **job["recipe"])
        threading.Thread(target=_watch, args=(job["options"]["time_limit"], peak), daemon=True).start()
        row = MEASURES[job["measure"]](instance, job["options"])
    except Exception as error:
        row = {"status": "failed", "error": f"{type(error).__name__}: {error}"}
    _finish(row | {"memory_mb": peak[0] >> 20})


if __name__ == "__main__":
    main()
