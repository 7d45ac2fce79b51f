"""Candidates for a decomposition, from the pattern of the matrix: classes of rows, long rows, and dense columns.

See Bastubbe, Lübbecke and Witt, "A computational investigation on the strength of Dantzig-Wolfe reformulations".
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices
from lagrange.linear.model import LinearModel


@dataclass(frozen=True)
class CandidateParameters:
    """How many decompositions are tried, and which of them are worth a trial."""

    most_classes: int = 10  # of one classification; the rest count as one
    most_chosen: int = 3  # classes that one candidate relaxes
    most_work: float = 6e7  # nonzeros, of all the tries together
    most_relaxed: float = 0.67  # of the nonzeros, at most
    largest_block: float = 0.62  # of the nonzeros that stay, in one block at most
    most_linking: float = 0.2  # of the variables, at most


CANDIDATES = CandidateParameters()


class Candidate(NamedTuple):
    origin: str
    relaxed: Flags
    linking: Flags
    blocks: int
    empty: float
    """The share of the matrix that lies outside the blocks and their borders."""
    presolved: bool = False


def _numbered(*traits: Any) -> Indices:
    keys = np.zeros(len(traits[0]), np.int64)
    for trait in traits:
        values = np.unique(trait, return_inverse=True)[1]
        keys = np.unique(keys * (values.max(initial=0) + 1) + values, return_inverse=True)[1]
    return keys


def _met(pattern: Any, classes: Indices) -> Indices:
    """Number each row of the pattern by the set of classes that it meets."""
    members = sp.csr_array((np.ones(len(classes)), classes, np.arange(len(classes) + 1)))
    marks = np.random.default_rng(0).integers(1 << 40, size=members.shape[1])
    return (pattern @ members).astype(bool).astype(np.int64) @ marks


class Pattern:
    """The pattern of the `active` rows. The other rows are bounds, or hold nothing."""

    def __init__(self, model: LinearModel, active: Flags, presolved: bool = False) -> None:
        self.model = model
        self._presolved = presolved
        self.active = active
        self.matrix = sp.csr_array(model.matrix.astype(bool).multiply(active[:, None]), dtype=np.float64)
        self.matrix.eliminate_zeros()
        self.lengths = np.diff(self.matrix.indptr)
        self._row = sp.coo_array(self.matrix).row
        self.work = 0.0
        self._seen = set[bytes]()

    def candidate(self, origin: str, relaxed: Flags, linking: Flags | None = None) -> Candidate | None:
        """None if it has been seen, relaxes too much, or leaves no blocks worth the name."""
        count, size = self.matrix.shape
        matrix = self.matrix
        relaxed = relaxed & self.active
        linking = np.zeros(size, bool) if linking is None else linking
        if (
            self.lengths[relaxed].sum() > CANDIDATES.most_relaxed * matrix.nnz
            or linking.mean() > CANDIDATES.most_linking
            or self._is_known(relaxed, linking)
        ):
            return None
        self.work += matrix.nnz + 10_000
        stays = ~relaxed[self._row] & ~linking[matrix.indices]
        lengths = np.bincount(self._row[stays], minlength=count)
        starts = np.r_[0, np.cumsum(np.r_[lengths, np.zeros(size, int)])]
        graph = sp.csr_array((matrix.data[stays], count + matrix.indices[stays], starts), (count + size,) * 2)
        labels = connected_components(graph, directed=False)[1]
        entries = np.bincount(labels[:count], lengths, labels.max() + 1)
        if entries.max() > CANDIDATES.largest_block * entries.sum() or not entries.any():
            return None
        kept = relaxed & self._within_one_block(labels[count:], entries > 0, linking)
        relaxed = relaxed & ~kept
        labels[kept.nonzero()[0]] = labels[count + matrix.indices[matrix.indptr[:-1][kept]]]
        if kept.any() and self._is_known(relaxed, linking):
            return None
        heights, widths = (
            np.bincount(part, minlength=len(entries)) * (entries > 0)
            for part in (labels[:count], labels[count:])
        )
        covered = heights @ widths + relaxed.sum() * size + linking.sum() * (self.active & ~relaxed).sum()
        empty = 1 - covered / (self.active.sum() * size)
        origin += ", after presolve" if self._presolved else ""
        return Candidate(origin, relaxed, linking, int((entries > 0).sum()), empty, self._presolved)

    def _is_known(self, relaxed: Flags, linking: Flags) -> bool:
        """Say whether this candidate has been seen before, and remember it."""
        key = np.packbits(np.r_[relaxed, linking]).tobytes()
        is_known = key in self._seen
        self._seen.add(key)
        return is_known

    def _within_one_block(self, labels: Indices, is_block: Flags, linking: Flags) -> Flags:
        """Flag the rows whose variables are all in one block. To keep such a row costs no block, and gains bound."""
        rows = self.lengths.nonzero()[0]
        by_entry = np.where(is_block[labels] & ~linking, labels, -1)[self.matrix.indices]
        least = np.minimum.reduceat(by_entry, self.matrix.indptr[rows])
        is_within = np.zeros(len(self.lengths), bool)
        is_within[rows] = (least >= 0) & (least == np.maximum.reduceat(by_entry, self.matrix.indptr[rows]))
        return is_within

    def _classifications(self, names: Sequence[str]) -> Iterator[tuple[str, Indices]]:
        """None depends on the rows' order, signs or units."""
        model = self.model
        lengths = self.lengths
        matrix = self.matrix
        integers = matrix @ model.integer
        signs = model.matrix.sign() @ np.ones(matrix.shape[1])
        at_zero = (model.row_lower == 0) | (model.row_upper == 0)
        kind = _numbered(model.row_lower == model.row_upper, integers > 0, integers < lengths, at_zero)
        sizes = abs(model.matrix)
        level = sizes @ np.ones(matrix.shape[1]) >= (1 - 1e-9) * lengths * sizes.max(
            axis=1
        ).toarray().reshape(-1)
        if names:
            yield "name", _numbered([re.sub(r"\d+", "", name) for name in names])
        yield "sense and variables", kind
        pattern = _numbered(kind, np.abs(signs) == lengths, level & (integers == lengths))
        yield "signs", pattern
        shape = _numbered(pattern, lengths <= 2)
        yield "coefficients", shape
        columns = _numbered(model.integer, _met(sp.csr_array(matrix.T), kind))
        yield "neighbours", _numbered(kind, _met(matrix, columns))
        yield "length", _numbered(shape, lengths)

    def _by_classes(self, trait: str, classes: Indices) -> Iterator[Candidate]:
        """A set of classes that has given blocks is not made larger."""
        entries = np.bincount(classes, self.lengths)
        rows = np.maximum(np.bincount(classes, self.active), 1)
        own = [
            k
            for k in np.argsort(-entries / rows, kind="stable")[: CANDIDATES.most_classes].tolist()
            if entries[k]
        ]
        enough = list[set[int]]()
        end = self.work + CANDIDATES.most_work / 5
        for count in range(1, CANDIDATES.most_chosen + 1):
            for chosen in itertools.combinations(own, count):
                if self.work < end and not any(smaller <= set(chosen) for smaller in enough):
                    origin = f"{count} of {np.count_nonzero(entries)} classes of rows, by {trait}"
                    found = self.candidate(origin, np.isin(classes, chosen))
                    if found:
                        enough.append(set(chosen))
                        yield found

    def around_integers(self, most_links: int) -> Candidate | None:
        """Return the LPs that fixing all integers leaves, with the densest other variables if need be."""
        is_integer = self.model.integer & (self.model.lower < self.model.upper)
        degrees = np.bincount(self.matrix.indices, minlength=self.matrix.shape[1])
        for least in [np.inf, *_steps(degrees[~is_integer])]:
            linking = is_integer | (degrees >= least)
            if linking.sum() > most_links:
                return None
            if linking.any() and (
                found := self.candidate("the variables that leave LPs", ~self.active, linking)
            ):
                return found
        return None

    def candidates(self, names: Sequence[str]) -> Iterator[Candidate]:
        nothing = np.zeros(len(self.active), bool)
        degrees = np.bincount(self.matrix.indices, minlength=self.matrix.shape[1])
        if not self.active.any():
            return
        found = self.candidate("the model falls apart as it is", nothing)
        if found:
            yield found
        for trait, classes in self._classifications(names):
            yield from self._by_classes(trait, classes)
        long = (
            self.candidate(f"the rows of {least} entries or more", self.lengths >= least)
            for least in _steps(self.lengths)
        )
        dense = (
            self.candidate(f"the variables in {least} rows or more", nothing, degrees >= least)
            for least in _steps(degrees)
        )
        for tries in (long, dense):
            yield from itertools.islice(filter(None, tries), 1)


def _steps(counts: Indices) -> list[int]:
    """Thresholds, falling, each of which takes in a quarter more than the last."""
    values, repeats = np.unique(counts[counts > 1], return_counts=True)
    taken = np.log(np.cumsum(repeats[::-1])) // np.log(1.25)
    return values[::-1][np.diff(taken, append=np.inf) > 0].tolist()
