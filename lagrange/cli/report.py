"""One self-contained HTML page for the result of a user's model."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagrange.cli import inputs, pictures
from lagrange.figures import amount
from lagrange.files import FilePath, write_text
from lagrange.mip.decomposition import Decomposition
from lagrange.mip.model_result import ModelResult
from lagrange.mip.summary import stochastic_figures
from lagrange.mip.transformations.one_sided_rows import SplitRangedRows
from lagrange.stochastic.programs import StochasticProgram
from lagrange.stochastic.risk import Risk

LISTED = 15  # relaxed rows
LISTED_VARIABLES = 500


def _verdict(result: ModelResult, maximize: bool) -> str:
    beats = f"no solution is {'above' if maximize else 'below'} {amount(result.bound)}"
    if not math.isfinite(result.bound):
        return "There was no time to prove a bound."
    if result.bound_interval is not None:
        reached = (
            "" if result.objective is None else f"This solution reaches about {amount(result.objective)}. "
        )
        return f"{reached}By an estimate from samples, {beats}."
    if result.objective is None:
        return f"This result holds no solution, and {beats}."
    return f"This solution reaches {amount(result.objective)}, and {beats}."


def _dearest_rows(problem: Decomposition, result: ModelResult) -> list[tuple[str, float, float]]:
    """Each row's name, its multiplier, and that times the most that one variable moves the row."""
    prices = (result.multipliers or {}) | (result.copy_multipliers or {})
    if not prices:
        return []
    sides = problem._chain.step(SplitRangedRows)
    reach = np.zeros(len(sides.before.relaxed))
    reach[sides.origin] = problem._reach
    rows = [
        (name, price, abs(price) * size)
        for (name, price), size in zip(prices.items(), reach.tolist(), strict=False)
        if price
    ]
    return sorted(rows, key=lambda row: -row[2])[:LISTED]


def _solution(problem: Decomposition, result: ModelResult) -> dict[str, Any]:
    """The variables that are not 0, each with its term of the objective. They keep the model's order."""
    translation = problem._translation
    x = np.nan_to_num(translation.to_columns(result.solution, len(problem._given.cost)))
    costs = translation.by_column(problem._costs_of(x))
    rows = [
        (name, value, translation.signed(costs[name]))
        for name, value in result.solution.items()
        if abs(value) > 1e-9
    ]
    heaviest = np.sort(np.argsort([-abs(term) for _, _, term in rows], kind="stable")[:LISTED_VARIABLES])
    return {"size": len(result.solution), "nonzero": len(rows), "rows": [rows[at] for at in heaviest]}


def _spread(problem: StochasticProgram, result: ModelResult, risk: Risk) -> dict[str, Any]:
    assert result.scenario_costs is not None
    costs = np.array([*result.scenario_costs.values()])
    is_sample = result.bound_interval is not None
    chances = np.full(len(costs), 1 / len(costs)) if is_sample else problem._program.probabilities

    signed = problem._translation.signed
    worst = signed(Risk(risk.alpha, 1.0).value(signed(1.0) * costs, chances))

    def draw(ax: Any) -> None:
        ax.hist(costs, min(30, len(costs)), weights=100 * chances, color=pictures.BOUND)
        ax.axvline(chances @ costs, color=pictures.COST, linewidth=2, label="expected")
        if not risk.is_neutral:
            ax.axvline(
                worst, color=pictures.COST, linestyle="--", label=f"mean of the worst {1 - risk.alpha:.3g}"
            )
        ax.set(xlabel="objective in a scenario", ylabel="probability, %")
        ax.legend(frameon=False)

    shares = {"least": 0.0, "5%": 0.05, "median": 0.5, "95%": 0.95, "most": 1.0}
    points = np.quantile(costs, [*shares.values()], weights=chances, method="inverted_cdf")
    return {"spread": pictures.picture(draw), "quantiles": dict(zip(shares, points.tolist(), strict=True))}


class Origin(NamedTuple):
    """Where a result comes from."""

    model: FilePath
    source: str
    """What proved the bound."""
    finder: str | None
    """What found the solution."""
    risk: Risk


def write_report(problem: inputs.Problem, result: ModelResult, origin: Origin, path: FilePath) -> None:
    values: dict[str, Any] = {
        "name": Path(origin.model).name,
        "result": result,
        "source": origin.source,
        "finder": origin.finder,
        "figures": stochastic_figures(result),
        "verdict": _verdict(result, problem._translation.maximize),
        "structure": result.structure,
        "matrix": pictures.picture(lambda ax: pictures.plot_matrix(problem, ax)),
        "convergence": pictures.picture(
            lambda ax: pictures.plot_history(result.history, ("best solution", "bound"), ax)
        ),
    }
    if isinstance(problem, Decomposition):
        values["rows"] = _dearest_rows(problem, result)
        values["solution"] = None if result.solution is None else _solution(problem, result)
    elif result.solution is not None:
        values["first_stage"] = result.solution
        values |= {} if result.scenario_costs is None else _spread(problem, result, origin.risk)
    write_text(path, pictures.rendered("lagrange.cli", **values))
