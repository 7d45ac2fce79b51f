"""A stochastic program whose scenarios are listed, and the tree that says which decisions they share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices
from lagrange.linear.variants import Variants
from lagrange.mip.benders.program import Program


@dataclass(frozen=True)
class ScenarioTree:
    """Stages count from 0. A scenario's variables are in the order of their stages."""

    starts: Indices
    """The first variable of each stage."""
    nodes: Indices
    """By [stage, scenario]. A stage's nodes count from 0. The first stage has one, and the last one per scenario."""

    @classmethod
    def of_two_stages(cls, size: int, count: int) -> "ScenarioTree":
        return cls(np.array([0, size]), np.array([np.zeros(count, np.int64), np.arange(count)]))

    @classmethod
    def of(cls, starts: Indices, signs: Indices) -> "ScenarioTree":
        """Return the tree in which scenarios share a node for as long as their signs agree.

        `signs` is by [scenario, stage, sign], for the stages between the first and the last.
        """
        count = len(signs)
        nodes = [np.zeros(count, np.int64)]
        for stage in range(signs.shape[1]):
            nodes.append(numbered_by_rows(np.column_stack([nodes[-1], signs[:, stage]])))
        return cls(starts, np.array([*nodes, np.arange(count)]))

    @property
    def stages(self) -> int:
        return len(self.starts)

    @cached_property
    def first_scenarios(self) -> list[Indices]:
        """By stage and node: the first scenario that passes through it."""
        return [np.unique(nodes, return_index=True)[1] for nodes in self.nodes]

    def stage_of_columns(self, count: int) -> Indices:
        return np.searchsorted(self.starts, np.arange(count), "right") - 1

    def known_from(self, variants: Variants) -> Indices:
        """Return, for each of a scenario's numbers, the first stage in which each node has only one value for it."""
        stages = np.zeros(len(variants.usual), np.int64)
        for nodes, first in zip(self.nodes[:-1], self.first_scenarios, strict=False):
            stages[variants.places] += (variants.values != variants.values[first[nodes]]).any(axis=0)
        return stages


class Listed(NamedTuple):
    """With more than two stages, the program has its `variants`."""

    program: Program
    tree: ScenarioTree


def numbered_by_rows(table: Indices) -> Indices:
    """Give equal rows one number. The numbers count from 0, in the order in which they first appear."""
    numbers: dict[bytes, int] = {}
    rows = np.ascontiguousarray(table)
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows], np.int64)
