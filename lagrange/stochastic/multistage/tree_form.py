"""The extensive form of a tree: one model with the variables and rows of every node, by stage and node."""

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices
from lagrange.linear.model import LinearModel, entry_rows
from lagrange.mip.structure import Names
from lagrange.stochastic.multistage.stages import TreeStage
from lagrange.stochastic.tree import Listed


def nonzeros(stages: list[TreeStage]) -> int:
    return sum(len(stage) * stage.variants.core.matrix.nnz for stage in stages)


def _columns_of_nodes(stages: list[TreeStage]) -> list[Indices]:
    """Return, by stage, where each variable of each node's LP is in the extensive form."""
    places = []
    onward = np.zeros((1, 0), np.int64)
    count = 0
    for stage in stages:
        own = count + np.arange(len(stage) * stage.own_size).reshape(len(stage), -1)
        count += own.size
        places.append(np.c_[onward[stage.parents], own])
        onward = places[-1][:, stage.onward]
    return places


def tree_form(stages: list[TreeStage]) -> LinearModel:
    size = sum(len(stage) * stage.own_size for stage in stages)
    cost = np.zeros(size)
    lower = np.full(size, -np.inf)
    upper = np.full(size, np.inf)
    integer = np.zeros(size, bool)
    offset = 0.0
    blocks, row_lower, row_upper = [], [], []
    for stage, places in zip(stages, _columns_of_nodes(stages), strict=True):
        variants = stage.variants
        matrix = variants.core.matrix
        numbers = variants.table(np.arange(len(variants.usual)))
        entries, costs, least, row_least, most, row_most, offsets = np.split(numbers, variants.layout, axis=1)
        np.add.at(cost, places, stage.probabilities[:, None] * costs)
        np.maximum.at(lower, places, least)
        np.minimum.at(upper, places, most)
        integer[places] = variants.core.integer
        offset += float(stage.probabilities @ offsets[:, 0])
        rows = matrix.shape[0] * np.arange(len(stage))[:, None] + entry_rows(matrix)
        positions = rows.reshape(-1), places[:, matrix.indices].reshape(-1)
        blocks.append(sp.csr_array((entries.reshape(-1), positions), (row_least.size, size)))
        row_lower.append(row_least.reshape(-1))
        row_upper.append(row_most.reshape(-1))
    whole = sp.vstack(blocks, format="csr")
    whole.eliminate_zeros()
    return LinearModel(
        cost, whole, np.concatenate(row_lower), np.concatenate(row_upper), lower, upper, integer, offset
    )


def names_in_tree_form(listed: Listed, stages: list[TreeStage]) -> Names:
    """A variable is named with the first scenario that has it."""
    starts = np.cumsum([0, *(len(stage) * stage.own_size for stage in stages)])

    def column(index: int) -> str:
        number = int(np.searchsorted(starts, index, "right")) - 1
        stage = stages[number]
        node, own = divmod(index - int(starts[number]), stage.own_size)
        name = listed.program.names.column(int(stage.columns[stage.state_size + own]))
        return (
            f"{name} of scenario {listed.program.labels[listed.tree.first_scenarios[number][node]]}"
            if number
            else name
        )

    return Names(str, column)
