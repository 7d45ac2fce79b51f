"""A tree, or one rank's part of it, as a checkpoint holds it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np

from lagrange.tree import node_arrays
from lagrange.tree.nodes import Node, graft
from lagrange.tree.trial_cutoffs import TrialCutoffs


class Snapshot(NamedTuple):
    open: list[Node]
    closed: list[Node]
    proof: list[Node]
    """The leaves of the best round that has ended."""
    nodes: int
    trusted: int
    nodes_before_round: int
    least_closed: float
    proved: float
    root_bound: float
    trial: TrialCutoffs

    def to_arrays(self) -> dict[str, Any]:
        leaf_sets = self.open, self.closed, self.proof
        arrays = node_arrays.to_arrays(itertools.chain(*leaf_sets))
        arrays["sets"] = np.cumsum([len(leaves) for leaves in leaf_sets])
        arrays["counts"] = np.array([self.nodes, self.trusted, self.nodes_before_round])
        arrays["bounds"] = np.array([self.least_closed, self.proved, self.root_bound, *astuple(self.trial)])
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Snapshot":
        _, leaves = node_arrays.from_arrays(arrays)
        open_end, closed_end, _ = arrays["sets"].tolist()
        nodes, trusted, nodes_before_round = arrays["counts"].tolist()
        least_closed, proved, root_bound, *trial = arrays["bounds"].tolist()
        return cls(
            open=leaves[:open_end],
            closed=leaves[open_end:closed_end],
            proof=leaves[closed_end:],
            nodes=nodes,
            trusted=trusted,
            nodes_before_round=nodes_before_round,
            least_closed=least_closed,
            proved=proved,
            root_bound=root_bound,
            trial=TrialCutoffs(*trial),
        )

    @classmethod
    def joined(cls, arrays_by_rank: Sequence[Mapping[str, Any]]) -> "Snapshot":
        """Return the whole tree, from the arrays of its parts."""
        parts = [cls.from_arrays(arrays) for arrays in arrays_by_rank]
        whole = parts[0]._replace(
            open=[node for part in parts for node in part.open],
            closed=[node for part in parts for node in part.closed],
            proof=[node for part in parts for node in part.proof],
            nodes=sum(part.nodes for part in parts),
            trusted=sum(part.trusted for part in parts),
            least_closed=min(part.least_closed for part in parts),
        )
        graft(whole.open + whole.closed)
        graft(whole.proof)
        return whole

    def with_round_ended(self) -> "Snapshot":
        """Return it with every open node closed at its bound, so that a new round begins."""
        return self._replace(
            open=[],
            closed=self.open + self.closed,
            least_closed=min([self.least_closed, *(node.bound for node in self.open)]),
            trial=replace(self.trial, cutoff=-math.inf),
        )
