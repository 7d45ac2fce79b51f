"""Stochastic LPs: against HiGHS on the extensive form, with ten times the scenarios, on ranks, and from samples.

usage: python benchmarks/stochastic_lps.py race [FILE.cor...]      (by default, generated programs)
       python benchmarks/stochastic_lps.py growth [FILE.cor...]    (a file's scenarios are sampled)
       python benchmarks/stochastic_lps.py ranks [FILE.cor...]
       python benchmarks/stochastic_lps.py coverage [FILE.cor...]  (a file must be small enough to solve)

In a race we get all cores, and our time includes reading. HiGHS's simplex method uses one core, and gets the extensive
form ready made. It is stopped at 15 times our time.
"""

import itertools
import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import lagrange
from lagrange.cli import amount
from lagrange.linear import Ending, ModelBuilder, Solver
from lagrange.parallel import team_of
from lagrange.stochastic.multistage.stages import stages_of
from lagrange.stochastic.multistage.tree_form import tree_form
from lagrange.stochastic.programs import StochasticProgram
from lagrange.stochastic.solver import Request
from lagrange.stochastic.two_stage import TwoStageSolver

PATIENCE = 15  # times our seconds, that HiGHS gets
SEEDS = 100


def _matrices(builder: ModelBuilder) -> dict[str, Any]:
    return {name: value for name, value in vars(builder.model()).items() if name != "offset"}


def plants(sites: int, markets: int, count: int) -> lagrange.TwoStage:
    """Build capacity at some sites, and then ship to markets of random demand, or lose the sale."""
    rng = np.random.default_rng(0)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((markets, 2)), axis=2)
    builder = ModelBuilder()
    built = builder.variables(sites, cost=rng.uniform(2, 4, sites))
    shipped = builder.variables((sites, markets), cost=10 * distances)
    lost = builder.variables(markets, cost=rng.uniform(10, 30, markets))
    builder.add(builder.constrain((1, lost), lower=0), shipped)
    builder.add(builder.constrain((-1, built), upper=0)[:, None], shipped)
    core = _matrices(builder)
    means = rng.uniform(10, 50, markets)
    demands = means * rng.lognormal(0, 0.5, (count, markets)) * rng.lognormal(0, 0.2, (count, 1))
    scenarios = [core | {"row_lower": np.r_[demand, np.full(sites, -np.inf)]} for demand in demands]
    return lagrange.relax_scenarios(scenarios, range(sites))


def reservoirs(dams: int, stages: int, branches: int) -> lagrange.Multistage:
    """Run a cascade of dams beside thermal plants. Each stage's rain depends on the last's, so no cuts are shared."""
    rng = np.random.default_rng(0)
    usual_rain = rng.uniform(5, 20, dams)
    shocks = rng.lognormal(0, 0.5, (stages, branches, dams))
    builder = ModelBuilder()
    stored = None
    balances = []
    for stage in range(stages):
        before = stored
        stored = builder.variables(dams, upper=80)
        released = builder.variables(dams, upper=15 * np.arange(1, dams + 1))
        spilt = builder.variables(dams)
        burnt = builder.variables(6, cost=[5, 10, 20, 40, 80, 500], upper=[*[2 * dams**2] * 5, np.inf])
        balances.append(builder.constrain((1, stored), (1, released), (1, spilt), lower=0, upper=0))
        builder.add(balances[-1][1:], released[:-1], -1)
        builder.add(balances[-1][1:], spilt[:-1], -1)
        if before is not None:
            builder.add(balances[-1], before, -1)
        demand = builder.rows(1, lower=dams**2 * (11 + 3 * np.sin(stage)))
        builder.add(demand, released)
        builder.add(demand, burnt)
    core = _matrices(builder)

    def scenario(path: tuple[int, ...]) -> dict[str, Any]:
        sides = np.array([core["row_lower"], core["row_upper"]])
        wetness = np.ones(dams)
        sides[:, balances[0]] = 40 + usual_rain
        for stage, branch in enumerate(path, 1):
            wetness = np.sqrt(wetness) * shocks[stage, branch]
            sides[:, balances[stage]] = usual_rain * wetness
        return core | {"row_lower": sides[0], "row_upper": sides[1]}

    paths = list(itertools.product(range(branches), repeat=stages - 1))
    columns = np.arange(len(core["cost"])).reshape(stages, -1)
    return lagrange.relax_tree([scenario(path) for path in paths], columns[:-1], paths)


Programs = dict[str, Callable[[], StochasticProgram]]
RACED: Programs = {
    "plants 10x30": partial(plants, 10, 30, 2000),
    "plants 20x50": partial(plants, 20, 50, 1000),
    "reservoirs, 8 dams, 7 stages": partial(reservoirs, 8, 7, 4),
}


def _load_kernels() -> None:
    plants(2, 3, 40).solve()


def race(programs: Programs) -> None:
    print("| program | scenarios | cost | bound | seconds | HiGHS's seconds | ratio |\n|---|" + "---:|" * 6)
    ratios = []
    _load_kernels()
    for name, make in programs.items():
        began = time.perf_counter()
        program = make()
        ours = program.solve(time_limit=60, concurrent="none")
        seconds = time.perf_counter() - began
        source = program._source
        peer = Solver(tree_form(stages_of(source.listed._replace(program=source._with_variants))))
        clock = lagrange.Clock(PATIENCE * seconds)
        over = "" if peer.solve(clock).ending is Ending.OPTIMAL else "over "
        ratios.append(clock.elapsed / seconds if ours.status == "optimal" else 0.0)
        cells = [
            name,
            f"{len(program.scenarios):,}",
            amount(ours.objective),
            amount(ours.bound),
            f"{seconds:.2f}",
        ]
        print(f"| {' | '.join(cells)} | {over}{clock.elapsed:.1f} | {over}{ratios[-1]:.1f} |", flush=True)
    print(f"| median | | | | | | {statistics.median(ratios):.1f} |")


def _solve_once(path: str, count: int) -> tuple[float, float]:
    """Return the seconds of a solve with so many scenarios, and the megabytes that it adds to the process."""
    _load_kernels()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    began = time.perf_counter()
    if path:
        listed = lagrange.relax_files(path)._source.sample(count, np.random.default_rng(0))
    else:
        listed = plants(10, 30, count)._source.listed
    settings = lagrange.Settings(time_limit=600, threads=1, concurrent="none")
    assert TwoStageSolver(listed).solve(Request(settings)).result.status == "optimal"
    return time.perf_counter() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


def growth(paths: list[str]) -> None:
    print(
        "| program | seconds with 1,000 | with 10,000 | ratio | MB added with 1,000 | with 10,000 | ratio |"
    )
    print("|---|" + "---:|" * 6)
    for path in paths:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            few, many = (pool.apply(_solve_once, (path, count)) for count in (1000, 10_000))
        cells = [f"{few[k]:.1f} | {many[k]:.1f} | {many[k] / few[k]:.1f}" for k in range(2)]
        print(f"| {Path(path).stem or 'plants 10x30'} | {' | '.join(cells)} |", flush=True)


def _on_these_ranks(path: str) -> None:
    seconds, _ = _solve_once(path, 10_000)
    with team_of() as team:
        if team.rank == 0:
            print(seconds)


def ranks(paths: list[str]) -> None:
    """Each figure is the median of three solves of 10,000 scenarios, with one thread in each rank."""
    print("| program | seconds on one rank | on two | ratio |\n|---|---:|---:|---:|")
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n"]
    for path in paths:
        commands = [
            [*launcher, count, sys.executable, __file__, "on-these-ranks", path] for count in "121212"
        ]
        seconds = [float(subprocess.check_output(command)) for command in commands]
        one, two = statistics.median(seconds[::2]), statistics.median(seconds[1::2])
        print(
            f"| {Path(path).stem or 'plants 10x30'} | {one:.1f} | {two:.1f} | {one / two:.2f} |", flush=True
        )


def coverage(programs: Programs) -> None:
    """Count the seeds whose intervals hold the optimum, with samples of 100 scenarios."""
    print(
        "| program | from the bound's low end to the objective's high end | the bound's | the objective's |"
    )
    print("|---|---:|---:|---:|")
    for name, make in programs.items():
        program = make()
        optimum = program.solve(gap=1e-9).objective
        slack = 1e-9 * abs(optimum)
        covered = np.zeros(3, int)
        for seed in range(SEEDS):
            result = program.solve(samples=100, seed=seed, threads=1)
            bound, objective = result.bound_interval, result.objective_interval
            covered += [
                low - slack <= optimum <= high + slack
                for low, high in ((bound[0], objective[1]), bound, objective)
            ]
        print(f"| {name} | {' | '.join(map(str, covered))} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lagrange.ModelWarning)
    measure, *files = sys.argv[1:]
    given: Programs = {Path(path).stem: partial(lagrange.relax_files, path) for path in files}
    if measure == "race":
        race(given or RACED)
    elif measure == "coverage":
        coverage(given or {"plants 2x3, 500 scenarios": partial(plants, 2, 3, 500)})
    elif measure == "on-these-ranks":
        _on_these_ranks(*files)
    else:
        {"growth": growth, "ranks": ranks}[measure](files or [""])
