"""The proximal bundle method at a node, with an early stop at the cutoff.

See Frangioni, "Standard bundle methods: untrusted models and duality". The quadratic program and the rule for t are
those of `bundle`, which bounds the root. Compiled blocks are called from within the loop. For any others it returns to
its caller, which puts the answers in place and lets it go on.
"""

import numpy as np

from bundle.t_rule import SERIOUS, T_RULE, growth, shrinking
from kernelkit.arrays import Indices, Vector
from kernelkit.closures import call
from kernelkit.decorators import tight
from lagrange.bounding.rounding import rounding_error
from lagrange.tree.ascent.answers import PROVEN, TERMS, UNSOLVED, chain_by_group, clear
from lagrange.tree.ascent.columns import EMPTY, SLOPES, SLOTS
from lagrange.tree.ascent.inheritance import fill_weights, keep_fitting
from lagrange.tree.ascent.master import drop, find_lowest, solve, value_at
from lagrange.tree.ascent.new_columns import add_answer, has_room
from lagrange.tree.ascent.state import (
    CLOSED,
    FLAT,
    NEEDS_ANSWERS,
    NEEDS_ROOM,
    PAUSED,
    Ascent,
    Exchange,
    PricedRows,
)

TOLERANCE = (
    1e-9  # of the bound: a node may be nearer to its cutoff than the root's tolerance, and must still pass it
)
KNOWN = 1e-12  # of its terms: an answer that lowers the model by less is a column already
MOST_NULL_STEPS = 5  # After so many in a row, t shrinks whatever their errors are.
MORE_EXACT = 0.1
MOST_FUTILE_STEPS = 4
SHORTENINGS = 3  # The master is solved at most so often again, to keep a step from aiming too high.


@tight
def ascend(ascent: Ascent) -> None:
    """Take steps until the node is closed, plainly will not be, or the caller is needed. `progress` says which."""
    progress = ascent.progress[0]
    aim = ascent.aim[0]
    while progress.steps < aim.last_step:
        if not (progress.has_answers or _evaluate(ascent)):
            progress.ending = NEEDS_ANSWERS
            return
        progress.has_answers = True
        value = _note_bound(ascent)
        if progress.bound >= aim.cutoff:
            progress.ending = CLOSED
            return
        if not has_room(ascent, 0, 0):
            progress.ending = NEEDS_ROOM
            return
        _learn(ascent, value)
        progress.has_answers = False
        progress.steps += 1
        if not _propose(ascent):
            progress.ending = FLAT
            return
    progress.ending = PAUSED


@tight
def pose_query(point: Vector, rows: PricedRows, tracked: Indices, exchange: Exchange) -> None:
    """Turn a point into what the blocks are asked."""
    for k in range(len(exchange.multipliers)):
        exchange.multipliers[k] = point[k]
    for position in range(len(rows.touched)):
        surcharge = 0.0
        for k in range(rows.starts[position], rows.starts[position + 1]):
            surcharge -= rows.coefficients[k] * point[rows.multipliers[k]]
        exchange.surcharge[tracked[rows.touched[position]]] = surcharge


@tight
def _evaluate(ascent: Ascent) -> bool:
    """Ask the compiled blocks, and say whether their answers are complete."""
    pose_query(ascent.point, ascent.rows, ascent.tracking.columns, ascent.exchange)
    clear(ascent.exchange.answers)
    for address in ascent.program:
        call(address)
    return len(ascent.program) > 0 and ascent.exchange.answers.totals[UNSOLVED] == 0


@tight
def _note_bound(ascent: Ascent) -> float:
    """Keep the point if it proves the best bound so far, and return the value of its answers."""
    lagrangian = ascent.lagrangian
    answers = ascent.exchange.answers
    progress = ascent.progress[0]
    constant = lagrangian.offset
    terms = answers.totals[TERMS]
    for k in range(len(ascent.point)):
        constant -= lagrangian.rhs[k] * ascent.point[k]
        terms += lagrangian.sizes[k] * abs(ascent.point[k])
    value = constant
    for group in range(len(answers.values)):
        value += answers.copies[group] * answers.values[group]
    bound = constant + answers.totals[PROVEN]
    bound -= rounding_error(value, terms, lagrangian.cost_unit + abs(lagrangian.offset))
    if bound > progress.bound:
        progress.bound = bound
        for k in range(len(ascent.point)):
            ascent.best[k] = ascent.point[k]
    return value


@tight
def _learn(ascent: Ascent, value: float) -> None:
    """Add the answers to the model, move the centre if the step is serious, and adapt t."""
    master = ascent.master
    progress = ascent.progress[0]
    for k in range(len(master.trial)):
        master.trial[k] = ascent.point[k] / ascent.lagrangian.scale[k]
    achieved = 1.0 if progress.is_at_centre else (value - progress.centre_value) / progress.predicted
    if progress.is_at_centre:
        keep_fitting(ascent)
    else:
        _retire_idle_columns(ascent)
    is_serious = achieved >= SERIOUS
    if is_serious:
        progress.centre_value = value
        for k in range(len(master.centre)):
            master.centre[k] = master.trial[k]
    has_news = _add_answers(ascent, is_serious)
    fill_weights(ascent)
    if progress.is_at_centre:
        progress.inexact = ascent.aim[0].inexact
    elif is_serious or has_news:
        _adapt(ascent, achieved)
    else:  # The model was right, so the master was solved too roughly.
        progress.inexact *= MORE_EXACT
        progress.futile_steps += 1
    if is_serious or has_news:
        progress.futile_steps = 0
    progress.is_at_centre = False


@tight
def _retire_idle_columns(ascent: Ascent) -> None:
    columns = ascent.master.columns
    for slot in range(columns.ends[SLOTS]):
        group = columns.group[slot]
        if EMPTY < group < len(ascent.is_easy) and not ascent.is_easy[group]:
            columns.idle[slot] = 0 if columns.weight[slot] > 0 else columns.idle[slot] + 1
            if columns.idle[slot] > ascent.aim[0].most_idle:
                drop(ascent.master, slot)


@tight
def _model_at_trial(ascent: Ascent, is_centre: bool) -> None:
    """Find each group's lowest column at the trial point, into `scratch.newest` and `scratch.model`."""
    master = ascent.master
    columns = master.columns
    scratch = ascent.scratch
    for group in range(len(scratch.model)):
        scratch.model[group] = np.inf
        scratch.newest[group] = -1
    if len(master.gram.slopes) and not is_centre:  # After a null step, a single group's answer is always new.
        return
    for slot in range(columns.ends[SLOTS]):
        group = columns.group[slot]
        if group != EMPTY:
            value = value_at(master, slot, master.trial)
            if is_centre:
                master.at_centre[slot] = value
            if value < scratch.model[group]:
                scratch.model[group] = value
                scratch.newest[group] = slot


@tight
def _add_answers(ascent: Ascent, is_centre: bool) -> bool:
    """Make columns of the answers that lower the model, and say whether there are any."""
    columns = ascent.master.columns
    answers = ascent.exchange.answers
    scratch = ascent.scratch
    _model_at_trial(ascent, is_centre)
    chain_by_group(answers.activity, scratch.first_activity)
    chain_by_group(answers.primal, scratch.first_primal)
    slot = 0
    has_news = False
    for group in range(len(answers.values)):
        if answers.copies[group] == 0:
            continue
        known = scratch.newest[group]
        value = answers.values[group]
        if known >= 0 and value >= scratch.model[group] - KNOWN * (abs(value) + abs(columns.cost[known])):
            columns.idle[known] = 0
        else:
            slot = add_answer(ascent, group, slot)
            scratch.newest[group] = slot
            has_news = True
    return has_news


@tight
def _adapt(ascent: Ascent, achieved: float) -> None:
    """Update t from the share of its promise that the step has achieved.

    With one group the model stays coarse and a single step says little, so there t drifts.
    """
    progress = ascent.progress[0]
    drifts = ascent.aim[0].drift > 0
    if achieved >= SERIOUS:
        progress.t *= growth(achieved, progress.run, drifts)
        progress.run = max(progress.run, 0) + 1
        return
    progress.run = min(progress.run, 0) - 1
    if drifts:
        if progress.predicted > ascent.aim[0].drift * progress.step_square / progress.t:
            progress.t *= T_RULE.drift_down
    elif -progress.run >= (
        T_RULE.patience if _error_of_answers(ascent) > progress.predicted else MOST_NULL_STEPS
    ):
        progress.t *= shrinking(achieved)
        progress.run = -1


@tight
def _error_of_answers(ascent: Ascent) -> float:
    """Return how far the latest answers' columns lie above the centre's value. The first column is the linear term."""
    copies = ascent.exchange.answers.copies
    error = ascent.master.at_centre[0] - ascent.progress[0].centre_value
    for group in range(len(copies)):
        if copies[group] > 0:
            error += copies[group] * ascent.master.at_centre[ascent.scratch.newest[group]]
    return error


@tight
def _predict(ascent: Ascent, t: float, enough: float) -> float:
    """Solve the master, and return the gain that it predicts."""
    progress = ascent.progress[0]
    progress.work += ascent.master.columns.ends[SLOPES]
    ascent.master.tolerance[0] = progress.inexact * enough / (t * len(ascent.leaders))
    return solve(ascent.master, t) - progress.centre_value


@tight
def _trust_the_model(ascent: Ascent) -> None:
    """Lower the centre's value to the model's there. An inexact answer may have overstated it."""
    master = ascent.master
    progress = ascent.progress[0]
    copies = ascent.exchange.answers.copies
    find_lowest(master.columns, master.at_centre, master.lowest)
    model = master.at_centre[0]
    for group in range(len(copies)):
        if copies[group] > 0:
            model += copies[group] * master.lowest[group]
    progress.centre_value = min(progress.centre_value, model)


@tight
def _propose(ascent: Ascent) -> bool:
    """Set the next point. Say whether the master promises enough of the way to the cutoff to go there."""
    master = ascent.master
    lagrangian = ascent.lagrangian
    progress = ascent.progress[0]
    aim = ascent.aim[0]
    _trust_the_model(ascent)
    bound = max(progress.bound, aim.known)
    size = max(abs(progress.centre_value), lagrangian.cost_unit)
    room = min(aim.cutoff - bound, aim.far * size)
    enough = max(aim.hopeless * room, TOLERANCE * size)
    if progress.t == 0:
        progress.t = _first_t(ascent, room)
    t = progress.t
    predicted = _predict(ascent, t, enough)
    for _ in range(aim.lengthenings):
        if predicted <= enough:  # A step that promises nothing proves nothing while t is small.
            t *= aim.horizon
            predicted = _predict(ascent, t, enough)
    most = aim.highest - progress.centre_value
    for _ in range(SHORTENINGS):
        if predicted > 2 * most > 0:
            t *= most / predicted
            predicted = _predict(ascent, t, enough)
    progress.predicted = predicted
    progress.step_square = 0.0
    for k in range(len(ascent.point)):
        progress.step_square += (master.trial[k] - master.centre[k]) ** 2
        ascent.point[k] = min(
            max(master.trial[k] * lagrangian.scale[k], lagrangian.lower[k]), lagrangian.upper[k]
        )
    if not enough < predicted < np.inf or progress.futile_steps >= MOST_FUTILE_STEPS:
        return False
    progress.t = t
    return True


@tight
def _first_t(ascent: Ascent, gain: float) -> float:
    """Return the t at which the first step promises this gain."""
    solve(ascent.master, 1.0)
    square = 0.0
    for slope in ascent.master.direction:
        square += slope * slope
    return gain / square if square > 1e-24 * ascent.master.steepness else gain / ascent.master.steepness
