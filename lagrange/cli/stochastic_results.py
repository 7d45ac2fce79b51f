"""What the summary, the report and the files hold of a stochastic program's result, beyond a model's."""

from collections.abc import Mapping
from typing import Any

from lagrange.errors import note
from lagrange.files import finite_or_none
from lagrange.mip.model_result import ModelResult
from lagrange.stochastic.programs import ByScenario, StochasticProgram

MOST_NUMBERS = 300_000  # of the scenarios' solutions and duals, that a result file gets without being asked


def _without_zeros(by_scenario: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    return {
        label: {name: value for name, value in own.items() if value} for label, own in by_scenario.items()
    }


def stochastic_fields(result: ModelResult, every_node: bool) -> dict[str, Any]:
    """Return the further fields of a result file. A number that is not finite is null there."""
    fields: dict[str, Any] = {}
    if result.bound_source == "sampling":
        fields["replications"] = result.replications
        for name in ("bound_interval", "objective_interval"):
            ends = getattr(result, name)
            fields[name] = None if ends is None else [finite_or_none(end) for end in ends]
    figures = {name: getattr(result, name) for name in ("wait_and_see", "evpi", "vss")}
    if any(value is not None for value in figures.values()):
        fields |= {name: None if value is None else finite_or_none(value) for name, value in figures.items()}
    solutions = result.scenario_solutions
    if not isinstance(solutions, ByScenario):
        return fields
    if solutions._nonzeros > MOST_NUMBERS and not every_node:
        note(
            f"the scenarios' solutions and duals are {solutions._nonzeros:,} numbers; --every-node writes them too"
        )
        return fields
    fields["scenario_solutions"] = _without_zeros(solutions)
    if result.scenario_duals is not None:
        fields["scenario_duals"] = _without_zeros(result.scenario_duals)
    return fields


def values_of_later_nodes(problem: StochasticProgram, result: ModelResult) -> dict[str, float]:
    """Return the values that are not 0. A node is named after the first scenario that passes through it."""
    if result.scenario_solutions is None:
        return {}
    program, tree = problem._source.listed
    count = len(program.build(0).cost)
    stages = tree.stage_of_columns(count).tolist()
    stage_of = {program.names.column(column): stage for column, stage in enumerate(stages)}
    values: dict[str, float] = {}
    for number, (label, solution) in enumerate(result.scenario_solutions.items()):
        opens = [
            first[nodes[number]] == number
            for first, nodes in zip(tree.first_scenarios, tree.nodes, strict=True)
        ]
        opens[0] = False
        values |= {
            f"{name}@{label}": value for name, value in solution.items() if value and opens[stage_of[name]]
        }
    return values
