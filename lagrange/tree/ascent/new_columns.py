"""How columns come into a master: from the blocks' answers, from an ancestor, and from an identical block."""

from kernelkit.decorators import tight
from lagrange.tree.ascent.columns import (
    ALL,
    EMPTY,
    PRIMALS,
    SLOPES,
    SLOTS,
    Columns,
    accumulate,
    begin,
    copy_entries,
    extend,
    finish,
    sparse_product,
)
from lagrange.tree.ascent.master import drop, mix, take_in
from lagrange.tree.ascent.state import Ascent


@tight
def has_room(ascent: Ascent, more_slopes: int, more_primals: int) -> bool:
    """Whether the pools can take the present answers, and so many entries more."""
    columns = ascent.master.columns
    answers = ascent.exchange.answers
    priced_rows = len(ascent.point) - len(ascent.exchange.multipliers)
    slopes = columns.ends[SLOPES] + answers.activity.size[0] + priced_rows * len(answers.values) + more_slopes
    primals = columns.ends[PRIMALS] + answers.primal.size[0] + more_primals
    if len(ascent.master.gram.slopes):  # Two columns may have to be folded.
        primals += len(ascent.tracking.columns)
    return slopes <= len(columns.slopes.values) and primals <= len(columns.primals.values)


@tight
def empty_slot(columns: Columns, start: int) -> int:
    """Return the first empty slot from this one on, or the number of slots."""
    slot = start
    while slot < len(columns.group) and columns.group[slot] != EMPTY:
        slot += 1
    return slot


@tight
def _least_used(ascent: Ascent, spared: int) -> int:
    """Return the slot that has been idle longest; or if all have weight, the lightest."""
    columns = ascent.master.columns
    worst = -1
    for slot in range(columns.ends[SLOTS]):
        group = columns.group[slot]
        if slot == spared or group >= len(ascent.leaders) or ascent.scratch.newest[group] == slot:
            continue
        weight = columns.weight[slot]
        if worst < 0 or (weight, -columns.idle[slot]) < (columns.weight[worst], -columns.idle[worst]):
            worst = slot
    return worst


@tight
def _freed_slot(ascent: Ascent) -> int:
    """Drop the least used column. If it has weight, a master with one group first folds it into the next lightest."""
    master = ascent.master
    slot = _least_used(ascent, -1)
    if master.columns.weight[slot] > 0 and len(master.gram.slopes):
        _fold(ascent, slot, _least_used(ascent, slot))
    drop(master, slot)
    return slot


@tight
def _fold(ascent: Ascent, light: int, heavy: int) -> None:
    """Make the heavier column the weighted mean of the two, which keeps the master's aggregate."""
    columns = ascent.master.columns
    primals = columns.primals
    weight = columns.weight[light] + columns.weight[heavy]
    share = columns.weight[light] / weight
    parts = (
        (primals.start[light], primals.stop[light], share),
        (primals.start[heavy], primals.stop[heavy], 1 - share),
    )
    begin(columns, heavy, 0, share * columns.cost[light] + (1 - share) * columns.cost[heavy])
    for start, stop, factor in parts:
        for at in range(start, stop):
            accumulate(
                primals,
                heavy,
                primals.indices[at],
                factor * primals.values[at],
                ascent.scratch.primal_positions,
            )
    finish(columns, heavy)
    columns.weight[heavy] = weight
    mix(ascent.master, heavy, light, share)


@tight
def _add_priced_slopes(ascent: Ascent, slot: int) -> None:
    """Derive the column's slopes along the priced rows from its primal vector."""
    columns = ascent.master.columns
    rows = ascent.rows
    for at in range(columns.primals.start[slot], columns.primals.stop[slot] if len(rows.touched) else 0):
        position = rows.position[columns.primals.indices[at]]
        for k in range(rows.starts[position], rows.starts[position + 1] if position >= 0 else 0):
            row = rows.multipliers[k]
            slope = -rows.coefficients[k] * columns.primals.values[at] * ascent.lagrangian.scale[row]
            accumulate(columns.slopes, slot, row, slope, ascent.scratch.slope_positions)


@tight
def add_answer(ascent: Ascent, group: int, first_slot: int) -> int:
    """Make a column of a group's answer at the trial point, and return its slot. No earlier slot may be empty."""
    columns = ascent.master.columns
    answers = ascent.exchange.answers
    scratch = ascent.scratch
    slot = empty_slot(columns, first_slot)
    if slot == len(columns.group):
        slot = _freed_slot(ascent)
    begin(columns, slot, group, 0.0)
    at = scratch.first_activity[group]
    while at >= 0:
        row = answers.activity.places[at]
        slope = answers.activity.values[at] * ascent.lagrangian.scale[row]
        accumulate(columns.slopes, slot, row, slope, scratch.slope_positions)
        at = answers.activity.following[at]
    at = scratch.first_primal[group]
    while at >= 0:
        place = ascent.tracking.place[answers.primal.places[at]]
        if place >= 0 and answers.primal.values[at] != 0:
            accumulate(columns.primals, slot, place, answers.primal.values[at], scratch.primal_positions)
        at = answers.primal.following[at]
    _add_priced_slopes(ascent, slot)
    finish(columns, slot)
    columns.cost[slot] = answers.values[group] - sparse_product(columns.slopes, slot, ascent.master.trial)
    take_in(ascent.master, slot)
    return slot


@tight
def add_saved(ascent: Ascent, saved: Columns) -> None:
    """Append the columns of another node, which may have had other priced rows. There must be room."""
    columns = ascent.master.columns
    take_in(ascent.master, 0)  # Rounding errors would gather in the Gram matrix of the linear term.
    for old in range(len(saved.group)):
        slot = columns.ends[SLOTS]
        begin(columns, slot, saved.group[old], saved.cost[old])
        columns.weight[slot] = saved.weight[old]
        columns.idle[slot] = saved.idle[old]
        copy_entries(saved.slopes, old, columns.slopes, slot, len(ascent.exchange.multipliers))
        copy_entries(saved.primals, old, columns.primals, slot, ALL)
        _add_priced_slopes(ascent, slot)
        finish(columns, slot)
        take_in(ascent.master, slot)


@tight
def add_for_twin(ascent: Ascent, old: int, group: int, slot: int) -> None:
    """Put into an empty slot the same solution for an identical block. Priced rows treat the two alike."""
    columns = ascent.master.columns
    twins = ascent.twins
    begin(columns, slot, group, columns.cost[old])
    columns.weight[slot] = columns.weight[old]
    columns.idle[slot] = columns.idle[old]
    copy_entries(columns.slopes, old, columns.slopes, slot, ALL)
    for at in range(columns.primals.start[old], columns.primals.stop[old]):
        place = twins.places[twins.first[group] + twins.variable[columns.primals.indices[at]]]
        extend(columns.primals, slot, place, columns.primals.values[at])
    finish(columns, slot)
    take_in(ascent.master, slot)
