"""Scripts for test_mpi.py to start under mpirun."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import lagrange
import netdesign
from lagrange.parallel.launcher import launched_rank
from subproblems.expansion import relaxation as expansion
from subproblems.routing.relaxation import relaxation

sys.path.insert(0, str(Path(__file__).parents[2]))
from benchmarks import families, scenarios

INSTANCE = netdesign.generate("sndlib/polska", periods=2)


def values():
    built = []

    def recording(k, build):
        return lambda: built.append(k) or build()

    routing = relaxation(INSTANCE, "df-fast")
    point = routing.start(None, lagrange.Clock()) + np.random.default_rng(0).normal(size=np.size(routing.rhs))
    # At the start itself paths tie, and the order of a sum would choose the subgradient.
    routing = replace(routing, start=point)
    growing = expansion.relaxation(
        netdesign.generate("sndlib/polska", "expansion", periods=1, module_share=3)
    )
    found = {
        "at a point": lagrange.evaluate(
            replace(routing, blocks=[recording(*pair) for pair in enumerate(routing.blocks)]), point
        ),
        "aggregated": lagrange.solve(routing, max_iterations=12).bound,
        "disaggregated": lagrange.solve(routing, max_iterations=6, groups=5).bound,
        "one block": lagrange.solve(
            replace(routing, blocks=routing.blocks[:1], reads=None), max_iterations=3
        ).bound,
    }
    with_rows = lagrange.solve(growing, max_iterations=130)
    assert with_rows.multipliers.rows
    found["rows agree"] = lagrange.evaluate(growing, with_rows.multipliers) / with_rows.bound
    found["two stages"], found["detected"] = two_stages(), detected()
    found["restricted"], found["in a domain"] = restricted(), in_a_domain()
    if launched_rank() == 0:
        print(json.dumps(found | {"built": len(built)}))


def restricted():
    """The bounds under a restriction, of one that leaves no solution, and after both."""
    rows = [[3, 4, 0, 0], [0, 0, 5, 3], [1, 0, 1, 0], [0, 1, 0, 1]]
    split = lagrange.relax_matrices(
        [-5, -6, -7, -4], rows, -np.inf, [6, 7, 1, 1], [2, 3], upper=1, integer=True
    )
    with lagrange.Bounder(split._split.relaxation(), lagrange.Settings(tolerance=1e-10)) as bounder:
        saved, bounds = bounder.state(), []
        for columns in ([0], [2, 3], []):
            bounder.restrict(columns, lower=1)
            while bounder.step():
                pass
            bounds.append(bounder.bound)
            bounder.restore(saved)
    assert np.allclose(bounds, [-9, np.inf, -13])
    return bounds[0]


def two_stages():
    """By copies, each rank building its own scenarios; and by the LPs, in a tree."""
    bound = scenarios.capacities(2, 2, 1, 6).solve(heuristic=False, tolerance=1e-9).bound
    return bound + scenarios.servers(3, 8, 5).solve(branch=True, gap=0).objective


def detected():
    model, _ = families.assignment(np.random.default_rng(0), 4, 25)
    split = lagrange.relax_matrices(
        model.cost, model.matrix, model.row_lower, model.row_upper, upper=1, integer=True
    )
    return split.solve(branch=True, heuristic=False).bound


def in_a_domain():
    """A free variable in two relaxed rows, with one group and with each block's own."""
    rows = [[3, 4, 0, 0, 0], [0, 0, 5, 3, 0], [1, 0, 1, 0, 1], [0, 1, 0, 1, -1]]
    split = lagrange.relax_matrices(
        [-5, -6, -7, -4, 1],
        rows,
        -np.inf,
        [6, 7, 0.5, 1],
        [2, 3],
        lower=[0] * 4 + [-np.inf],
        upper=[1] * 4 + [np.inf],
        integer=[1] * 4 + [0],
    )
    one, each = (split.solve(heuristic=False, groups=groups, incremental=True).bound for groups in (1, 2))
    assert np.isclose(one, each)
    return one


def failing(place):
    def fail(*_):
        if launched_rank() == 1:
            raise RuntimeError(f"trouble in {place}")

    def heuristic(search):
        while True:
            yield fail()

    routing = relaxation(INSTANCE, "af-fast")
    if place == "loading":
        fail()
    blocks = (
        [lambda build=build: fail() or build() for build in routing.blocks]
        if place == "a block"
        else routing.blocks
    )
    lagrange.solve(replace(routing, blocks=blocks), [heuristic], time_limit=1000)


def halves():
    from mpi4py import MPI

    own = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)
    result = netdesign.lower_bound(INSTANCE, communicator=own, max_iterations=3 + MPI.COMM_WORLD.rank % 2)
    counts = MPI.COMM_WORLD.gather(result.iterations)
    if counts:
        print(counts)


globals()[sys.argv[1]](*sys.argv[2:])
