"""`lagrange verify`: check a result's solution against the model, and prove its bound again."""

import argparse
from typing import Any

import numpy as np

from lagrange.bounding.evaluation import evaluate
from lagrange.cli.console import DONE, REJECTED, amount, say
from lagrange.cli.result_files import read_result
from lagrange.errors import CertificateError, ModelError
from lagrange.linear.model import typical_cost
from lagrange.linear.scaling import FEASIBLE, Scaling
from lagrange.models.checks import checked, first_fault
from lagrange.models.read.from_files import decomposed, read_model
from lagrange.models.read.transcript import NamedModel, quoted
from lagrange.models.structure import Names

_BEYOND = {"highs": "is HiGHS's word", "tree": "is the tree's, and --certificate checks it"}
AGREES = 1e-6  # relative: a stated number may differ by so much from the one found


class _Rejected(Exception):
    pass


def _exceeds(named: NamedModel, one: float, other: float) -> bool:
    """In the sense of a minimisation."""
    return (other - one if named.maximize else one - other) > AGREES * max(
        abs(one), typical_cost(named.model.cost)
    )


def _objective(named: NamedModel, result: dict[str, Any]) -> float:
    names = Names(named.rows.__getitem__, named.columns.__getitem__)
    model, x = checked(named.model, names), np.array([result["solution"][name] for name in named.columns])
    x = np.where(model.integer & (np.abs(x - np.round(x)) <= FEASIBLE), np.round(x), x)
    if fault := first_fault(model, Scaling.of(model), names, x):
        raise _Rejected(fault)
    objective = float(model.cost @ x + model.offset) * (-1 if named.maximize else 1)
    if (stated := result.get("objective")) is not None and (
        _exceeds(named, stated, objective) or _exceeds(named, objective, stated)
    ):
        raise _Rejected(f"the solution's objective is {objective:.12g}, not {stated:.12g}")
    if result.get("bound") is not None and _exceeds(named, result["bound"], objective):
        raise _Rejected(f"the bound {result['bound']:.12g} passes the solution's objective {objective:.12g}")
    return objective


def _bound(named: NamedModel, result: dict[str, Any], arguments: argparse.Namespace) -> str:
    stated = result.get("root_bound", result["bound"])
    if arguments.dec is None or stated is None:
        return f"{amount(result['bound'])}, not checked" + "; give --dec to prove it again" * (
            stated is not None
        )
    decomposition, given = decomposed(named, arguments.model, arguments.dec), result.get("multipliers") or {}
    split, translation = decomposition._split, decomposition._translation
    rows = translation.by_row(np.arange(len(decomposition._relaxed)))
    for name in [name for name in given if name not in rows][:1]:
        raise _Rejected(f"row {quoted(name)} has a multiplier, but {arguments.dec} does not relax it")
    multipliers = np.array([given.get(name, 0.0) for name in rows])[split.relaxed.origin]
    proved = translation.signed(evaluate(split.relaxation(), multipliers))
    if _exceeds(named, stated, proved):
        raise _Rejected(f"the multipliers prove the bound {proved:.12g}, not {stated:.12g}")
    if _exceeds(named, result["bound"], proved) and str(result.get("bound_source")) not in _BEYOND:
        raise _Rejected(f"the multipliers prove the bound {proved:.12g}, not {result['bound']:.12g}")
    rest = _BEYOND.get(str(result.get("bound_source")), "is rounding error")
    beyond = f"; the rest of the way to {amount(result['bound'])} {rest}" * (stated != result["bound"])
    return f"{amount(stated)}, proved again{beyond}"


def _certified(named: NamedModel, result: dict[str, Any], arguments: argparse.Namespace) -> list[str]:
    decomposition = decomposed(named, arguments.model, arguments.dec)
    found, stated = decomposition.verify(arguments.certificate), result["bound"]
    if _exceeds(named, stated, found.bound):
        raise _Rejected(f"the certificate proves the bound {found.bound:.12g}, not {stated:.12g}")
    trusted = []
    if found.trusted_leaves:
        plain = stated if _exceeds(named, found.bound_without_trust, stated) else found.bound_without_trust
        trusted += [
            f"HiGHS's bounds on {found.trusted_leaves:,} leaves; without them the bound is {amount(plain)}"
        ]
    if found.blocks_by_highs:
        trusted += [f"HiGHS's optima of blocks, which it solved {found.blocks_by_highs:,} times"]
    return [
        f"bound       {amount(stated)}, proved again from {found.leaves:,} leaves and {found.fixings:,} fixings",
        *(f"on trust    {what}" for what in trusted or ["nothing"]),
    ]


def verify(arguments: argparse.Namespace) -> int:
    if arguments.certificate and not arguments.dec:
        raise ModelError("--certificate needs the --dec that the model was solved with")
    named = read_model(arguments.model)
    result = read_result(arguments.result, named.columns)
    has_solution, has_bound = (result.get(field) is not None for field in ("solution", "bound"))
    if not (has_solution or (has_bound and arguments.dec)):
        raise ModelError(
            f"{arguments.result}: holds no solution" + "; give --dec to check its bound" * has_bound
        )
    try:
        lines = (
            [f"solution    feasible, with objective {amount(_objective(named, result))}"]
            if has_solution
            else []
        )
        if has_bound:
            lines += (
                _certified(named, result, arguments)
                if arguments.certificate
                else [f"bound       {_bound(named, result, arguments)}"]
            )
    except (_Rejected, CertificateError) as fault:
        say(f"lagrange: rejected: {arguments.result}: {fault}", True)
        return REJECTED
    say("\n".join(lines))
    return DONE
