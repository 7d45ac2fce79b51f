"""All that the ascent at a node works on, as the tuples that its kernels take."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Flags, Indices, Vector
from lagrange.tree.ascent.answers import Answers
from lagrange.tree.ascent.master import Master

# Why `ascend` has returned.
CLOSED, FLAT, PAUSED, NEEDS_ANSWERS, NEEDS_ROOM = range(5)

PROGRESS = np.dtype(
    [
        ("t", "f8"),  # the proximal parameter; 0 until it is chosen
        ("run", "i8"),  # serious steps in a row if positive, and null steps if negative
        ("bound", "f8"),  # the best that has been proved within the box
        ("centre_value", "f8"),
        ("predicted", "f8"),  # the gain at the trial point
        ("step_square", "f8"),  # the squared length of the step to it
        ("inexact", "f8"),  # as in `AIM`, until a step shows that to be too much
        ("futile_steps", "i8"),  # in a row, that have taught nothing
        ("steps", "i8"),
        ("is_at_centre", "?"),  # whether the next evaluation is the first within the box
        ("has_answers", "?"),
        ("ending", "i8"),
        ("work", "i8"),  # entries of columns that have been visited
    ],
    align=True,
)

AIM = np.dtype(
    [
        ("cutoff", "f8"),
        ("known", "f8"),  # the node's bound before the ascent
        ("highest", "f8"),  # No step is meant to pass this value.
        ("hopeless", "f8"),  # the share of the way to the cutoff that the master must promise
        ("far", "f8"),
        ("lengthenings", "i8"),  # how often t may grow by the horizon, before the node is given up
        ("last_step", "i8"),
        ("most_idle", "i8"),  # These four are as in `StepParameters`.
        ("inexact", "f8"),
        ("horizon", "f8"),
        ("drift", "f8"),
    ],
    align=True,
)


class Lagrangian(NamedTuple):
    """The function's data beside the blocks. The multipliers of priced rows follow those of the relaxed rows."""

    offset: float
    cost_unit: float
    rhs: Vector  # by multiplier; a priced row is negated, so that it reads "at most"
    sizes: Vector  # of each row's terms
    scale: Vector
    lower: Vector
    upper: Vector


class PricedRows(NamedTuple):
    """Separated rows and a node's own, by tracked entry of the primal vector."""

    touched: Indices  # the tracked entries that may be in some row
    position: Indices  # by tracked entry: where it is among those, or -1
    starts: Indices  # by that position
    multipliers: Indices
    coefficients: Vector


class Tracking(NamedTuple):
    """The entries of the primal vector that columns keep. The integers come first."""

    columns: Indices
    place: Indices  # by entry of the primal vector: its place among those, or -1


class Twins(NamedTuple):
    """How the solution of a block becomes that of an identical one."""

    first: Indices  # by group: where its places begin; -1 if it is not one of several identical blocks
    places: Indices  # of the integers, by block and then by variable
    variable: Indices  # by place: its number within its block


class Exchange(NamedTuple):
    """What the blocks are asked, and what they answer."""

    multipliers: Vector  # of the relaxed rows
    surcharge: Vector
    answers: Answers


class Scratch(NamedTuple):
    model: Vector  # by group
    newest: Indices  # by group: the slot of its answer
    first_activity: Indices  # by group
    first_primal: Indices
    slope_positions: Indices
    primal_positions: Indices


class Ascent(NamedTuple):
    master: Master
    lagrangian: Lagrangian
    rows: PricedRows
    tracking: Tracking
    twins: Twins
    exchange: Exchange
    program: Indices  # the addresses of the closures that answer; empty if Python must
    is_easy: Flags  # by group: its columns stay, however long they are idle
    leaders: Indices  # by group: the class that its columns were made for
    box: Vector
    point: Vector  # the multipliers that are asked, unscaled
    best: Vector  # those that prove the bound
    scratch: Scratch
    progress: Vector  # one `PROGRESS`
    aim: Vector  # one `AIM`
