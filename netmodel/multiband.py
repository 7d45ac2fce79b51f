"""Multiband uncertainty (Büsing and D'Andreagiovanni): how many coefficients may deviate by how much."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netmodel.fields import Array, Field


@dataclass(frozen=True)
class Band:
    """A band: of n coefficients, from floor(min_share n) to ceil(max_share n) deviate by this share of their size."""

    deviation: float
    min_share: float = 0.0
    max_share: float = 1.0
    max_count: int | None = None


def read_bands(field: Field) -> tuple[Band, ...]:
    bands: list[Band] = []
    for entry in field.entries():
        least = entry.get("min_share").number(0, 1)
        most = entry.get("max_count").whole() if entry.has("max_count") else None
        band = Band(entry.get("deviation").number(-1, 1e6), least, entry.get("max_share").number(0, 1), most)
        if band.max_share < least and band.deviation != 0:
            entry.fail(f"min_share {least:g} is above max_share {band.max_share:g}, so it cannot be met")
        if bands and band.deviation <= bands[-1].deviation:
            entry.fail("the bands' deviations must ascend")
        bands.append(band)
    if not any(band.deviation == 0 for band in bands):
        field.fail("need one band with deviation 0")
    total = sum(band.min_share for band in bands)
    if total > 1 + 1e-9:
        field.fail(f"have min_share values that sum to {total:g}, above 1, so they cannot all be met")
    return tuple(bands)


def minimum_count(band: Band, size: int) -> int:
    return math.floor(band.min_share * size + 1e-9)


def profile(bands: Sequence[Band], size: int) -> Array:
    """How many of `size` coefficients lie in each band in the worst case: its minimum, then worst first."""
    counts = np.array([minimum_count(band, size) for band in bands])
    for k in reversed(range(len(bands))):
        band = bands[k]
        allowed = min(
            math.ceil(band.max_share * size - 1e-9), size if band.max_count is None else band.max_count
        )
        room = size if band.deviation == 0 else max(0, allowed - counts[k])
        counts[k] += min(room, size - counts.sum())
    return counts


def worst_slots(counts: Array, size: int) -> Array:
    """The part of a profile that matters if at most `size` of its coefficients are not 0."""
    return np.diff(np.minimum(np.cumsum(counts[::-1]), size), prepend=0)[::-1]


def worst_bands(sizes: Array, relative: Array, counts: Array) -> Array:
    """Each coefficient's band in the worst case.

    `relative` is each band's deviation, common to all coefficients or by coefficient and band. In the
    first case the largest coefficients take the worst bands; the second is an assignment problem.
    """
    slots = np.repeat(np.arange(len(counts)), counts)
    bands = np.zeros(len(sizes), np.int64)
    if relative.ndim == 1:
        bands[np.argsort(sizes, kind="stable")] = slots
        return bands
    used = sizes > 0  # the others are content with whatever slots remain
    from scipy.optimize import linear_sum_assignment  # slow to import

    chosen = linear_sum_assignment((sizes[used, None] * relative[used])[:, slots], maximize=True)[1]
    bands[used] = slots[chosen]
    bands[~used] = np.delete(slots, chosen)
    return bands


def worst_factors(sizes: Array, relative: Array, counts: Array) -> Array:
    """What each coefficient is multiplied by in the worst case."""
    bands = worst_bands(sizes, relative, counts)
    return 1 + (relative[bands] if relative.ndim == 1 else relative[np.arange(len(sizes)), bands])


def worst_deviation(sizes: Array, relative: Array, counts: Array) -> float:
    """The most that the sum of `sizes` can rise: DEV in (6) to (9) of D'Andreagiovanni, Krolikowski and Pulaj."""
    return float(sizes @ (worst_factors(sizes, relative, counts) - 1))
