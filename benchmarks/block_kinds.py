"""The time for one solve of all of a model's blocks: by their own kind, by decision diagrams, and as general MIPs.

usage: python -m benchmarks.block_kinds

The multipliers are those of a short run of the dual, with noise, so that no solver can keep its last answer.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from unittest import mock

import numpy as np
from numpy.random import Generator

import lagrange
from benchmarks import families, general_families
from kernelkit.arrays import Vector
from lagrange.linear import LinearModel, ModelBuilder
from lagrange.mip import parts
from lagrange.mip.oracles import recognition
from lagrange.mip.split import Split

STEPS = 60
NOISE = 0.03
SECONDS = 1.0  # that each way is timed for, at least


def grouped_knapsacks(rng: Generator, knapsacks: int, groups: int) -> families.Relaxed:
    """Each knapsack takes one of four items from each group, and few knapsacks may take the same item."""
    shape = (knapsacks, groups, 4)
    builder = ModelBuilder()
    takes = builder.variables(shape, -rng.integers(1, 100, shape), upper=1, integer=True)
    builder.add(builder.rows((knapsacks, groups, 1), 1, 1), takes)
    builder.add(builder.rows((knapsacks, 1, 1), upper=40 * groups), takes, rng.integers(1, 100, shape))
    stock = builder.rows(shape[1:], upper=knapsacks // 3)
    builder.add(stock, takes)
    return families.done(builder, stock)


MODELS: list[tuple[Callable[..., families.Relaxed], tuple]] = [
    (families.assignment, (5, 100)),
    (grouped_knapsacks, (9, 20)),
    (general_families.colouring, (60, 14)),
    (general_families.job_shop, (8, 4)),
    (general_families.rostering, (8, 21)),
    (general_families.crews, (60, 25)),
    (general_families.unsplittable, (30, 20)),
    (general_families.vehicles, (25, 8, 40)),
]


def split_with(kinds: list[lagrange.BlockKind], model: LinearModel, relaxed: Vector) -> Split:
    with mock.patch.object(parts, "kinds_for_a_model", lambda: kinds):
        columns = {"lower": model.lower, "upper": model.upper, "integer": model.integer}
        sides = model.row_lower, model.row_upper
        return lagrange.relax_matrices(model.cost, model.matrix, *sides, relaxed, **columns)._split


def some_multipliers(split: Split) -> Vector:
    with lagrange.Bounder(replace(split.relaxation(), start=None), lagrange.Settings(threads=1)) as bounder:
        while bounder.iterations < STEPS and bounder.step():
            pass
        return bounder.multipliers().values


def milliseconds(split: Split, multipliers: Vector) -> float:
    """The first solve builds the blocks, and is not counted."""
    rng = np.random.default_rng(0)
    blocks = [build() for build in split.batches()]
    times: list[float] = []
    while len(times) < 3 or sum(times[1:]) < SECONDS:
        prices = multipliers * rng.uniform(1 - NOISE, 1 + NOISE, len(multipliers))
        query = lagrange.Query(prices, np.zeros(len(split.model.cost)), lagrange.Clock())
        began = time.perf_counter()
        for block in blocks:
            block.solve(query)
        times.append(time.perf_counter() - began)
    return 1000 * float(np.mean(times[1:]))


def kind_of(split: Split) -> str:
    return next(part.means for part in split.parts if not part.loose)


def main() -> None:
    print("| model | kind | ms | diagrams take so many times as long | and a general MIP |")
    print("|---|---|---:|---:|---:|")
    for family, sizes in MODELS:
        made = family(np.random.default_rng(0), *sizes)
        usual = split_with(recognition.kinds_for_a_model(), *made)
        multipliers = some_multipliers(usual)
        own = milliseconds(usual, multipliers)
        diagrams = split_with([recognition.BOUNDS, recognition.diagram_kind()], *made)
        is_another_way = "diagram" in kind_of(diagrams) and "diagram" not in kind_of(usual)
        by_diagrams = f"{milliseconds(diagrams, multipliers) / own:,.1f}" if is_another_way else ""
        general = milliseconds(split_with([recognition.BOUNDS], *made), multipliers) / own
        name = family.__name__.replace("_", " ")
        print(f"| {name} | {kind_of(usual)} | {own:.2f} | {by_diagrams} | {general:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
