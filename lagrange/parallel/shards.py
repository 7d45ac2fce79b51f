"""Each rank owns a span of the multipliers, and exchanges only the rest that its blocks touch."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bundle.shared_coordinates import Space
from kernelkit.arrays import Indices, Vector
from lagrange.parallel.threads_and_ranks import Team

Span = tuple[int, int]


def assign(costs: Vector, ranks: int, in_order: bool) -> Indices:
    """Each block's rank: runs of neighbouring blocks if `in_order`, else the dearest to the least loaded."""
    if in_order:
        middles = np.cumsum(costs) - costs / 2
        return np.minimum(middles * ranks // max(costs.sum(), 1e-300), ranks - 1).astype(np.int64)
    owner = np.zeros(len(costs), np.int64)
    loads = np.zeros(ranks)
    for block in np.argsort(-costs, kind="stable"):
        owner[block] = loads.argmin()
        loads[owner[block]] += costs[block]
    return owner


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged


class Shards(Space):
    """Moves multipliers from their owners to the blocks, and subgradients back."""

    def __init__(self, team: Team, size: int) -> None:
        self._team = team
        self._size = size
        self._ends = np.arange(team.size + 1) * size // team.size
        self.own = slice(int(self._ends[team.rank]), int(self._ends[team.rank + 1]))
        self.sum, self.map = team.sum, team.map  # type: ignore[method-assign]
        self.agreed = team.agreed  # type: ignore[method-assign]
        self.leads = team.leads
        self._wholes: list[Vector] = []  # that the master's last two points lie in
        self._spare = np.zeros(size if team.size > 1 else 0)  # for any other point
        self.borrowed: list[tuple[int, slice]] = []  # others' rows that our blocks touch
        self._lent: list[tuple[int, slice, Vector]] = []  # our rows that others' touch, with a buffer

    def connect(self, owner: Indices, reads: Sequence[Sequence[slice]] | None) -> None:
        """Work out who needs what, once blocks have been assigned to ranks."""
        me = self._team.rank
        self.borrowed = []
        self._lent = []
        for rank in np.unique(owner).tolist() if self._team.size > 1 else ():
            blocks = (owner == rank).nonzero()[0]
            parts = [slice(None)] if reads is None else [part for block in blocks for part in reads[block]]
            for start, stop in _merged(part.indices(self._size)[:2] for part in parts):
                for holder in range(self._team.size) if rank == me else [me]:
                    part = slice(max(start, self._ends[holder]), min(stop, self._ends[holder + 1]))
                    if holder == rank or part.start >= part.stop:
                        continue
                    if rank == me:
                        self.borrowed.append((holder, part))
                    else:
                        self._lent.append((rank, part, np.empty(part.stop - part.start)))

    def held(self, own: Vector) -> Vector:
        """Put this rank's part in its place in a vector of all multipliers, so that `spread` need not copy it."""
        if self._team.size == 1:
            return own.copy()
        whole = np.zeros(max(self._size, self.own.start + len(own)))  # what no block reads is never touched
        self._wholes = [*self._wholes[-1:], whole]
        part = whole[self.own.start :][: len(own)]
        part[:] = own
        return part

    def spread(self, local: Vector) -> Vector:
        """All multipliers, up to date wherever this rank's blocks look."""
        comm = self._team.comm
        if comm is None:
            return local
        full = next((whole[: self._size] for whole in self._wholes if local.base is whole), self._spare)
        if full is self._spare:
            full[self.own] = local
        requests = [comm.Irecv(full[part], rank, 0) for rank, part in self.borrowed]
        requests += [comm.Isend(full[part], rank) for rank, part, _ in self._lent]
        self._complete(requests)
        return full

    def accumulate(self, full: Vector) -> None:
        """Add to our own span of `full` what the other ranks' blocks put there."""
        comm = self._team.comm
        requests = [comm.Irecv(buffer, rank, 0) for rank, _, buffer in self._lent]
        requests += [comm.Isend(full[part], rank) for rank, part in self.borrowed]
        self._complete(requests)
        for _, part, buffer in self._lent:
            full[part] += buffer

    def _complete(self, requests: list[Any]) -> None:
        if requests:
            with self._team.ledger.on("waiting"):
                requests[0].Waitall(requests)

    def whole(self, local: Vector) -> Vector:
        """The ranks' vectors end to end, on every rank."""
        return local if self._team.size == 1 else np.concatenate(self._team.gather(local))
