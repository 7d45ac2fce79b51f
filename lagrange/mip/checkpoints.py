"""What a model's checkpoint belongs to, and how one from release 1 is taken up."""

import os
from dataclasses import replace
from functools import partial

import numpy as np

from lagrange.interfaces import Relaxation
from lagrange.linear.scaling import cost_unit
from lagrange.mip.split import Split
from lagrange.parallel.threads_and_ranks import team_of
from lagrange.running.best_known import Proof
from lagrange.running.checkpoint import Checkpoint, load
from lagrange.running.resuming import Problem, fingerprint
from lagrange.settings import Settings


def problem_of(split: Split, identity: str, relaxation: Relaxation) -> Problem:
    return Problem(identity, partial(_migrated, split, fingerprint(relaxation)))


def saved_relaxation(settings: Settings) -> str:
    """Collective: return the name of the relaxation that the checkpoint's bound belongs to; empty if there is none."""
    path = settings.checkpoint
    if path is None:
        return ""
    with team_of(settings.communicator, 1) as team:
        return team.on_root(lambda: load(path).proof.stage if os.path.isfile(path) else "")


def _migrated(split: Split, stage: str, saved: Checkpoint) -> Checkpoint:
    """Multipliers and an aggregated bundle do not depend on how the blocks are batched; a group's cuts do.

    Release 1 saved no scale, which was then 1 over a row's length. Nor did it scale models for HiGHS:
    where that matters, its bound is proved anew.
    """
    if saved.stage not in ("", stage):
        is_aggregated = saved.master.endswith("/1")
        saved = replace(saved, stage=stage, master=saved.master if is_aggregated else "")
    if "x_scale" in saved.state:
        return saved
    if (np.r_[split.units.rows, split.units.columns, cost_unit(split.model.cost)] != 1).any():
        return replace(saved, proof=Proof(-np.inf, "", None), master="")
    lengths = np.sqrt(split.relaxed.matrix.power(2).sum(axis=1))
    lengths = np.r_[lengths, [np.linalg.norm(row.coefficients) for row in saved.rows]]
    return replace(
        saved, state={**saved.state, "x_scale": (1 / np.where(lengths > 0, lengths, 1)).astype(np.float32)}
    )
