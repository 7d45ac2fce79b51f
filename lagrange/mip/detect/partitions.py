"""Candidates from hypergraph partitioning, for a model whose rows fall into no useful classes.

See Bergner and others, "Automatic Dantzig-Wolfe reformulation of mixed integer programs". The partitioner is
Mt-KaHyPar, by Gottesbüren, Heuer, Maas, Sanders and Schlag.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Flags
from lagrange.clock import Clock
from lagrange.mip.detect.candidates import Candidate, Pattern
from lagrange.work_rates import RATES

PARTS = (4, 8, 2, 16)
IMBALANCE = 0.2
SECONDS = 2e-4  # per nonzero, that two partitions may take


@cache
def _partitioner() -> Any:
    import mtkahypar

    # It sets the calling thread's NUMA policy to interleave, which would slow all later work there.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(mtkahypar.initialize, 1, False).result()


def _cut(nets: Any, parts: int) -> Flags:
    """The rows of `nets` that a partition of its columns cuts, as few as can be found."""
    import mtkahypar

    context = _partitioner().context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
    context.set_partitioning_parameters(parts, IMBALANCE, mtkahypar.Objective.CUT)
    context.logging = False
    rows = (np.diff(nets.indptr) > 1).nonzero()[0]
    pins = [nets.indices[nets.indptr[row] : nets.indptr[row + 1]].tolist() for row in rows]
    graph = _partitioner().create_hypergraph(context, nets.shape[1], len(pins), pins)
    part = np.array(graph.partition(context).get_partition())
    entries = sp.coo_array(nets)
    return (
        np.bincount(
            entries.row, part[entries.col] != part[nets.indices[nets.indptr[entries.row]]], nets.shape[0]
        )
        > 0
    )


def partitions(pattern: Pattern, clock: Clock) -> Iterator[Candidate]:
    """Yield the better of cutting rows and cutting variables, for each number of parts.

    The partitioner heeds no limit.
    """
    matrix = pattern.matrix
    nothing = np.zeros(len(pattern.active), bool)
    for parts in PARTS:
        is_large_enough = 4 * parts <= min(pattern.active.sum(), matrix.shape[1])
        if is_large_enough and matrix.nnz * SECONDS < clock.meter.left:
            clock.meter.charge(RATES.partition_entry * matrix.nnz)
            origin = f"a partition into {parts}"
            by_rows = pattern.candidate(origin, _cut(matrix, parts))
            by_columns = pattern.candidate(origin, nothing, _cut(sp.csr_array(matrix.T), parts))
            found = [each for each in (by_rows, by_columns) if each is not None]
            if found:
                yield min(found, key=lambda each: each.relaxed.sum() + 2 * each.linking.sum())
