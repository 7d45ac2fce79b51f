"""Generators of models whose blocks match no special kind, or whose variables link LPs. Tests use them at a tiny size.

usage: python -m benchmarks.general_families FOLDER [SEED [disguised]]
"""

import sys
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.spatial.distance import cdist

from benchmarks.families import Relaxed, done, write_all
from lagrange.linear import ModelBuilder


def colouring(rng: Generator, vertices: int, colours: int) -> Relaxed:
    """Colour a random graph of density 0.5 with as few colours as possible. A block is a colour."""
    one, other = np.triu(rng.random((vertices, vertices)) < 0.5, 1).nonzero()
    builder = ModelBuilder()
    is_used = builder.variables((colours, 1), 1, upper=1, integer=True)
    has_colour = builder.variables((colours, vertices), upper=1, integer=True)
    once = builder.rows(vertices, 1, 1)
    builder.add(once, has_colour)
    builder.constrain((1, has_colour[:, one]), (1, has_colour[:, other]), (-1, is_used), upper=0)
    builder.constrain((1, has_colour), (-1, is_used), upper=0)
    return done(builder, once)


def vector_packing(rng: Generator, items: int, bins: int) -> Relaxed:
    """Pack items of two sizes each, some of which must be kept apart. A block is a bin."""
    sizes = rng.integers(10, 60, (2, items))
    one = rng.integers(items, size=2 * items)
    other = (one + rng.integers(1, items, len(one))) % items
    builder = ModelBuilder()
    is_used = builder.variables(bins, 1, upper=1, integer=True)
    is_in = builder.variables((bins, items), upper=1, integer=True)
    once = builder.rows(items, 1, 1)
    builder.add(once, is_in)
    for size in sizes:
        builder.add(builder.constrain((-130, is_used), upper=0)[:, None], is_in, size)
    builder.constrain((1, is_in[:, one]), (1, is_in[:, other]), upper=1)
    return done(builder, once)


def rostering(rng: Generator, nurses: int, days: int) -> Relaxed:
    """Cover early, late and night shifts under rules on rest and on the load. A block is a nurse."""
    builder = ModelBuilder()
    works = builder.variables((nurses, days, 3), rng.integers(0, 6, (nurses, days, 3)), upper=1, integer=True)
    needed = np.maximum(np.round(nurses * rng.uniform(0.15, 0.27, (days, 3))), 1)
    short = builder.variables(needed.shape, 60)
    cover = builder.constrain((1, short), lower=needed)
    builder.add(cover, works)
    builder.add(builder.rows((nurses, days, 1), upper=1), works)
    builder.constrain((1, works[:, :-1, 2]), (1, works[:, 1:, 0]), (1, works[:, 1:, 1]), upper=1)
    builder.constrain((1, works[:, :-1, 1]), (1, works[:, 1:, 0]), upper=1)
    stretches = sliding_window_view(works, 6, axis=1)
    builder.add(builder.rows((nurses, days - 5, 1, 1), upper=5), stretches)
    lone_days = builder.rows((nurses, days - 2, 1), upper=0)
    for first, sign in ((0, -1), (1, 1), (2, -1)):
        builder.add(lone_days, works[:, first : days - 2 + first], sign)
    builder.add(
        builder.rows((nurses, 1, 1), upper=np.round(days * rng.uniform(0.5, 0.75, (nurses, 1, 1)))), works
    )
    builder.add(builder.rows((nurses, 1), upper=days // 4), works[:, :, 2])
    return done(builder, cover)


def job_shop(rng: Generator, jobs: int, machines: int) -> Relaxed:
    """Minimise the weighted tardiness, with a binary for each operation and starting time. A block is a job."""
    durations = rng.integers(1, 7, (jobs, machines))
    horizon = int(1.5 * durations.sum() / machines + durations.sum(axis=1).max())
    builder = ModelBuilder()
    capacity = builder.rows((machines, horizon), upper=1)
    for job in range(jobs):
        due = durations[job].sum() + rng.integers(horizon // 2)
        weight = rng.integers(1, 5)
        before = None
        for step, machine in enumerate(rng.permutation(machines)):
            duration = durations[job, step]
            times = np.arange(durations[job, :step].sum(), horizon - durations[job, step:].sum() + 1)
            tardiness = np.maximum(times + duration - due, 0) * (step == machines - 1)
            starts = builder.variables(len(times), weight * tardiness, upper=1, integer=True)
            builder.add(builder.rows(1, 1, 1), starts)
            builder.add(capacity[machine, times[:, None] + np.arange(duration)], starts[:, None])
            if before is not None:
                in_order = builder.rows(1, lower=durations[job, step - 1])
                builder.add(in_order, starts, times)
                builder.add(in_order, before[0], -before[1])
            before = starts, times
    return done(builder, capacity)


def vehicles(rng: Generator, customers: int, fleet: int, window: int) -> Relaxed:
    """Route vehicles from one depot within time windows and a capacity. A block is a vehicle, which may stay home."""
    places = np.r_[[(35, 35)], rng.uniform(0, 70, (customers, 2))]
    distance = np.round(cdist(places, places))
    opens = np.r_[0, np.round(rng.uniform(distance[0, 1:], 240 - distance[0, 1:]))]
    closes = np.r_[0, opens[1:] + window]
    load = np.r_[0, rng.integers(5, 30, customers)]
    duration = distance + 10 * (load > 0)[:, None]
    is_in_time = (opens[:, None] + duration <= closes) | (load == 0)
    tail, head = (is_in_time & ~np.eye(customers + 1, dtype=bool)).nonzero()
    builder = ModelBuilder()
    drives = builder.variables((fleet, len(tail)), distance[tail, head], upper=1, integer=True)
    arrives = builder.variables((fleet, customers + 1), lower=opens, upper=closes)
    once = builder.rows(customers, 1, 1)
    builder.add(once[head[head > 0] - 1], drives[:, head > 0])
    balance = builder.rows((fleet, customers + 1), 0, 0)
    builder.add(balance[:, tail], drives)
    builder.add(balance[:, head], drives, -1)
    builder.add(builder.rows((fleet, 1), upper=1), drives[:, tail == 0])
    builder.add(builder.rows((fleet, 1), upper=120), drives, load[head])
    timed = head > 0
    gain = duration[tail, head][timed]
    big = np.maximum(closes[tail[timed]] + gain - opens[head[timed]], 1)
    terms = (1, arrives[:, tail[timed]]), (-1, arrives[:, head[timed]]), (big, drives[:, timed])
    builder.constrain(*terms, upper=big - gain)
    return done(builder, once)


def crews(rng: Generator, flights: int, count: int) -> Relaxed:
    """Cover flights by duties of limited flying time and length. A block is a crew, and a flight may stay uncovered."""
    leaves = np.sort(rng.integers(0, 1000, flights))
    takes = rng.integers(40, 150, flights)
    airports = rng.integers(3, size=(2, flights))
    wait = leaves - (leaves + takes)[:, None]
    first, second = ((wait >= 20) & (wait <= 200) & (airports[1][:, None] == airports[0])).nonzero()
    builder = ModelBuilder()
    connects = builder.variables((count, len(first)), wait[first, second], upper=1, integer=True)
    begins = builder.variables((count, flights), 300 + 100 * airports[0], upper=1, integer=True)
    ends = builder.variables((count, flights), 100 * airports[1], upper=1, integer=True)
    cover = builder.constrain((1, builder.variables(flights, 2000)), lower=1, upper=1)
    builder.add(cover, begins)
    builder.add(cover[second], connects)
    balance = builder.constrain((1, begins), (-1, ends), lower=0, upper=0)
    builder.add(balance[:, second], connects)
    builder.add(balance[:, first], connects, -1)
    builder.add(builder.rows((count, 1), upper=1), begins)
    for waiting, limit in ((0, 400), (1, 620)):
        row = builder.rows((count, 1), upper=limit)
        builder.add(row, begins, takes)
        builder.add(row, connects, takes[second] + waiting * wait[first, second])
    return done(builder, cover)


def unsplittable(rng: Generator, nodes: int, commodities: int) -> Relaxed:
    """Route each commodity on one path within a delay limit, over a ring with chords. A block is a commodity."""
    ring = np.arange(nodes)
    chords = (ring + rng.integers(2, nodes - 1, nodes)) % nodes
    one = np.r_[ring, ring]
    other = np.r_[np.roll(ring, 1), chords]
    tail = np.r_[one, other]
    head = np.r_[other, one]
    volume = rng.integers(5, 40, (commodities, 1))
    source = rng.integers(nodes, size=commodities)
    supply = np.eye(nodes)[source] - np.eye(nodes)[(source + rng.integers(1, nodes, commodities)) % nodes]
    builder = ModelBuilder()
    uses = builder.variables(
        (commodities, len(tail)), volume * rng.integers(5, 40, len(tail)), upper=1, integer=True
    )
    balance = builder.rows(supply.shape, supply, supply)
    builder.add(balance[:, tail], uses)
    builder.add(balance[:, head], uses, -1)
    builder.add(
        builder.rows((commodities, 1), upper=6 * np.log2(nodes) // 1 + 4), uses, rng.integers(1, 8, len(tail))
    )
    room = np.ceil(volume.sum() * np.log2(nodes) / len(tail) * rng.uniform(0.6, 1.1, len(tail)))
    capacity = builder.constrain((-1, builder.variables(len(tail), 200)), upper=room)
    builder.add(capacity, uses, volume)
    return done(builder, capacity)


def power_grid(rng: Generator, zones: int, weeks: int, hours: int, may_shed: bool = True) -> Relaxed:
    """Build plants, wind, batteries and lines. Each week is then an LP, which without shedding may be infeasible."""
    builder = ModelBuilder()
    horizon = weeks * hours
    plants = builder.variables(zones, horizon * rng.uniform(900, 1300, zones), upper=8, integer=True)
    lines = builder.variables(zones, horizon * rng.uniform(60, 150, zones), upper=4, integer=True)
    wind = builder.variables(zones, horizon * rng.uniform(9, 14, zones), upper=2000)
    batteries = builder.variables(zones, horizon * rng.uniform(0.8, 1.5, zones), upper=3000)
    shape = (weeks, hours, zones)
    demand = rng.uniform(150, 450, zones) * (1 + 0.3 * np.sin(np.arange(hours) * np.pi / 12))[:, None]
    demand = np.round(demand * rng.uniform(0.8, 1.2, shape))
    weather = np.round(
        0.4 + 0.35 * np.sin(np.cumsum(rng.normal(0, 0.3, shape), axis=1) + np.arange(zones)), 3
    )
    fired = builder.variables(shape, rng.uniform(30, 70, zones))
    blown = builder.variables(shape)
    sent = builder.variables(shape, lower=-np.inf)
    stored = builder.variables(shape)
    shed = builder.variables(shape, 2000, upper=np.inf if may_shed else 0)
    builder.constrain((1, fired), (-100, plants), upper=0)
    builder.constrain((1, blown), (-weather, wind), upper=0)
    builder.constrain((1, stored), (-1, batteries), upper=0)
    for sign in (1, -1):
        builder.constrain((sign, sent), (-80, lines), upper=20)
    arrivals = (1, np.roll(sent, 1, axis=2)), (0.98, np.roll(stored, 1, axis=1))
    builder.constrain((1, fired), (1, blown), (1, shed), (-1, sent), (-1, stored), *arrivals, lower=demand)
    return builder.model(), np.zeros(0, np.int64)


MODELS: list[tuple[Callable[..., Relaxed], tuple]] = [
    (colouring, (60, 14)),
    (crews, (120, 45)),
    (job_shop, (15, 4)),
    (power_grid, (8, 10, 168)),
    (rostering, (24, 21)),
    (unsplittable, (30, 150)),
    (vector_packing, (70, 28)),
    (vehicles, (60, 16, 40)),
]

if __name__ == "__main__":
    write_all(MODELS, *sys.argv[1:])
