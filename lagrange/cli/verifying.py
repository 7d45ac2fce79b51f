"""`lagrange verify`: check a result's solution against the model, and prove its bound again."""

import argparse
from typing import Any, NamedTuple

import numpy as np

from lagrange.bounding.evaluation import evaluate
from lagrange.cli.console import DONE, REJECTED, say
from lagrange.cli.inputs import Problem
from lagrange.cli.result_files import read_result, stated_reading, stated_structure
from lagrange.cli.solution_files import with_range_variables
from lagrange.convex.read.from_files import convex_model
from lagrange.errors import CertificateError, ModelError
from lagrange.figures import amount
from lagrange.linear.model import typical_cost
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.mip.checks import checked, first_fault, without_noise
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.read.from_files import names_of
from lagrange.mip.read.place import quoted
from lagrange.mip.read.transcript import NamedModel
from lagrange.mip.transformations.linking_copies import CopyLinkingVariables
from lagrange.model_files import decomposition_of, read_model, relax_files
from lagrange.stochastic.programs import StochasticProgram
from lagrange.stochastic.read.smps_files import is_smps
from lagrange.stochastic.risk import Risk

AGREES = 1e-6  # relative: a stated number may differ by so much from the one found

_BEYOND = {
    "highs": "is HiGHS's word",
    "clarabel": "needs the multipliers of all rows",
    "tree": "is the tree's, and --certificate checks it",
}


class _Rejected(Exception):
    pass


class _Sense(NamedTuple):
    maximize: bool
    cost_unit: float

    def exceeds(self, one: float, other: float) -> bool:
        """Say whether one value is worse than the other, as a higher one is in a minimisation."""
        return (other - one if self.maximize else one - other) > AGREES * max(abs(one), self.cost_unit)


def _objective(named: NamedModel, solution: dict[str, float]) -> float:
    """Solvers leave values within 1e-6 of a whole number, of a bound or of 0. Those count as exact."""
    names = names_of(named)
    model = without_noise(checked(named.model, names))
    units = Scaling.of(model)
    convex = None if named.quadratic is None else convex_model(named, "the model")
    size = len(named.own_columns)
    given = with_range_variables(named, np.array([solution[name] for name in named.own_columns]))
    slack = FEASIBLE * units.columns[:size]
    given = np.where(
        model.integer[:size] & (np.abs(given - np.round(given)) <= FEASIBLE), np.round(given), given
    )
    inside = np.clip(given, model.lower[:size], model.upper[:size])
    inside = np.where(np.abs(inside - given) <= slack, inside, given)
    cleaned = np.where(np.abs(inside) <= slack, 0.0, inside)
    for x in map(named.completed, (given, inside, cleaned)):
        fault = (
            "" if convex is not None and convex.is_solution(x, units) else first_fault(model, units, names, x)
        )
        if not fault:
            objective = float(model.cost @ x + model.offset) if convex is None else convex.objective(x)
            return objective * (-1 if named.maximize else 1)
    raise _Rejected(fault)


def _solution(given: NamedModel | StochasticProgram, result: dict[str, Any], sense: _Sense) -> str:
    """A first stage may do better than is stated, if a scenario's MIP was cut short."""
    exact = isinstance(given, NamedModel)
    found = (
        _objective(given, result["solution"])
        if isinstance(given, NamedModel)
        else given.expected_cost(result["solution"], cvar=result.get("cvar"))
    )
    if found is None:
        raise _Rejected("the first stage is infeasible, by itself or in some scenario")
    stated = result.get("objective")
    if stated is not None and (sense.exceeds(found, stated) or (exact and sense.exceeds(stated, found))):
        raise _Rejected(f"the solution's objective is {found:.12g}, not {stated:.12g}")
    if result.get("bound") is not None and sense.exceeds(result["bound"], found):
        raise _Rejected(f"the bound {result['bound']:.12g} passes the solution's objective {found:.12g}")
    return f"solution    feasible, with objective {amount(found)}"


def _at_root(problem: Decomposition, result: dict[str, Any]) -> float:
    """Return the bound that the result's multipliers prove."""
    if result.get("by_benders") is True:
        if problem._benders is None:
            raise _Rejected("it names Benders decomposition, but the linking variables do not leave LPs")
        return problem._translation.signed(evaluate(problem._benders.exact_relaxation(), np.zeros(0)))
    given = (result.get("multipliers") or {}) | (result.get("copy_multipliers") or {})
    chain = problem._chain
    known = {*problem.relaxed, *chain.step(CopyLinkingVariables).tie_names()}
    for name, value in given.items():
        if name not in known or isinstance(value, dict):
            raise _Rejected(f"row {quoted(name)} has a multiplier, but the decomposition does not relax it")
    return problem._bound_at(given, result.get("strengthened") is True)


def _bound(problem: Problem | None, result: dict[str, Any], sense: _Sense) -> str:
    stated = result.get("root_bound", result["bound"])
    source = str(result.get("bound_source"))
    if problem is None or stated is None:
        hint = "" if stated is None else "; give --dec to prove it again"
        return f"{amount(result['bound'])}, not checked{hint}"
    proved = (
        _at_root(problem, result)
        if isinstance(problem, Decomposition)
        else problem._root_bound(
            result.get("multipliers"), Risk.of(result.get("cvar")), result.get("strengthened") is True
        )
    )
    claims = [stated] if source in _BEYOND else [stated, result["bound"]]
    for claim in claims:
        if sense.exceeds(claim, proved):
            raise _Rejected(f"the multipliers prove the bound {proved:.12g}, not {claim:.12g}")
    beyond = f"; the rest of the way to {amount(result['bound'])} {_BEYOND.get(source, 'is rounding error')}"
    return f"{amount(stated)}, proved again" + beyond * (stated != result["bound"])


def _certified(problem: Problem, result: dict[str, Any], path: str, sense: _Sense) -> list[str]:
    """A certificate covers our own bound. Where HiGHS has proved more, the rest is named as its word."""
    found = (
        problem.verify(path)
        if isinstance(problem, Decomposition)
        else problem.verify(path, cvar=result.get("cvar"))
    )
    stated = result["bound"]
    trusted = []
    if sense.exceeds(stated, found.bound):
        if result.get("bound_source") != "highs":
            raise _Rejected(f"the certificate proves the bound {found.bound:.12g}, not {stated:.12g}")
        trusted += [f"the rest of the way to {amount(stated)}, which is HiGHS's word"]
        stated = found.bound
    if found.trusted_leaves:
        plain = stated if sense.exceeds(found.bound_without_trust, stated) else found.bound_without_trust
        trusted += [
            f"HiGHS's bounds on {found.trusted_leaves:,} leaves; without them the bound is {amount(plain)}"
        ]
    if found.blocks_by_highs:
        trusted += [f"HiGHS's optima of blocks, which it solved {found.blocks_by_highs:,} times"]
    if isinstance(problem, StochasticProgram):
        trusted += ["HiGHS's optima of the master, and of the scenarios that it solved"]
    return [
        f"bound       {amount(stated)}, proved again from {found.leaves:,} leaves and {found.fixings:,} fixings",
        *(f"on trust    {what}" for what in trusted or ["nothing"]),
    ]


def verify(arguments: argparse.Namespace) -> int:
    given: NamedModel | StochasticProgram
    problem: Problem | None
    reading = stated_reading(arguments.result)
    maximize = arguments.maximize or reading["maximize"] is True
    if is_smps(arguments.model):
        probabilities = arguments.probabilities or reading["probabilities"]
        program = relax_files(arguments.model, arguments.dec, maximize=maximize, probabilities=probabilities)
        problem = given = program
        result = read_result(arguments.result, program.first_stage)
        if result.get("bound_source") == "sampling":
            raise ModelError(
                f"{arguments.result}: holds estimates from samples, which cannot be proved; try another seed"
            )
        sense = _Sense(program._translation.maximize, program._program.cost_unit)
    else:
        given = named = read_model(arguments.model, maximize)
        result = read_result(arguments.result, named.own_columns)
        sense = _Sense(named.maximize, typical_cost(named.model.cost))
        structure = arguments.dec or stated_structure(result, len(named.rows), arguments.result)
        problem = (
            None
            if structure is None or result.get("bound") is None
            else decomposition_of(named, arguments.model, structure)
        )
    has_solution, has_bound = (result.get(field) is not None for field in ("solution", "bound"))
    if not (has_solution or (has_bound and problem is not None)):
        hint = "; give --dec to check its bound" if has_bound else ""
        raise ModelError(f"{arguments.result}: holds no solution{hint}")
    if arguments.certificate and (problem is None or not has_bound):
        raise ModelError(
            "--certificate needs a result with a bound, and the --dec that the model was solved with"
        )
    try:
        lines = [_solution(given, result, sense)] if has_solution else []
        if arguments.certificate and problem is not None:
            lines += _certified(problem, result, arguments.certificate, sense)
        elif has_bound:
            lines += [f"bound       {_bound(problem, result, sense)}"]
    except (_Rejected, CertificateError) as fault:
        say(f"lagrange: rejected: {arguments.result}: {fault}", True)
        return REJECTED
    say("\n".join(lines))
    return DONE
