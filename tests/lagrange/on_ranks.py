"""Scripts for test_mpi.py to start under mpirun."""

import ctypes
import json
import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import lagrange
import netdesign
from lagrange.parallel import team_of
from lagrange.parallel.launcher import launched_rank
from subproblems.expansion import relaxation as expansion
from subproblems.routing.relaxation import relaxation

sys.path.insert(0, str(Path(__file__).parents[2]))
sys.path.insert(0, str(Path(__file__).parents[1]))
from items import cover

from benchmarks import families, scenarios
from benchmarks import stochastic_lps as lps

INSTANCE = netdesign.generate("sndlib/polska", periods=2)


def team_size():
    with team_of() as team:
        return team.size


def show(found):
    """Every rank must have the same."""
    with team_of() as team:
        assert team.gather(found) == [found] * team.size
    if launched_rank() == 0:
        print(json.dumps(found))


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
        "by link": lagrange.solve(
            replace(routing, blocks=routing.blocks[:1], reads=None, finer=routing.finer), max_iterations=12
        ).bound
        if team_size() > 1
        else lagrange.solve(routing, max_iterations=12).bound,
        "one block": lagrange.solve(
            replace(routing, blocks=routing.blocks[:1], reads=None, finer=None), max_iterations=3
        ).bound,
    }
    junctions = relaxation(INSTANCE, "df-junction")
    near_start = junctions.start(lagrange.Multipliers(point), lagrange.Clock()).values
    near_start = near_start + np.random.default_rng(0).normal(size=len(near_start))
    found["junctions"] = lagrange.solve(replace(junctions, start=near_start), max_iterations=12).bound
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


def stochastic_lps(folder):
    """Every rank gets every scenario's solution. The tree's run goes on from a checkpoint, if there is one."""
    chosen = {"gap": 1e-9, "concurrent": "none", "analyse": True}
    two = lps.plants(4, 8, 100).solve(cvar=(0.8, 0.5), **chosen)
    tree = lps.reservoirs(3, 4, 4).solve(checkpoint=Path(folder, "state"), **chosen)
    sampled = lps.plants(2, 3, 100).solve(samples=50, gap=1e-9)
    figures = [[own.bound, own.objective, own.evpi, len(own.scenario_duals)] for own in (two, tree)]
    show({"figures": [*figures[0], *figures[1], *sampled.bound_interval], "iterations": tree.iterations})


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
    one, each = (split.solve(heuristic=False, groups=groups).bound for groups in (1, 2))
    assert np.isclose(one, each)
    return one


def hard_assignment():
    model, relaxed = families.assignment(np.random.default_rng(0), 5, 40)
    return lagrange.relax_matrices(
        model.cost, model.matrix, model.row_lower, model.row_upper, relaxed, upper=1, integer=True
    )


def nodes_by_rank(solve):
    """The result, and how many nodes each rank has worked on."""
    from lagrange.tree.worker import Worker

    process, seen = Worker._process, []
    Worker._process = lambda worker, node: seen.append(node) or time.sleep(0.002) or process(worker, node)
    result, Worker._process = solve(), process
    with team_of() as team:
        return result, team.gather(len(seen))


def tree(folder, steps=None):
    chosen = {
        "branch": True,
        "heuristic": False,
        "gap": 0,
        "threads": 1,
        "search_steps": steps and int(steps),
    }
    chosen |= {"certificate": Path(folder, "c"), "checkpoint": Path(folder, "state"), "time_limit": 300}
    first = []
    result, shares = nodes_by_rank(lambda: hard_assignment().solve(callback=first.append, **chosen))
    with team_of() as team:
        began_with = team.broadcast(min((now.nodes for now in first if now.nodes), default=0))
    verdict = hard_assignment().verify(Path(folder, "c"))
    found = {"cost": result.objective, "bound": result.bound, "proved": verdict.bound, "nodes": result.nodes}
    show(found | {"shares": shares, "began with": began_with})


def killed(folder):
    """Rank 1 dies once a checkpoint holds open nodes of both ranks."""
    from lagrange.running.resuming import Checkpoints
    from lagrange.tree import worker

    worker.RATES = replace(
        worker.RATES, node=0.01
    )  # Quick nodes would be done before the ranks have traded many.
    save = Checkpoints.save

    def save_and_die(checkpoints):
        save(checkpoints)
        own = checkpoints._best.tree
        ripe = checkpoints._team.table(own is not None and own.nodes > 15 and len(own._open()) > 1).all()
        if ripe and launched_rank() == 1:
            os.kill(os.getpid(), signal.SIGKILL)

    Checkpoints.save = save_and_die
    chosen = {"certificate": Path(folder, "c"), "checkpoint": Path(folder, "state"), "checkpoint_interval": 0}
    hard_assignment().solve(branch=True, heuristic=False, gap=0, threads=1, search_steps=10**6, **chosen)


def repeated():
    """Each rank's machine is erratic in a way of its own."""
    import repeatable

    names = [
        "model",
        "general blocks",
        "L-shaped",
        "nested cuts",
        "samples",
        "convex",
        "routing beside HiGHS",
        "scenarios",
    ]
    show({name: repeatable.twice(name, threads=1) for name in names})


def by_sums(folder):
    from sums import Cover

    cover, path = Cover(5, size=11, most=2), Path(folder, "c")
    result, shares = nodes_by_rank(lambda: cover.solve(certificate=path, threads=1, work_limit=300))
    proved = lagrange.verify(cover.relaxation(), path).bound
    show({"optimum": cover.optimum(), "cost": result.cost, "proved": proved, "shares": shares})


def starts():
    """Bounds of the two problems whose starts the ranks share."""
    found = {}
    for problem, source in (("scenarios", "geometric/20-25-5"), ("loading", "sndlib/polska")):
        instance = netdesign.generate(source, problem)
        result = netdesign.lower_bound(instance, max_iterations=3, time_limit=300)
        proof = result._proof.multipliers
        found[problem] = {"bound": result.lower_bound, "rows": len(proof.rows)}
    show(found)


def failing(place):
    def fail(*_):
        if launched_rank() == 1:
            raise RuntimeError(f"trouble in {place}")

    def heuristic(search):
        while True:
            yield fail()

    routing = replace(relaxation(INSTANCE, "af-fast"), finer=None)
    if place == "loading":
        fail()
    blocks = (
        [lambda build=build: fail() or build() for build in routing.blocks]
        if place.endswith("block")
        else routing.blocks
    )
    lagrange.solve(replace(routing, blocks=blocks), [heuristic], time_limit=1000)


def failing_in_a_master():
    from bundle.method import Method

    def no_memory(*_):
        raise MemoryError("trouble in the master")

    if launched_rank() == 1:
        Method.tell = no_memory
    lagrange.solve(cover(), time_limit=1000)


def failing_in_a_group():
    """The world's rank 0 is in no solve, and waits for the others."""
    from mpi4py import MPI

    def build():
        raise RuntimeError("trouble in a group")

    group = MPI.COMM_WORLD.Split(min(MPI.COMM_WORLD.rank, 1))
    if MPI.COMM_WORLD.rank:
        lagrange.solve(replace(cover(), blocks=[build] * 8), communicator=group)
    MPI.COMM_WORLD.Barrier()


class Cheapest:
    """One of some patterns, each of which uses a few of 50 rows."""

    def __init__(self, rng):
        self.uses, self.costs = 1.0 * (rng.random((15, 50)) < 0.12), 1.0 * rng.integers(1, 4, 15)

    def solve(self, query):
        reduced = self.costs + self.uses @ query.multipliers
        return lagrange.Answer(reduced.min(), self.uses[reduced.argmin()])


def ties():
    """Duals in which a last digit decides the master's next step."""
    bounds = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        blocks = [Cheapest(rng) for _ in range(5)]
        rhs = sum(block.uses[:9].mean(axis=0) for block in blocks)
        relaxation = lagrange.Relaxation(blocks=blocks, rhs=rhs, senses="<")
        bounds.append(lagrange.solve(relaxation, groups=1 + 2 * (seed % 2), tolerance=1e-8).bound)
    show(bounds)


def leaving():
    """Only C's own `exit`, by which MPICH takes leave of its launcher, writes out what C has buffered."""
    from lagrange.cli.process import run_program

    def main():
        libc = ctypes.CDLL(None)
        libc.fdopen.restype = ctypes.c_void_p
        libc.fputs(b"left ", ctypes.c_void_p(libc.fdopen(1, b"w")))
        return team_size() - 2

    run_program(main)


def halves():
    from mpi4py import MPI

    own = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)
    result = netdesign.lower_bound(INSTANCE, communicator=own, max_iterations=3 + MPI.COMM_WORLD.rank % 2)
    counts = MPI.COMM_WORLD.gather(result.iterations)
    if counts:
        print(counts)


globals()[sys.argv[1]](*sys.argv[2:])
