"""The extensive form: one model with the first stage and every scenario's second stage.

It is built only for HiGHS to work on a small program or one of few scenarios, and to settle whether one is unbounded.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.clock import Clock
from lagrange.interfaces import Search, Solution
from lagrange.linear.highs import Ending, Solver
from lagrange.linear.model import LinearModel
from lagrange.linear.scaling import Scaling
from lagrange.mip.benders.program import Program
from lagrange.mip.checks import polished
from lagrange.mip.search.context import ANY_COST
from lagrange.mip.structure import Names
from lagrange.mip.unboundedness import raise_if_unbounded
from lagrange.result import BY_HIGHS


@dataclass(frozen=True)
class ExtensiveFormParameters:
    small: int = 60_000
    """Up to so many nonzeros, HiGHS may look for solutions in it."""
    few_integers: int = 300
    """With no more integers, HiGHS is likely to prove the optimum."""
    head_start_share: float = 0.1
    longest_head_start: float = 1.0
    """The decomposition goes first for that share of the limit, and no longer than this."""
    proof_share: float = 0.7
    first_solution_share: float = 0.1
    longest: float = 30.0
    """HiGHS gets one of those shares of what is left, and no more than this."""
    lp_nonzeros: int = 1_000_000
    lp_share: float = 0.3
    """Up to so many nonzeros its LP gives a start, if that takes no more than this share of what is left."""


EXTENSIVE = ExtensiveFormParameters()


class ExtensiveForm(NamedTuple):
    model: LinearModel
    units: Scaling
    scenarios: list[LinearModel]


def nonzeros(program: Program) -> int:
    """An estimate, from the first scenario."""
    return len(program) * (program.sample.model.matrix.nnz + 1)


def extensive_form(program: Program) -> ExtensiveForm:
    """Return the form of the scenarios as their blocks have them, with the bounds that their rows imply."""
    models, units = zip(*map(program.scenario, range(len(program))), strict=True)
    size = program.size
    scaling = Scaling(
        rows=np.concatenate([each.rows for each in units]),
        columns=np.concatenate([units[0].columns[:size], *(each.columns[size:] for each in units)]),
    )
    return ExtensiveForm(_joined(program, list(models)), scaling, list(models))


def form_as_given(program: Program) -> ExtensiveForm:
    """Return the form that a user would give HiGHS. Implied bounds can keep its heuristics from any solution."""
    models = [program.model(number) for number in range(len(program))]
    whole = _joined(program, models)
    return ExtensiveForm(whole, Scaling.of(whole), models)


def _joined(program: Program, models: list[LinearModel]) -> LinearModel:
    """The first stage's variables come first, and then each scenario's own."""
    size = program.size
    chances = program.probabilities

    def joined(first: Vector, by_scenario: list[Vector]) -> Vector:
        return np.concatenate([first, *(values[size:] for values in by_scenario)])

    costs = [chance * model.cost for chance, model in zip(chances, models, strict=True)]
    lower = [model.lower for model in models]
    upper = [model.upper for model in models]
    first_columns = sp.vstack([model.matrix[:, :size] for model in models])
    own_columns = sp.block_diag([model.matrix[:, size:] for model in models])
    return LinearModel(
        cost=joined(np.sum([cost[:size] for cost in costs], axis=0), costs),
        matrix=sp.csr_array(sp.hstack([first_columns, own_columns])),
        row_lower=np.concatenate([model.row_lower for model in models]),
        row_upper=np.concatenate([model.row_upper for model in models]),
        lower=joined(np.max([bounds[:size] for bounds in lower], axis=0), lower),
        upper=joined(np.min([bounds[:size] for bounds in upper], axis=0), upper),
        integer=joined(models[0].integer[:size], [model.integer for model in models]),
        offset=float(chances @ [model.offset for model in models]),
    )


def raise_if_no_optimum(program: Program, form: ExtensiveForm, clock: Clock) -> None:
    """Raise the error that says so, if the program's LP has a ray along which the cost falls."""
    size = program.size
    starts = size + np.cumsum([0, *(len(model.cost) - size for model in form.scenarios)])
    owners = np.searchsorted(starts, np.arange(len(form.model.cost)), "right") - 1  # -1 in the first stage

    def column(index: int) -> str:
        if index < size:
            return program.names.column(index)
        number = int(owners[index])
        own = size + index - int(starts[number])
        named = len(form.scenarios[number].cost) == len(form.scenarios[0].cost)
        return f"{program.names.column(own) if named else own} of scenario {program.labels[number]}"

    def part_of(columns: Indices) -> str:
        """Name the scenario that gains most along a ray. With the first stage at rest, it gains by itself."""
        return (
            "the first stage"
            if owners[columns].min() < 0
            else f"scenario {program.labels[owners[columns[0]]]}"
        )

    raise_if_unbounded(form.model, form.units, Names(str, column), clock, part_of, "program")


def lp_multipliers(program: Program, clock: Clock) -> Vector:
    """Multipliers of the copies, by [scenario, variable], at which the bound is at least the LP's; else zeros."""
    size = program.size
    multipliers = np.zeros((len(program), program.size))
    if nonzeros(program) > EXTENSIVE.lp_nonzeros:
        return multipliers
    form = extensive_form(program)
    solver = Solver(form.model.relaxed(), form.units)
    ending = solver.solve(clock, EXTENSIVE.lp_share * clock.meter.left).ending
    if ending is Ending.UNBOUNDED:
        raise_if_no_optimum(program, form, clock)
    if ending is not Ending.OPTIMAL:
        return multipliers
    duals = np.split(solver.duals(), np.cumsum([len(model.row_lower) for model in form.scenarios]))
    for number, model in enumerate(form.scenarios):
        multipliers[number] = (duals[number] @ model.matrix)[:size] - program.probabilities[
            number
        ] * model.cost[:size]
    # What is left is a reduced cost. It goes to the scenarios whose own bound holds the variable.
    reduced = -multipliers.sum(axis=0)
    at_lower = np.array([model.lower[:size] == form.model.lower[:size] for model in form.scenarios])
    at_upper = np.array([model.upper[:size] == form.model.upper[:size] for model in form.scenarios])
    shares = np.where(reduced > 0, at_lower, at_upper) * np.maximum(program.probabilities, 1e-9)[:, None]
    return multipliers + reduced * shares / shares.sum(axis=0)


def by_highs(program: Program, proves: bool, search: Search) -> Iterator[Solution | None]:
    """A heuristic for a small program that the decomposition has not settled at once.

    With few integers HiGHS solves the extensive form, and its bound counts if it `proves`. With more, it only
    looks for a first solution, if there is none yet.
    """
    if search.worker or nonzeros(program) > EXTENSIVE.small:
        return
    clock = search.clock
    while clock.meter.spent < min(
        EXTENSIVE.head_start_share * clock.meter.limit, EXTENSIVE.longest_head_start
    ):
        yield None
    form = extensive_form(program)
    few = form.model.integer.sum() <= EXTENSIVE.few_integers
    if not few and search.incumbent is not None:
        return
    share = EXTENSIVE.proof_share if few else EXTENSIVE.first_solution_share
    seconds = min(share * clock.meter.left, EXTENSIVE.longest)
    solver = Solver(form.model, form.units, mip_rel_gap=1e-7, mip_abs_gap=0.0)
    outcome = solver.solve(clock, seconds, enough=-np.inf if few else ANY_COST)
    if outcome.x is not None:
        cost, x = polished(form.model, form.units, outcome.x, clock)
        search.offer(Solution(cost, x[: program.size]), BY_HIGHS)
    best = search.incumbent
    if best is None and outcome.ending is Ending.INFEASIBLE:
        search.prove(np.inf)
    elif best is not None and outcome.x is not None and proves:
        search.prove(min(outcome.bound, best.cost))
