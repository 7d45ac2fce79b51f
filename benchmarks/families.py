"""Generators of decomposable models, written as MPS with a .dec file. Tests use them at a tiny size.

usage: python benchmarks/families.py FOLDER [SEED [disguised]]

A disguised model has its rows and columns shuffled and renamed, and its rows negated and rescaled at random.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.spatial.distance import cdist

from kernelkit.arrays import Indices
from lagrange import write_model
from lagrange.linear import LinearModel, ModelBuilder

Relaxed = tuple[LinearModel, Indices]  # a model, and the rows to relax


def done(builder: ModelBuilder, *relaxed: Indices) -> Relaxed:
    return builder.model(), np.concatenate([rows.reshape(-1) for rows in relaxed])


def assignment(rng: Generator, agents: int, jobs: int) -> Relaxed:
    """Type D of Chu and Beasley, "A genetic algorithm for the generalised assignment problem"."""
    weight, builder = rng.integers(1, 101, (agents, jobs)), ModelBuilder()
    x = builder.variables(
        weight.shape, 111 - weight + rng.integers(-10, 11, weight.shape), upper=1, integer=True
    )
    builder.add(once := builder.rows(jobs, 1, 1), x)
    builder.add(builder.rows(agents, upper=np.floor(0.8 * weight.sum(axis=1) / agents))[:, None], x, weight)
    return done(builder, once)


def _sites(
    builder: ModelBuilder, fixed: Indices, costs: Indices, sizes: Indices, room: Indices, whole: bool
) -> tuple:
    """Sites that open to serve clients. Returns their switches, the shares, and the rows that serve each client."""
    opened = builder.variables(len(costs), fixed, upper=1, integer=True)
    shares = builder.variables(costs.shape, costs, upper=1, integer=whole)
    builder.add(served := builder.rows(len(sizes), 1, 1), shares)
    builder.add(builder.constrain((-room, opened), upper=0)[:, None], shares, sizes)
    return opened, shares, served


def bin_packing(rng: Generator, items: int) -> Relaxed:
    """Falkenauer's uniform class, from "A hybrid grouping genetic algorithm for bin packing"."""
    sizes, builder = rng.integers(20, 101, items), ModelBuilder()
    bins = np.ones(int(1.1 * sizes.sum() / 150) + 2)
    return done(builder, _sites(builder, bins, np.zeros((len(bins), items)), sizes, 150 * bins, True)[2])


def facilities(rng: Generator, sites: int, clients: int, single: bool = False) -> Relaxed:
    """After Cornuéjols, Sridharan and Thizy, "A comparison of heuristics and relaxations for the capacitated
    plant location problem"."""
    demand, room, builder = rng.integers(5, 36, clients), rng.uniform(10, 160, sites), ModelBuilder()
    room = np.ceil(room * 3 * demand.sum() / room.sum())
    fixed = np.round(rng.uniform(0, 90, sites) + rng.uniform(100, 110, sites) * np.sqrt(room))
    costs = np.round(10 * cdist(rng.random((sites, 2)), rng.random((clients, 2))) * demand)
    opened, shares, served = _sites(builder, fixed, costs, demand, room, single)
    builder.constrain((1, shares), (-1, opened[:, None]), upper=0)
    builder.add(total := builder.rows(1, lower=demand.sum()), opened, room)
    return done(builder, served, total)


def medians(rng: Generator, nodes: int, count: int) -> Relaxed:
    """After Osman and Christofides, "Capacitated clustering problems by hybrid simulated annealing and tabu search"."""
    places, demand, builder = rng.uniform(0, 100, (nodes, 2)), rng.integers(1, 21, nodes), ModelBuilder()
    room = np.full(nodes, np.ceil(demand.sum() / count / 0.88))
    opened, shares, served = _sites(builder, 0 * room, np.floor(cdist(places, places)), demand, room, True)
    builder.constrain((1, shares), (-1, opened[:, None]), upper=0)
    builder.add(total := builder.rows(1, count, count), opened)
    return done(builder, served, total)


def fixed_charge(rng: Generator, nodes: int, arcs: int, commodities: int) -> Relaxed:
    """Multicommodity design in its strong form. A ring of ample arcs keeps it feasible."""
    tail = np.r_[np.arange(nodes), rng.integers(nodes, size=arcs - nodes)]
    head = (tail + np.r_[np.ones(nodes, int), rng.integers(1, nodes, arcs - nodes)]) % nodes
    source = rng.integers(nodes, size=commodities)
    volume = rng.integers(5, 26, commodities)
    builder = ModelBuilder()
    sink, each = (source + rng.integers(1, nodes, commodities)) % nodes, volume.sum() / nodes
    room = np.r_[np.full(nodes, volume.sum()), np.ceil(rng.uniform(0.5, 2, arcs - nodes) * each)]
    opened = builder.variables(
        arcs, np.round(rng.uniform(20, 60, arcs) * np.sqrt(room * each)), upper=1, integer=True
    )
    flow = builder.variables((arcs, commodities), rng.integers(5, 30, (arcs, 1)))
    supply = (np.eye(nodes)[:, source] - np.eye(nodes)[:, sink]) * volume
    balance = builder.rows(supply.shape, supply, supply)
    builder.add(balance[tail], flow)
    builder.add(balance[head], flow, -1)
    builder.add(builder.constrain((-room, opened), upper=0)[:, None], flow)
    builder.constrain((1, flow), (-np.minimum(volume, room[:, None]), opened[:, None]), upper=0)
    return done(builder, balance)


def lot_sizing(rng: Generator, items: int, periods: int) -> Relaxed:
    """After Trigeiro, Thomas and McClain, "Capacitated lot sizing with setup times"."""
    demand, builder = rng.integers(0, 181, (items, periods)), ModelBuilder()
    demand[:, :4] *= rng.random(demand[:, :4].shape) < 0.75
    setup_time, shape = rng.integers(10, 51, (items, 1)), demand.shape
    make, stock = builder.variables(shape), builder.variables(shape, rng.integers(1, 6, (items, 1)))
    setup = builder.variables(shape, 200 * rng.integers(1, 6, (items, 1)), upper=1, integer=True)
    builder.add(builder.constrain((1, make), (-1, stock), lower=demand, upper=demand)[:, 1:], stock[:, :-1])
    builder.constrain((1, make), (-np.cumsum(demand[:, ::-1], axis=1)[:, ::-1] - 1, setup), upper=0)
    by_lot = (demand + setup_time * (demand > 0)).sum(axis=0)
    machine = builder.rows(periods, upper=max(np.ceil(0.9 * by_lot.mean()), by_lot[0]))
    builder.add(machine, make)
    builder.add(machine, setup, setup_time)
    builder.add(machine, builder.variables(periods, 100), -1)  # overtime
    return done(builder, machine)


def commitment(rng: Generator, units: int, hours: int) -> Relaxed:
    """Generators with ramps, start-up costs and least times up and down, under demand and reserve."""
    most, shape, builder = np.round(rng.uniform(50, 400, (units, 1))), (units, hours), ModelBuilder()
    least, ramp = np.round(most * rng.uniform(0.25, 0.45, (2, units, 1)))
    on = builder.variables(shape, np.round(most * rng.uniform(2, 6, (units, 1))), upper=1, integer=True)
    start = builder.variables(shape, np.round(most * rng.uniform(5, 20, (units, 1))), upper=1, integer=True)
    power = builder.variables(shape, np.round(rng.uniform(15, 45, (units, 1)), 2))
    builder.constrain((1, power), (-most, on), upper=0)
    builder.constrain((1, power), (-least, on), lower=0)
    builder.constrain((1, start[:, 1:]), (-1, on[:, 1:]), (1, on[:, :-1]), lower=0)
    builder.constrain(
        (1, power[:, 1:]), (-1, power[:, :-1]), (-ramp, on[:, 1:]), (-least, start[:, 1:]), upper=0
    )
    builder.constrain(
        (1, power[:, :-1]), (-1, power[:, 1:]), (-ramp - least, on[:, :-1]), (least, on[:, 1:]), upper=0
    )
    for unit, span in enumerate(rng.integers(1, min(hours, 9), units)):
        recent = np.lib.stride_tricks.sliding_window_view(start[unit, 1:], span)
        builder.add(builder.constrain((-1, on[unit, span:]), upper=0)[:, None], recent)
        builder.add(builder.constrain((1, on[unit, :-span]), upper=1)[:, None], recent)
    demand = np.round(
        most.sum() * (0.6 - 0.2 * np.cos(np.arange(hours) * np.pi / 12) + rng.uniform(0, 0.03, hours))
    )
    builder.add(met := builder.rows(hours, demand, demand), power)
    builder.add(reserve := builder.rows(hours, lower=np.round(1.1 * demand)), on, most)
    return done(builder, met, reserve)


MODELS: list[tuple[Callable[..., Relaxed], tuple]] = [
    (assignment, (20, 200)),
    (bin_packing, (200,)),
    (commitment, (100, 48)),
    (facilities, (100, 1000)),
    (facilities, (50, 200, True)),
    (fixed_charge, (20, 230, 200)),
    (lot_sizing, (100, 40)),
    (medians, (150, 15)),
]


def disguised(rng: Generator, model: LinearModel, relaxed: Indices) -> Relaxed:
    """Continuous variables change their units too."""
    rows, columns = rng.permutation(len(model.row_lower)), rng.permutation(len(model.cost))
    model = model.part(rows, columns)
    factors = rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(-2, 2, len(rows))
    units = np.where(model.integer, 1.0, 10 ** rng.uniform(-2, 2, len(columns)))
    row_lower, row_upper = np.sort([model.row_lower * factors, model.row_upper * factors], axis=0)
    matrix = sp.csr_array(sp.diags_array(factors) @ model.matrix @ sp.diags_array(units))
    model = replace(model, cost=model.cost * units, lower=model.lower / units, upper=model.upper / units)
    return replace(model, matrix=matrix, row_lower=row_lower, row_upper=row_upper), np.argsort(rows)[relaxed]


def write(stem: Path, model: LinearModel, relaxed: Indices) -> None:
    write_model(f"{stem}.mps.gz", model, relaxed)


def write_all(
    models: list[tuple[Callable[..., Relaxed], tuple]], folder: str, seed: str = "0", disguise: str = ""
) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for family, sizes in models:
        rng, size = np.random.default_rng(int(seed)), "x".join(map(str, sizes)).replace("xTrue", "-single")
        made = family(rng, *sizes)
        write(
            Path(folder, f"{family.__name__.replace('_', '-')}-{size}"),
            *(disguised(rng, *made) if disguise else made),
        )


if __name__ == "__main__":
    write_all(MODELS, *sys.argv[1:])
