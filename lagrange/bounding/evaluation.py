"""Multipliers as a caller gives them, and the bound that they prove."""

from dataclasses import replace
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.dual_function import Dual
from lagrange.bounding.slow_start import TeamStart
from lagrange.clock import Clock
from lagrange.errors import ModelError
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.parallel.threads_and_ranks import Team, team_of
from lagrange.result import rounded_up


def first_multipliers(relaxation: Relaxation, previous: Multipliers | None, clock: Clock) -> Multipliers:
    size = np.size(relaxation.rhs)
    given = relaxation.start(previous, clock) if callable(relaxation.start) else relaxation.start
    if not isinstance(given, Multipliers):
        given = Multipliers(np.zeros(size) if given is None else np.asarray(given, np.float64).reshape(-1))
    if given.values.shape != (size,) or not np.isfinite(given.values).all():
        raise ModelError(f"the start must be {size} finite multipliers, one for each relaxed row")
    return given


def agreed_start(
    relaxation: Relaxation, previous: Multipliers | None, clock: Clock, team: Team
) -> Multipliers:
    """Collective: `first_multipliers`, from rank 0 unless the start can use more."""
    with team.ledger.on("start"):
        if isinstance(relaxation.start, TeamStart):
            found = relaxation.start._slice(team, clock)
            relaxation = replace(relaxation, start=lambda *_: found)
        return team.on_root(lambda: first_multipliers(relaxation, previous, clock))


def evaluate(relaxation: Relaxation, multipliers: Multipliers | Vector, communicator: Any = None) -> float:
    """The bound that these multipliers prove. One of the wrong sign counts as 0.

    Separated rows are taken on trust.
    """
    clock = Clock()
    given = first_multipliers(replace(relaxation, start=lambda *_: multipliers), None, clock)
    with team_of(communicator) as team:
        return rounded_up(Dual(relaxation, team, clock).bound_at(given), relaxation.cost_step)
