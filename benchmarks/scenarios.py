"""Integer two-stage programs: `lagrange solve` against HiGHS on the extensive form, and growth with the scenarios.

usage: python benchmarks/scenarios.py SECONDS [FILE.cor...]    (by default, generated programs)
       python benchmarks/scenarios.py growth [FILE.cor...]

We get all cores. HiGHS's search uses one.
"""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import lagrange
from lagrange.cli import amount, percent
from lagrange.linear import LinearModel, ModelBuilder, Solver
from lagrange.mip.benders.program import Program
from lagrange.mip.benders.recourse import Recourse
from lagrange.mip.benders.scenario_lps import CompiledLps
from lagrange.parallel import Team
from lagrange.result import relative_gap


def _matrices(builder: ModelBuilder) -> dict[str, Any]:
    return {name: value for name, value in vars(builder.model()).items() if name != "offset"}


def servers(sites: int, clients: int, count: int) -> lagrange.TwoStage:
    """After Ntaimo and Sen, "The million-variable march for stochastic combinatorial optimization"."""
    rng = np.random.default_rng(0)
    fixed, revenue = rng.integers(40, 81, sites), rng.integers(0, 26, (sites, clients))

    def scenario(present: Any) -> dict[str, Any]:
        builder = ModelBuilder()
        built = builder.variables(sites, cost=fixed, upper=1, integer=True)
        serves = builder.variables((sites, clients), cost=-revenue, upper=1, integer=True)
        room = round(1.5 * revenue.max(axis=0).sum() / sites)
        overflow = builder.variables(sites, cost=1000)
        builder.add(builder.constrain((-room, built), (-1, overflow), upper=0)[:, None], serves, revenue)
        builder.add(builder.rows(clients, present, present), serves)
        return _matrices(builder)

    return lagrange.relax_scenarios(
        [partial(scenario, rng.integers(0, 2, clients)) for _ in range(count)], range(sites)
    )


def capacities(resources: int, tasks: int, periods: int, count: int) -> lagrange.TwoStage:
    """After Ahmed and Garcia, "Dynamic capacity acquisition and assignment under uncertainty"."""
    rng, shape = np.random.default_rng(0), (resources, periods)
    price = rng.uniform(5, 10, shape)
    fixed = rng.uniform(10, 50, shape)
    work = rng.uniform(5, 10, (*shape, tasks))
    penalty = rng.uniform(500, 1000, (periods, tasks))

    def scenario(sizes: Any) -> dict[str, Any]:
        builder = ModelBuilder()
        bought = builder.variables(shape, cost=price)
        buys = builder.variables(shape, cost=fixed, upper=1, integer=True)
        does = builder.variables(work.shape, cost=work, upper=1, integer=True)
        fails = builder.variables(penalty.shape, cost=penalty, upper=1, integer=True)
        builder.constrain((1, bought), (-1, buys), upper=0)
        builder.add((fits := builder.rows(shape, upper=0))[..., None], does, sizes)
        for period in range(periods):
            builder.add(fits[:, period:], bought[:, period, None], -1)
        builder.add(builder.constrain((1, fails), lower=1, upper=1), does)
        return _matrices(builder)

    drawn = [partial(scenario, rng.uniform(0.5, 1.5, penalty.shape)) for _ in range(count)]
    return lagrange.relax_scenarios(drawn, range(2 * resources * periods))


def extensive_form(program: Program) -> LinearModel:
    models = [program.build(k) for k in range(len(program))]
    size = program.size
    chances = program.probabilities

    def joined(name: str, first: Any) -> Any:
        return np.concatenate(
            [first([getattr(m, name)[:size] for m in models], 0), *(getattr(m, name)[size:] for m in models)]
        )

    costs = [chance * model.cost for chance, model in zip(chances, models, strict=True)]
    left = sp.vstack([m.matrix[:, :size] for m in models])
    right = sp.block_diag([m.matrix[:, size:] for m in models])
    return LinearModel(
        np.concatenate([sum(cost[:size] for cost in costs), *(cost[size:] for cost in costs)]),
        sp.hstack([left, right], format="csr"),
        np.concatenate([model.row_lower for model in models]),
        np.concatenate([model.row_upper for model in models]),
        joined("lower", np.max),
        joined("upper", np.min),
        joined("integer", np.any),
        float(chances @ [model.offset for model in models]),
    )


Programs = dict[str, Callable[[], lagrange.TwoStage]]
RACED: Programs = {
    "servers 10x50, 100 scenarios": partial(servers, 10, 50, 100),
    "capacities 3x4x2, 500 scenarios": partial(capacities, 3, 4, 2, 500),
}
GROWN: Programs = {
    f"servers 10x50, {count} scenarios": partial(servers, 10, 50, count) for count in (100, 1000)
}


def race(seconds: float, programs: Programs) -> None:
    print(
        "| program | cost | bound | gap | proved by | seconds | HiGHS's cost | bound | gap |\n|---|"
        + "---:|" * 8
    )
    gaps = []
    for name, make in programs.items():
        ours = (program := make()).solve(time_limit=seconds, branch=True)
        peer = Solver(extensive_form(program._program)).solve(lagrange.Clock(seconds))
        gaps.append(1 if ours.gap is None else ours.gap)
        cells = [
            name,
            amount(ours.objective),
            amount(ours.bound),
            percent(ours.gap),
            ours.bound_source,
            f"{ours.seconds:.0f}",
        ]
        cells += [
            amount(peer.objective),
            amount(peer.bound),
            percent(relative_gap(peer.bound, peer.objective)),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"| mean | | | {statistics.mean(gaps):.2%} | | | | | |")


def _iteration(make: Callable[[], lagrange.TwoStage]) -> tuple[float, float]:
    """The seconds for all scenarios' LPs at one first stage, and the megabytes of a short solve."""
    program, rng = make(), np.random.default_rng(0)
    recourse, seconds = Recourse(CompiledLps(program._program), lambda _: None), []
    for _ in range(8):
        began = time.perf_counter()
        recourse.separate(1.0 * (rng.random(program._program.size) < 0.4), lagrange.Clock(), Team.alone())
        seconds.append(time.perf_counter() - began)
    program.solve(time_limit=10, threads=1, branch=True)
    return statistics.median(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def growth(programs: Programs) -> None:
    print("| program | seconds per iteration | MB |\n|---|---:|---:|")
    for name, make in programs.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes = pool.apply(_iteration, (make,))
        print(f"| {name} | {seconds:.3f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    given: Programs = {Path(path).stem: partial(lagrange.relax_files, path) for path in sys.argv[2:]}
    growth(given or GROWN) if sys.argv[1] == "growth" else race(float(sys.argv[1]), given or RACED)
