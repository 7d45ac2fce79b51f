"""Which of an ancestor's columns still serve within a smaller box."""

from kernelkit.decorators import inlined, tight
from lagrange.tree.ascent.columns import EMPTY, SLOTS
from lagrange.tree.ascent.master import FACTOR_HOLDS, drop
from lagrange.tree.ascent.new_columns import add_for_twin, empty_slot, has_room
from lagrange.tree.ascent.state import Ascent

INSIDE = 1e-9  # by which a column may miss the box, and its group's weights their total


@inlined
def _cannot_be_zero(ascent: Ascent, place: int) -> bool:
    return ascent.box[0, place] > 0 or ascent.box[1, place] < 0


@tight
def _count_needed(ascent: Ascent) -> None:
    """Count each group's integers that cannot be 0, into `scratch.model`. Its answer shows which are the group's."""
    primal = ascent.exchange.answers.primal
    needed = ascent.scratch.model
    for group in range(len(needed)):
        needed[group] = 0.0
    for at in range(primal.size[0]):
        place = ascent.tracking.place[primal.places[at]]
        if 0 <= place < ascent.box.shape[1] and primal.values[at] != 0:
            needed[primal.groups[at]] += _cannot_be_zero(ascent, place)


@tight
def _fits(ascent: Ascent, slot: int, group: int) -> bool:
    """Whether the column is a solution within the box, for its own group or for an identical block's."""
    columns = ascent.master.columns
    twins = ascent.twins
    found = 0
    for at in range(columns.primals.start[slot], columns.primals.stop[slot]):
        place = columns.primals.indices[at]
        if group != columns.group[slot]:
            place = twins.places[twins.first[group] + twins.variable[place]]
        if place < ascent.box.shape[1]:
            if (
                not ascent.box[0, place] - INSIDE
                <= columns.primals.values[at]
                <= ascent.box[1, place] + INSIDE
            ):
                return False
            found += _cannot_be_zero(ascent, place)
    return found >= ascent.scratch.model[group]


@tight
def _share_with_new_class(ascent: Ascent, group: int) -> None:
    """Give a block that has left its class those columns of the class that fit it, as far as there is room."""
    columns = ascent.master.columns
    slot = 0
    for old in range(columns.ends[SLOTS]):
        if columns.group[old] == ascent.leaders[group] and _fits(ascent, old, group):
            slot = empty_slot(columns, slot)
            slopes = columns.slopes.stop[old] - columns.slopes.start[old]
            primals = columns.primals.stop[old] - columns.primals.start[old]
            if slot == len(columns.group) or not has_room(ascent, slopes, primals):
                return
            add_for_twin(ascent, old, group, slot)
            ascent.master.base_size[FACTOR_HOLDS] = 0


@tight
def keep_fitting(ascent: Ascent) -> None:
    """Sort the columns into the classes that the answers show, and drop those that the box rules out."""
    answers = ascent.exchange.answers
    columns = ascent.master.columns
    groups = len(ascent.leaders)
    _count_needed(ascent)
    for group in range(groups):
        if answers.copies[group] > 0 and ascent.leaders[group] != group:
            _share_with_new_class(ascent, group)
        ascent.leaders[group] = answers.leaders[group]
    for slot in range(columns.ends[SLOTS]):
        group = columns.group[slot]
        if EMPTY < group < groups and not (answers.copies[group] > 0 and _fits(ascent, slot, group)):
            drop(ascent.master, slot)


@tight
def fill_weights(ascent: Ascent) -> None:
    """Make each group's weights add up to its number of blocks. What is missing goes to its latest answer."""
    columns = ascent.master.columns
    copies = ascent.exchange.answers.copies
    totals = ascent.scratch.model
    for group in range(len(totals)):
        totals[group] = 0.0
    for slot in range(columns.ends[SLOTS]):
        if columns.group[slot] != EMPTY:
            totals[columns.group[slot]] += columns.weight[slot]
    for slot in range(columns.ends[SLOTS]):
        group = columns.group[slot]
        if EMPTY < group < len(copies) and totals[group] > copies[group] + INSIDE:
            columns.weight[slot] *= copies[group] / totals[group]
    for group in range(len(copies)):
        if totals[group] < copies[group] - INSIDE:
            columns.weight[ascent.scratch.newest[group]] += copies[group] - totals[group]
            ascent.master.base_size[FACTOR_HOLDS] = 0
