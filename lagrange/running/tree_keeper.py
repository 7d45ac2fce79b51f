"""A run's tree, from the moment that the root is good enough to the certificate."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lagrange.bounding.bounder import Bounder
from lagrange.clock import Clock
from lagrange.errors import ModelError, going_on_if_unwritten, note
from lagrange.files import check_writable
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import Gap, Status, cutoff_for, rounded_up
from lagrange.running.best_known import BestKnown
from lagrange.running.stages import Stages
from lagrange.settings import Settings
from lagrange.tree import certificate
from lagrange.tree.ascent.warm_start import RootCuts
from lagrange.tree.meetings import meet
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_bounder import Root
from lagrange.tree.parameters import TREE
from lagrange.tree.search_tree import Tree


class TreeKeeper:
    """Every method is collective."""

    def __init__(self, stages: Stages, best: BestKnown, settings: Settings, team: Team, clock: Clock) -> None:
        self._stages = stages
        self._best = best
        self._settings = settings
        self._team = team
        self._clock = clock
        self.wanted = settings.branch and bool(stages.all) and stages.all[-1].relaxation.branching is not None
        self.planted = False
        self.root_bound: float | None = None
        self.saved: Mapping[str, Any] = {}
        """The tree of a checkpoint, until it is taken up."""
        if self.wanted:
            Narrowing(stages.all[-1].relaxation)  # a fault in it is reported at once
        path = settings.certificate
        if path is not None:
            team.on_root(lambda: check_writable(path))

    def plant_if_due(self) -> None:
        """Stop the root's ascent and begin the tree, once the root is good enough."""
        bounder = self._stages.bounder
        if bounder is None or not self._is_due(bounder):
            return
        best = self._best
        team = self._team
        relaxation = self._stages.current.relaxation
        bounder.status = bounder.status or Status.STALLED
        self.planted = True
        self.root_bound = rounded_up(bounder.bound, best.cost_step)
        branching = Narrowing(relaxation).branching
        offers_primals = best.has_check and branching.heuristic is None and branching.refine is None
        master_state = bounder.state(whole=True).method
        multipliers = bounder.multipliers()

        def root() -> Root:
            scale = master_state["x_scale"][: len(multipliers.values)].astype(float)
            if not bounder._groups_would_pay_anew:
                return Root(multipliers, bounder.bound, scale=scale)
            groups = bounder._dual.groups.most
            row_lower = np.array([row.lower for row in bounder.rows])
            return Root(
                multipliers, bounder.bound, groups, RootCuts.of(master_state, relaxation, row_lower), scale
            )

        tree = Tree(relaxation, self._settings, team.on_root(root), team.rank if team.size > 1 else None)
        tree.offers_primals = offers_primals
        with team.together():
            if self._fits(self.saved):
                try:
                    tree.restore(self.saved)
                except (LookupError, TypeError, ValueError):
                    raise ModelError(f"{self._settings.checkpoint}: damaged: its tree is not whole") from None
        best.tree = tree

    def _is_due(self, bounder: Bounder) -> bool:
        stages = self._stages
        if not self.wanted or self.planted or stages.is_starting or stages.current is not stages.all[-1]:
            return False
        if not (stages.is_worth_a_tree or self._fits(self.saved)):
            return False
        if stages.status in (Status.INFEASIBLE, Status.TARGET) or not math.isfinite(bounder.bound):
            return False
        has_settled = stages.late_gain <= TREE.settled * (self._best.cost - bounder.bound) < math.inf
        return stages.status is not None or has_settled or self._fits(self.saved)

    def _fits(self, saved: Mapping[str, Any]) -> bool:
        """A tree that has not kept its closed leaves can give no certificate, and is grown again."""
        whole = self._settings.certificate is None or bool(saved.get("whole"))
        return (
            whole
            and "relaxation" in saved
            and str(saved["relaxation"]) == certificate.shape(self._stages.all[-1].relaxation)
        )

    def meet(self) -> None:
        """Let the ranks trade nodes, and hand the tree's bound to the record."""
        tree = self._best.tree
        if tree is not None:
            cutoff = cutoff_for(self._best.cost, self._settings._gap, tree.relaxation)
            standing = meet(tree, self._team, cutoff, self._clock)
            empty = standing.bound >= cutoff_for(math.inf, Gap(), tree.relaxation)
            self._best.standing = standing._replace(bound=math.inf) if empty else standing

    def state(self) -> Mapping[str, Any]:
        """Return the state of all ranks' parts, on rank 0."""
        tree = self._best.tree
        if tree is None:
            return self.saved
        parts = self._team.collect(tree.part_state())
        return tree.state(parts) | {"relaxation": certificate.shape(tree.relaxation)} if parts else {}

    def certify(self, identity: str) -> None:
        """Write the certificate, if the run wants one."""
        path = self._settings.certificate
        proof = self._stages.proof()
        if path is None:
            return
        if proof.multipliers is None:
            note(f"{path} is not written, since no multipliers have proved a bound")
            return
        if self._best.tree is not None and self._best.standing.bound >= proof.bound:
            whole = self._whole_tree(self._best.tree)
        else:  # The root is the only leaf.
            relaxations = (stage.relaxation for stage in reversed(self._stages.all))
            relaxation = next(each for each in relaxations if each.name == proof.stage)
            whole = Tree(relaxation, self._settings, Root(proof.multipliers, proof.bound))
        with self._team.together(), going_on_if_unwritten():
            if self._team.rank == 0:
                certificate.write(path, whole.relaxation, whole.leaves(), identity)

    def _whole_tree(self, part: Tree) -> Tree:
        """Return, on rank 0, all ranks' parts as one tree."""
        if self._team.size == 1:
            return part
        whole = Tree(part.relaxation, self._settings, part.root)
        state = self.state()
        if state:
            whole.restore(state)
        return whole
