"""The blocks' answers at one point, by group, in buffers that kernels fill and read."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices, Vector
from kernelkit.decorators import inlined, tight

PROVEN, TERMS, UNSOLVED = range(3)


class Entries(NamedTuple):
    """A list of the nonzeros of the groups' vectors, in any order. Repeats add up."""

    groups: Indices
    places: Indices
    values: Vector
    following: Indices  # work space, which chains the entries of each group
    size: Indices  # (1,)


class Answers(NamedTuple):
    """Identical blocks with the same bounds form a class. Its first group answers for one of them."""

    values: Vector
    copies: Vector  # for how many blocks a group stands; 0 if it follows another
    leaders: Indices  # the first group of its class
    activity: Entries
    primal: Entries
    totals: (
        Vector  # the sum of the proven bounds, that of the values' sizes, and the count of unsolved blocks
    )


def new_entries(room: int) -> Entries:
    groups, places, following = np.empty((3, room), np.int64)
    return Entries(groups, places, np.empty(room), following, np.zeros(1, np.int64))


def new_answers(groups: int, activity_room: int, primal_room: int) -> Answers:
    return Answers(
        values=np.zeros(groups),
        copies=np.ones(groups),
        leaders=np.arange(groups),
        activity=new_entries(activity_room),
        primal=new_entries(primal_room),
        totals=np.zeros(3),
    )


@inlined
def append(entries: Entries, group: int, place: int, value: float) -> None:
    at = entries.size[0]
    entries.groups[at] = group
    entries.places[at] = place
    entries.values[at] = value
    entries.size[0] = at + 1


@tight
def clear(answers: Answers) -> None:
    for group in range(len(answers.values)):
        answers.values[group] = 0.0
    for k in range(len(answers.totals)):
        answers.totals[k] = 0.0
    answers.activity.size[0] = 0
    answers.primal.size[0] = 0


@tight
def chain_by_group(entries: Entries, first: Indices) -> None:
    """Let `first` name each group's first entry, and `following` each entry's next. A chain ends with -1."""
    for group in range(len(first)):
        first[group] = -1
    for at in range(entries.size[0] - 1, -1, -1):
        entries.following[at] = first[entries.groups[at]]
        first[entries.groups[at]] = at
