"""Convex models: `lagrange.relax` against cvxpy's solve of the whole, and an iteration's growth with the blocks.

usage: python benchmarks/convex.py SECONDS [NAME...]
       python benchmarks/convex.py growth

All get one thread. The peer is Clarabel; or with integers SCIP, if pyscipopt is installed, and without its NLP solver,
which crashes on these models. Times include cvxpy's.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import lagrange
from lagrange.cli import amount, percent

Model = tuple[Any, list[Any]]  # a problem, and the constraints to relax


def warehouses(sites: int, clients: int, seed: int = 0) -> Model:
    """Open warehouses of limited room. The cost of serving a client grows with the square of the share."""
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((clients, 2)), axis=2)
    demands = rng.integers(5, 36, clients)
    rooms = rng.uniform(2, 6, sites) * demands.sum() / sites
    opened = cp.Variable(sites, boolean=True)
    shares = cp.Variable((sites, clients), nonneg=True)
    served = cp.sum(shares, axis=0) == 1
    service = cp.multiply(distances * demands, shares + 2 * cp.square(shares))
    cost = (rng.uniform(5, 15, sites) * np.sqrt(rooms)) @ opened + cp.sum(service)
    own = [shares <= opened[:, None], shares @ demands <= cp.multiply(rooms, opened)]
    return cp.Problem(cp.Minimize(cost), [served, *own]), [served]


def generators(units: int, hours: int, seed: int = 0) -> Model:
    """Commit generators with quadratic fuel costs, start-up costs, and four hours up or down at least."""
    rng = np.random.default_rng(seed)
    most = rng.uniform(50, 500, (units, 1))
    load = most.sum() * (0.55 + 0.25 * np.sin(np.arange(hours) * np.pi / 12))
    on, started, stopped = (cp.Variable((units, hours), boolean=True) for _ in range(3))
    output = cp.Variable((units, hours))
    window = np.triu(np.tril(np.ones((hours, hours)), 3))
    balance = cp.sum(output, axis=0) == load
    own = [
        output >= cp.multiply(0.4 * most, on),
        output <= cp.multiply(most, on),
        cp.diff(on, axis=1) == (started - stopped)[:, 1:],
        started @ window <= on,
        stopped @ window <= 1 - on,
    ]
    fuel = cp.multiply(rng.uniform(10, 30, (units, 1)), output) + cp.multiply(8 / most, cp.square(output))
    cost = cp.sum(fuel) + cp.sum(cp.multiply(most * rng.uniform(2, 9, (units, 1)), on + 3 * started))
    return cp.Problem(cp.Minimize(cost), [balance, *own]), [balance]


def bandwidth(flows: int, links: int, seed: int = 0) -> Model:
    """Share the links of a network among flows in proportional fairness. Each flow crosses five links."""
    rng = np.random.default_rng(seed)
    crossings = rng.integers(0, links, 5 * flows), np.arange(5 * flows) // 5
    routes = sp.csr_array((np.ones(5 * flows), crossings), (links, flows))
    rates = cp.Variable(flows)
    capacity = routes @ rates <= rng.uniform(1, 4, links) * 5 * flows / links
    return cp.Problem(cp.Maximize(rng.integers(1, 5, flows) @ cp.log(rates)), [capacity]), [capacity]


def portfolios(count: int, assets: int, seed: int = 0) -> Model:
    """Let funds, each within a limit on its risk, share what the market can supply of each asset."""
    rng = np.random.default_rng(seed)
    exposures = rng.normal(0, 0.1, (assets, 10))
    holdings = cp.Variable((count, assets), nonneg=True)
    supply = cp.sum(holdings, axis=0) <= rng.uniform(0.5, 3, assets) * count / assets
    own = [
        cp.norm(holdings @ exposures, axis=1) <= rng.uniform(0.02, 0.1, count),
        cp.sum(holdings, axis=1) <= 1,
    ]
    return cp.Problem(cp.Maximize(cp.sum(holdings @ rng.uniform(0, 0.1, assets))), [supply, *own]), [supply]


RACED: dict[str, Callable[[], Model]] = {
    "warehouses 40x150": partial(warehouses, 40, 150),
    "generators 80x36": partial(generators, 80, 36),
    "bandwidth 10,000 flows": partial(bandwidth, 10_000, 800),
    "portfolios 60x80": partial(portfolios, 60, 80),
}
GROWN: dict[str, Callable[[int], Model]] = {
    "warehouses": lambda factor: warehouses(40 * factor, 150),
    "generators": lambda factor: generators(80 * factor, 36),
    "bandwidth": lambda factor: bandwidth(10_000 * factor, 800),
    "portfolios": lambda factor: portfolios(20 * factor, 80),
}


def _peer(problem: Any, seconds: float) -> list[str]:
    """Return its objective, its gap and its seconds."""
    began = time.perf_counter()
    gap = 0.0
    try:
        if problem.is_mixed_integer():
            problem.solve(cp.SCIP, scip_params={"limits/time": seconds, "nlp/disable": True})
            search = problem.solver_stats.extra_stats["model"]
            gap = abs(search.getPrimalbound() - search.getDualbound()) / abs(problem.value)
        else:
            problem.solve(cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return ["none", "", f"{time.perf_counter() - began:.1f}"]
    return [amount(problem.value), percent(gap), f"{time.perf_counter() - began:.1f}"]


def race(seconds: float, models: dict[str, Callable[[], Model]]) -> None:
    print("| model | objective | gap | seconds | bound from | the peer's objective | gap | seconds |")
    print("|---|---:|---:|---:|---|---:|---:|---:|")
    for name, make in models.items():
        lagrange.relax(*make()).solve(time_limit=1, branch=True, threads=1)  # It loads the kernels.
        model = make()
        began = time.perf_counter()
        ours = lagrange.relax(*model).solve(time_limit=seconds, branch=True, threads=1)
        cells = [name, amount(ours.objective), percent(ours.gap), f"{time.perf_counter() - began:.1f}"]
        print(f"| {' | '.join([*cells, ours.bound_source, *_peer(make()[0], seconds)])} |", flush=True)


def _iteration(model: Model) -> float:
    """Return the seconds of one of the dual's iterations after the tenth."""
    relaxation = lagrange.relax(*model)._convex_split.relaxation()
    bounder = lagrange.Bounder(relaxation, lagrange.Settings(threads=1, time_limit=600))
    moments = []
    for _ in range(30):
        bounder.step()
        moments.append(time.perf_counter())
    return float(np.median(np.diff(moments[10:])))


def growth(models: dict[str, Callable[[int], Model]]) -> None:
    print("| model | ms an iteration | with ten times the blocks | ratio |\n|---|---:|---:|---:|")
    for name, make in models.items():
        few, many = (_iteration(make(factor)) for factor in (1, 10))
        print(f"| {name} | {1e3 * few:.2f} | {1e3 * many:.2f} | {many / few:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "growth":
        growth(GROWN)
    else:
        race(
            float(sys.argv[1]),
            {name: make for name, make in RACED.items() if name.split()[0] in sys.argv[2:]} or RACED,
        )
