"""Sums over blocks that can stand in for each other, for the tree to branch on.

To close one site gains little while its neighbour can open, and to forbid a vehicle an arc gains nothing while another
can take it. A branch on how many of such blocks run, or use a variable, leaves no such way out. Blocks behind switches
are clustered by what they charge for the relaxed rows, as in Ward, "Hierarchical grouping to optimize an objective
function".
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices
from lagrange.mip.oracles.part import Part
from lagrange.mip.split import Split

MOST_CLUSTERED = 2000  # blocks; the work grows with their square
LEAST_SHARED = 0.6  # of their rows; two arcs that leave one node share half, and are no substitutes
SYMMETRIC_SHARE = 0.5  # With fewer identical blocks, they are branched on as the others are.


def is_symmetric(split: Split) -> bool:
    """Whether most blocks have an identical one."""
    copies = np.array([len(part.columns) for part in split.parts if not part.loose])
    return bool(copies[copies > 1].sum() > SYMMETRIC_SHARE * copies.sum())


def sums_of_similar_blocks(split: Split) -> list[Indices]:
    """Return the columns of each sum. It holds all of some identical blocks or none, and so treats them alike.

    A sum that is the whole objective is left out, since the bound is rounded up anyway.
    """
    cost = split.model.cost
    sums = _clusters(split, [part for part in split.parts if part.switched])
    for part in split.parts if is_symmetric(split) else ():
        columns = part.swappable_integers(split.model.integer)
        if columns is not None:
            inner = columns[:, :-1] if part.switched else columns
            sums += list(inner[:, cost[inner[0]] != 0].T)
    costed = np.count_nonzero(cost)
    return [
        columns for columns in sums if len(columns) != costed or np.ptp(cost[columns]) or not cost[columns[0]]
    ]


def _clusters(split: Split, parts: list[Part]) -> list[Indices]:
    """Return the switches of each set of identical blocks, and of each cluster whose blocks serve the same rows."""
    members = [[k] for k in range(len(parts))]
    kept = members.copy()
    if 1 < len(parts) <= MOST_CLUSTERED:
        from scipy.cluster.hierarchy import linkage

        charges, directions = _by_block_and_row(split, parts)
        products = (charges @ charges.T).toarray()
        squares = products.diagonal() + products.diagonal()[:, None] - 2 * products
        distances = np.sqrt(np.maximum(squares[np.triu_indices(len(parts), 1)], 0.0))
        shared = (directions @ directions.T).toarray()
        for one, other in linkage(distances, "ward")[:, :2].astype(int).tolist():
            members.append(members[one] + members[other])
            usual_rows = shared.diagonal()[members[-1]].mean()
            if shared[np.ix_(members[one], members[other])].mean() > LEAST_SHARED * usual_rows:
                kept.append(members[-1])
    clusters = (np.concatenate([parts[k].columns[:, -1] for k in each]) for each in kept)
    return [switches for switches in clusters if len(switches) > 1]


def _by_block_and_row(split: Split, parts: list[Part]) -> tuple[Any, Any]:
    """Return what each block charges for moving each relaxed row by its reach, and in which direction it moves it."""
    columns = np.concatenate([part.columns[0, :-1] for part in parts])
    signs = np.concatenate([part.signs[0, :-1] for part in parts])
    block = np.repeat(np.arange(len(parts)), [len(part.model.cost) for part in parts])
    entries = sp.coo_array(split.relaxed.matrix[:, columns])
    entries.eliminate_zeros()
    charges = split.model.cost[columns[entries.col]] / entries.data * split.scales.reach[entries.row]
    charges /= np.abs(charges).max(initial=0.0) or 1.0
    places = block[entries.col], entries.row
    shape = len(parts), len(split.scales.reach)
    directions = sp.csr_array((np.sign(entries.data * signs[entries.col]), places), shape).sign()
    return sp.csr_array((charges, places), shape), directions
