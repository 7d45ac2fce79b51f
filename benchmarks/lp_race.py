"""How much sooner the Lagrangian bound reaches an LP's value than HiGHS solves that LP. One thread each.

usage: python benchmarks/lp_race.py SOURCE...      routing: the printed DF, by interior point
       python benchmarks/lp_race.py FILE.dow...    fixed charge: the strong LP, to within 0.1%
"""

import sys
from pathlib import Path

import numpy as np

import lagrange
import netdesign
from lagrange.linear import LinearModel, ModelBuilder, Solver
from subproblems.routing.compact import routing_model
from subproblems.routing.layout import Layout

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import fixed_charge

HIGHS_LIMIT = 60.0
LONG_DUAL = 15.0  # seconds; where HiGHS does not finish, our own bound after so long stands in for the LP


def timed_lp(model: LinearModel, **options: object) -> tuple[float, float]:
    solver, clock = Solver(model.relaxed(), **options), lagrange.Clock(HIGHS_LIMIT)
    return solver.solve(clock).bound, clock.elapsed


def strong_model(network: fixed_charge.Network) -> LinearModel:
    (tail, head, unit_cost, capacity, fixed_cost), volume = network.arcs.T, network.demands[:, 2]
    builder, supply = ModelBuilder(), np.asarray(fixed_charge.relaxation(network).rhs)
    opened = builder.variables(len(tail), fixed_cost, upper=1)
    flow = builder.variables((len(tail), len(volume)), unit_cost[:, None])
    builder.constrain((1, flow), (-np.minimum(volume, capacity[:, None]), opened[:, None]), upper=0)
    builder.add(builder.constrain((-capacity, opened), upper=0)[:, None], flow)
    conservation = builder.rows(supply.shape, supply, supply)
    builder.add(conservation[tail], flow)
    builder.add(conservation[head], flow, -1)
    return builder.model()


def race(source: str) -> str:
    if source.endswith(".dow"):
        network = fixed_charge.read(source)
        value, theirs = timed_lp(strong_model(network))
        relaxation = fixed_charge.relaxation(network)
        dual = (
            value if np.isfinite(value) else lagrange.solve(relaxation, time_limit=LONG_DUAL, threads=1).bound
        )
        ours = lagrange.solve(relaxation, threads=1, target=0.999 * dual)
        bound, seconds = ours.bound, ours.seconds
    else:
        instance = netdesign.read(source)
        value, theirs = timed_lp(
            routing_model(Layout(instance, "df", prices_hops=False)).model, solver="ipm", run_crossover="off"
        )
        result = netdesign.lower_bound(instance, threads=1, target=value if np.isfinite(value) else np.inf)
        bound, seconds = result.lower_bound, result.seconds
    solved = f"{value:,.1f}" if np.isfinite(value) else "unfinished"
    ratio = f"{'' if np.isfinite(value) else 'over '}{theirs / seconds:.0f}"
    return f"| {Path(source).stem} | {solved} | {theirs:.2f} | {bound:,.1f} | {seconds:.3f} | {ratio} |"


if __name__ == "__main__":
    print("| instance | LP | HiGHS, s | our bound | ours, s | ratio |\n|---|---:|---:|---:|---:|---:|")
    for name in sys.argv[1:]:
        print(race(name), flush=True)
