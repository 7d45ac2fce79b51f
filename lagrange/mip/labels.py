"""A structure from labels on the variables, such as their places along an index. Each label makes a block."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kernelkit.arrays import Flags, Indices
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.mip.linking import Structure, blocks_around

NO_LABEL = -1


def numbered(keys: Iterable[Hashable | None]) -> Indices:
    """Return a label for each key, and none for None."""
    numbers: dict[Hashable | None, int] = {None: NO_LABEL}
    return np.array([numbers.setdefault(key, len(numbers) - 1) for key in keys], np.int64)


def are_groups(blocks: Any) -> bool:
    """Say whether `blocks=` lists each block's variables, and does not name an index."""
    if isinstance(blocks, Mapping):
        return not all(isinstance(value, int) for value in blocks.values())
    return isinstance(blocks, list | tuple)


def labels_of_groups(groups: Any, columns_of: Callable[[Any], Indices], size: int) -> Indices:
    labels = np.full(size, NO_LABEL)
    for number, group in enumerate(groups.values() if isinstance(groups, Mapping) else groups):
        columns = columns_of(group)
        if (labels[columns] != NO_LABEL).any():
            raise ModelError(f"blocks: group {number} has a variable that an earlier group has too")
        labels[columns] = number
    return labels


def _least_and_most(groups: Indices, labels: Indices, count: int) -> tuple[Indices, Indices]:
    """Return the least and the greatest label in each group. A group without any has NO_LABEL as its greatest."""
    has_label = labels != NO_LABEL
    least = np.full(count, np.iinfo(np.int64).max)
    most = np.full(count, NO_LABEL)
    np.minimum.at(least, groups[has_label], labels[has_label])
    np.maximum.at(most, groups[has_label], labels[has_label])
    return least, most


def joining_rows(model: LinearModel, labels: Indices) -> Flags:
    """Return the rows that hold variables of several labels."""
    if len(np.unique(labels[labels != NO_LABEL])) < 2:
        raise ModelError("blocks: the model's variables do not take two different values along that index")
    entries = sp.coo_array(model.matrix)
    least, most = _least_and_most(entries.row, labels[entries.col], len(model.row_lower))
    return least < most


def structure_by_labels(model: LinearModel, labels: Indices, also_relaxed: Indices) -> Structure:
    """Relax the rows that join labels. Variables without a label link the blocks, if they lead from one to another."""
    is_relaxed = joining_rows(model, labels)
    is_relaxed[also_relaxed] = True
    kept = sp.coo_array(model.matrix[~is_relaxed])
    label_of_row = _least_and_most(kept.row, labels[kept.col], kept.shape[0])[1]
    unlabelled_rows = sp.csr_array(kept, dtype=bool)[label_of_row == NO_LABEL]
    graph = sp.block_array([[None, unlabelled_rows.T], [unlabelled_rows, None]])
    count, cluster = connected_components(graph, directed=False)
    cluster = cluster[: len(labels)]
    is_in_a_block = (labels[kept.col] == NO_LABEL) & (label_of_row[kept.row] != NO_LABEL)
    columns = kept.col[is_in_a_block]
    least, most = _least_and_most(cluster[columns], label_of_row[kept.row[is_in_a_block]], count)
    linking = np.zeros(len(labels), bool)
    linking[columns] = (least < most)[cluster[columns]]
    return blocks_around(model, is_relaxed.nonzero()[0], linking)
