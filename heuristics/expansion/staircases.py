"""What a link's capacity costs, by a dynamic program over the capacity held and the periods.

Capacity counts in cells, whose width suits the link's modules. A purchase is a bundle of modules that covers whole
cells. What it has beyond them is not counted, so a load that fits its cells fits the modules.
"""

from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight
from netmodel.expansion import ExpansionInstance

FITS = 1e-7  # of the smallest module: a load this far over still fits
MOST_CELLS = 4096  # of one link
FINEST = 12  # cells that a module is divided into, at most
WASTE = 0.005  # the share of a module that its cells may leave out, without a finer width being tried
BOTTOM, TOP, COST_BELOW, COST = range(4)


class Grid(NamedTuple):
    installed: Vector  # by link
    width: Vector  # by link, of a cell
    per_unit: Vector  # by link: 1 over that, which spares the moves a division
    first: Indices  # by link: its line of a staircase for no cells; one follows for each further cell
    offer_start: Indices  # by link
    bundle: Indices  # by offer: the modules in one purchase
    cells: Indices  # by offer: those that one purchase covers


def grid_of(instance: ExpansionInstance) -> Grid:
    offers = instance.offers
    sizes = instance.module_sizes
    crossing = np.zeros((len(instance.graph.links), len(instance.demands)), bool)
    crossing[instance.crossing_link, instance.path_demand[instance.crossing_path]] = True
    heaviest = (crossing @ instance.sizes.T).max(axis=1) * (1 + instance.relative.max())
    lack = np.maximum(heaviest - instance.installed_sizes, 0.0)
    width = np.array([_cell_width(sizes[offers.of(link)], most) for link, most in enumerate(lack)])
    bundle = np.ceil(width[offers.link] / sizes - 1e-9).astype(np.int64)
    cells = np.floor(bundle * sizes / width[offers.link] + 1e-12).astype(np.int64)
    lines = (
        np.ceil(lack / width).astype(np.int64)
        + np.minimum(np.maximum.reduceat(cells, offers.start[:-1]), MOST_CELLS)
        + 1
    )
    return Grid(
        instance.installed_sizes,
        width,
        1 / width,
        np.r_[0, lines.cumsum()],
        offers.start,
        bundle,
        np.maximum(cells, 1),
    )


def _cell_width(sizes: Vector, lack: float) -> float:
    """Return the widest cell that wastes little of any module, or else the one that wastes least."""
    coarsest = sizes.max() * max(1.0, np.ceil(lack / MOST_CELLS / sizes.max()))
    widths = -np.unique(-np.r_[coarsest, np.outer(sizes, 1 / np.arange(1, FINEST + 1)).reshape(-1)])
    widths = widths[(widths * MOST_CELLS >= lack) | (widths == coarsest)]
    waste = (1 - np.floor(sizes / widths[:, None] + 1e-12) * widths[:, None] / sizes).sum(axis=1)
    return float(widths[np.maximum(waste, WASTE).argmin()])


def cells_needed(grid: Grid, loads: Vector) -> Indices:
    """Return the cells that these loads need. The last axis is the link."""
    cells = np.ceil((loads - FITS - grid.installed) * grid.per_unit)
    return np.clip(cells, 0, np.diff(grid.first) - 1).astype(np.int64)


@inlined
def line_of(grid: Grid, link: int, load: float) -> Any:
    """Return the line of a staircase on which this load stands. It is unsigned, which spares a test for each index."""
    cells = np.ceil((load - FITS - grid.installed[link]) * grid.per_unit[link])
    return np.uint64(min(grid.first[link] + int(max(cells, 0.0)), grid.first[link + 1] - 1))


@inlined
def _next_purchase(
    grid: Grid, costs: Vector, link: int, held: int, most: int, to_go: Vector
) -> tuple[float, int]:
    """Return the least cost from now on if one more bundle is bought in this period, and its offer."""
    least = np.inf
    best = grid.offer_start[link]
    for offer in range(grid.offer_start[link], grid.offer_start[link + 1]):
        cost = costs[offer] * grid.bundle[offer] + to_go[min(held + grid.cells[offer], most)]
        if cost < least:
            least = cost
            best = offer
    return least, best


@tight
def _costs_to_go(grid: Grid, costs: Vector, needs: Indices, link: int, to_go: Vector) -> int:
    """Fill in the least cost of meeting a link's needs from each period on, by [period, cells held].

    Returns the most that it needs, beyond which nothing is filled in.
    """
    most = 0
    for period in range(len(needs)):
        most = max(most, needs[period, link])
    to_go[len(needs), : most + 1] = 0.0
    for period in range(len(needs) - 1, -1, -1):
        to_go[period, most] = 0.0
        for held in range(most - 1, -1, -1):
            waiting = to_go[period + 1, held] if held >= needs[period, link] else np.inf
            buying = _next_purchase(grid, costs[period], link, held, most, to_go[period])[0]
            to_go[period, held] = min(waiting, buying)
    return most


@tight
def cheapest_purchases(grid: Grid, costs: Vector, needs: Indices, to_go: Vector, bought: Indices) -> None:
    """Fill in the modules that meet the needs at least cost, by [period, offer]. `to_go` is scratch."""
    bought[:] = 0
    for link in range(len(grid.width)):
        most = _costs_to_go(grid, costs, needs, link, to_go)
        held = 0
        for period in range(len(needs)):
            while held < needs[period, link] or (
                held < most and to_go[period, held] < to_go[period + 1, held]
            ):
                offer = _next_purchase(grid, costs[period], link, held, most, to_go[period])[1]
                bought[period, offer] += grid.bundle[offer]
                held = min(held + grid.cells[offer], most)


@inlined
def _mark_steps(grid: Grid, link: int, lines: Vector) -> None:
    """Lines of equal cost form a step. Give each the loads between which its step lies, and the cost below."""
    first = 0
    for cells in range(len(lines)):
        if cells + 1 < len(lines) and lines[cells + 1, COST] <= lines[first, COST] * (1 + 1e-10):
            continue
        for line in lines[first : cells + 1]:
            line[BOTTOM] = grid.installed[link] + (first - 1) * grid.width[link]
            line[TOP] = grid.installed[link] + cells * grid.width[link]
            line[COST_BELOW] = lines[max(first - 1, 0), COST]
            line[COST] = lines[first, COST]
        first = cells + 1


@tight
def fill_staircase(
    grid: Grid,
    first_costs: Vector,
    later_costs: Vector,
    later_needs: Indices,
    to_go: Vector,
    staircase: Vector,
) -> None:
    """Fill in what each link costs if it has so many cells now, bought at `first_costs`, and meets its later needs."""
    for link in range(len(grid.width)):
        lines = staircase[grid.first[link] : grid.first[link + 1]]
        most = _costs_to_go(grid, later_costs, later_needs, link, to_go)
        lines[0, COST] = 0.0
        for cells in range(1, len(lines)):
            lines[cells, COST] = np.inf
            for offer in range(grid.offer_start[link], grid.offer_start[link + 1]):
                rest = lines[max(cells - grid.cells[offer], 0), COST]
                lines[cells, COST] = min(lines[cells, COST], rest + first_costs[offer] * grid.bundle[offer])
        least = np.inf
        for cells in range(len(lines) - 1, -1, -1):
            least = min(least, lines[cells, COST] + to_go[0, min(cells, most)])
            lines[cells, COST] = least
        _mark_steps(grid, link, lines)
