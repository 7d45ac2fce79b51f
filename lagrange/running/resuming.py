"""From a run to its checkpoint, and back."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bundle.cut_storage import reshaped
from lagrange.bounding.bounder import BounderState
from lagrange.bounding.dual_function import Dual
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Alarm, Clock
from lagrange.errors import ModelError, going_on_if_unwritten
from lagrange.files import check_writable, digest
from lagrange.interfaces import Multipliers, Relaxation, Solution
from lagrange.parallel.threads_and_ranks import Team
from lagrange.running import checkpoint
from lagrange.running.best_known import BestKnown, Proof
from lagrange.running.stages import Stages
from lagrange.running.tree_keeper import TreeKeeper
from lagrange.settings import AUTO, Settings
from lagrange.tree.certificate import AGREES


class Problem(NamedTuple):
    """What a checkpoint or a certificate belongs to."""

    identity: str
    migrate: Callable[[checkpoint.Checkpoint], checkpoint.Checkpoint] = lambda saved: saved
    known: Solution | None = None  # before the run
    takes_search_bounds: bool = True  # whether a bound that a heuristic has proved counts in this run
    former_identity: Callable[[], str] = str  # under which an earlier release has saved the same problem


def fingerprint(relaxation: Relaxation, primal_size: int | None = None) -> str:
    size = relaxation.primal_size if primal_size is None else primal_size
    pieces = () if relaxation.pieces is None else relaxation.pieces
    return digest(relaxation.name, relaxation.rhs, [len(relaxation.blocks), size, *pieces])


class Checkpoints:
    """Every method is collective, and does nothing if the run has no checkpoint file."""

    def __init__(
        self,
        stages: Stages,
        tree: TreeKeeper,
        best: BestKnown,
        settings: Settings,
        team: Team,
        clock: Clock,
        problem: Problem,
    ) -> None:
        self._stages = stages
        self._tree = tree
        self._best = best
        self._team = team
        self._path = settings.checkpoint
        self._clock = clock
        self._alarm = Alarm(clock, settings.checkpoint_interval)
        self._master = f"{settings.dual}/{settings.groups}"
        self._names = (
            [fingerprint(stage.relaxation) for stage in stages.all] if self._path is not None else []
        )
        self._problem = problem
        self._identity = problem.identity or digest(*self._names)
        self._earlier_proved = -np.inf  # It is saved again even if this run does not count it.

    def save_if_due(self) -> None:
        if self._alarm.rings():
            self.save()

    def save(self) -> None:
        path = self._path
        stages = self._stages
        best = self._best
        if path is None:
            return
        stage = ""
        state = BounderState({}, (), True)
        start = dict[str, Any]()
        if stages.bounder is not None:
            relaxation = stages.current.relaxation
            start = relaxation.start._state() if isinstance(relaxation.start, TeamStart) else {}
            # A signal may cut a slice short.
            if stages.bounder.evaluations or self._team.broadcast(bool(start)):
                stage = fingerprint(relaxation)
                state = stages.bounder.state(whole=True)
        saved = checkpoint.Checkpoint(
            self._identity,
            stages.proof(),
            max(best.proved, self._earlier_proved),
            best.incumbent,
            stage,
            self._master,
            state.rows,
            state.method,
            start,
            self._tree.state(),
            best.solution_source or "",
        )
        with self._team.together(), going_on_if_unwritten():
            if self._team.rank == 0:
                checkpoint.save(path, saved)

    def resume(self) -> bool:
        """Take up the file's bound and incumbent; say whether its stage is taken up too."""
        saved = self._team.on_root(self._read)
        if saved is None:
            return False
        stages = self._stages
        best = self._best
        saved = self._widened(saved)
        self._revert(saved.stage)
        # A start that works in slices is worth more than its bundle: without its state, it is run again.
        sliced = any(stage.again or isinstance(stage.relaxation.start, TeamStart) for stage in stages.all)
        resumable = bool(saved.stage) and (bool(saved.start) or not sliced)
        if resumable and saved.stage not in self._names:
            raise ModelError(f"{self._path}: was made with another method or formulation; name another file")
        if not self._problem.identity:
            self._prove_again(saved.proof)
        best.proof = saved.proof
        self._tree.saved = saved.tree
        self._earlier_proved = saved.proved
        if self._problem.takes_search_bounds:
            best.prove(saved.proved)
        best.note(saved.proof.bound, 0)
        with self._team.together():
            if saved.incumbent is not None:
                best.offer(saved.incumbent, saved.solution_source)
        if resumable:
            self._resume_stage(saved)
        return resumable

    def _prove_again(self, proof: Proof) -> None:
        """Solve the blocks at a saved proof, since without an identity only they can tell if the data changed."""
        named = [stage.relaxation for stage in self._stages.all if stage.relaxation.name == proof.stage]
        multipliers = proof.multipliers
        if multipliers is None or len(named) != 1:
            return
        dual = Dual(named[0], self._team, Clock())
        bound = dual.bound_at(multipliers)
        if bound + dual.doubt < proof.bound - AGREES * max(abs(proof.bound), named[0].cost_unit):
            raise ModelError(
                f"{self._path}: is the checkpoint of another instance, since its multipliers prove "
                f"{bound:.12g} here and not {proof.bound:.12g}; name another file"
            )

    def _revert(self, saved_name: str) -> None:
        """Put back a replaced relaxation, if the file was made with it."""
        for index, stage in enumerate(self._stages.all):
            if saved_name and saved_name not in self._names and stage.formerly is not None:
                with self._team.together():
                    former = stage.formerly()
                if fingerprint(former) == saved_name:
                    self._stages.all[index] = replace(stage, relaxation=former)
                    self._names[index] = saved_name

    def _widened(self, saved: checkpoint.Checkpoint) -> checkpoint.Checkpoint:
        """Routing's primal vector has gained entries at its end since release 1. Its old cuts hold with 0 there."""
        primals = saved.state.get("primals")
        for stage, name in zip(self._stages.all, self._names, strict=True):
            if (
                primals is not None
                and (width := primals.shape[1]) < stage.relaxation.primal_size
                and (fingerprint(stage.relaxation, width) == saved.stage)
            ):
                zeros = np.zeros((primals.shape[0], stage.relaxation.primal_size - width))
                return replace(
                    saved,
                    stage=name,
                    state={**saved.state, "primals": reshaped(primals, np.ones(width, bool), zeros)},
                )
        return saved

    def _read(self) -> checkpoint.Checkpoint | None:
        if self._path is None:
            return None
        check_writable(self._path)
        if not os.path.isfile(self._path):
            return None
        saved = checkpoint.load(self._path)
        if saved.identity != self._identity and saved.identity != self._problem.former_identity():
            raise ModelError(f"{self._path}: is the checkpoint of another instance; name another file")
        return self._problem.migrate(saved)

    def _resume_stage(self, saved: checkpoint.Checkpoint) -> None:
        centre = saved.state["x_centre"]
        split = len(saved.state["x_centre"]) - len(saved.rows)
        bounder = self._stages.enter(
            self._names.index(saved.stage), Multipliers(centre[:split], saved.rows, centre[split:])
        )
        if saved.master in (self._master, self._master.replace(AUTO, "1")):
            bounder.restore(BounderState(saved.state, saved.rows, whole=True))
        start = self._stages.current.relaxation.start
        if isinstance(start, TeamStart):
            with self._team.together():  # on every rank, since their searches may use its model
                start._resume(saved.start, self._clock)
            self._stages.ask_start()
