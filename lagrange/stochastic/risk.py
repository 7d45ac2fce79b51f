"""Conditional value at risk (CVaR), as a change of the program.

See Rockafellar and Uryasev, "Optimization of conditional value-at-risk". The first stage gets a threshold, and each
scenario pays for the excess of its whole cost over it. Each stage between them passes on the cost so far.
"""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from kernelkit.arrays import Indices, Vector
from lagrange.errors import ModelError
from lagrange.linear.model import LinearModel
from lagrange.linear.template import Template
from lagrange.linear.variants import Variants
from lagrange.mip.structure import Names
from lagrange.stochastic.tree import Listed, ScenarioTree

THRESHOLD = "(value at risk)"


@dataclass(frozen=True)
class Risk:
    """The objective is (1 - weight) times the mean, plus weight times the mean of the worst 1 - alpha of outcomes."""

    alpha: float = 0.0
    weight: float = 0.0

    @classmethod
    def of(cls, given: Any) -> "Risk":
        """Read `(alpha, weight)` or "alpha:weight". None stands for the mean alone."""
        if given is None:
            return cls()
        try:
            alpha, weight = map(float, given.split(":")) if isinstance(given, str) else given
            if isinstance(alpha, Real) and 0 <= float(alpha) < 1 and 0 <= weight <= 1:
                return cls(float(alpha), float(weight))
        except (TypeError, ValueError):
            pass
        raise ModelError(
            f"cvar must be ALPHA:WEIGHT, with ALPHA from 0 to below 1 and WEIGHT from 0 to 1, not {given!r}"
        )

    @property
    def is_neutral(self) -> bool:
        return self.alpha == 0 or self.weight == 0

    def value(self, costs: Vector, probabilities: Vector) -> float:
        """Return the objective for these costs by scenario. Even a scenario that has no chance must be feasible."""
        if costs.max() == np.inf:
            return np.inf
        worst_first = np.argsort(-costs)
        tail = np.minimum(np.cumsum(probabilities[worst_first]) / (1 - self.alpha), 1.0)
        weights = (1 - self.weight) * probabilities[worst_first] + self.weight * np.diff(tail, prepend=0.0)
        return float(weights[weights > 0] @ costs[worst_first][weights > 0])

    def in_words(self) -> dict[str, str]:
        """Return the line for a summary, if the risk counts."""
        words = f"the worst {100 * (1 - self.alpha):.3g}% of outcomes have the weight {self.weight:g} (CVaR)"
        return {} if self.is_neutral else {"risk": words}

    def applied_to(self, listed: Listed) -> Listed:
        """Return the program whose expected cost is this objective.

        Each stage has one more variable, at its end. Each stage but the first has one more row, after all others.
        """
        if self.is_neutral:
            return listed
        program, tree = listed
        changed = replace(
            program.changed(partial(self._with_threshold, tree)),
            size=program.size + 1,
            names=_names_with_risk(program.names, tree.starts, program.build(0).matrix.shape),
        )
        return Listed(changed, replace(tree, starts=tree.starts + np.arange(tree.stages)))

    def _with_threshold(self, tree: ScenarioTree, variants: Variants) -> Variants:
        template = Template(variants)
        model = template.model
        stages = tree.stages
        count = len(model.cost)
        own_cost = np.r_[self.weight, np.zeros(stages - 2), self.weight / (1 - self.alpha)]
        cost_rows = _cost_rows(template, variants, tree)
        widened = sp.hstack([model.matrix, sp.csr_array((len(model.row_lower), stages))])
        extended = LinearModel(
            cost=np.r_[template.times(model.cost, 1 - self.weight), template.constant(own_cost)],
            matrix=sp.vstack([widened, cost_rows], format="csr"),
            row_lower=np.r_[model.row_lower, template.constant(np.full(stages - 1, -np.inf))],
            row_upper=np.r_[
                model.row_upper, template.constant(np.zeros(stages - 2)), template.times(model.offset, -1)
            ],
            lower=np.r_[model.lower, template.constant(np.r_[np.full(stages - 1, -np.inf), 0.0])],
            upper=np.r_[model.upper, template.constant(np.full(stages, np.inf))],
            integer=np.r_[model.integer, np.zeros(stages, bool)],
            offset=template.times(model.offset, 1 - self.weight),
        )
        order = _order_with_risk(tree.starts, count)
        in_order = extended.part(np.arange(len(extended.row_lower)), order)
        return template.filled(replace(in_order, offset=extended.offset))


def _order_with_risk(starts: Indices, count: int) -> Indices:
    """Return the variables in their new order. Those that are added have the numbers from `count` on."""
    return np.insert(np.arange(count), np.r_[starts[1:], count], count + np.arange(len(starts)))


def _cost_rows(template: Template, variants: Variants, tree: ScenarioTree) -> Any:
    """Return, for each stage but the first: the cost before it, plus its own, less its added variable.

    In the last stage that variable is the excess, and the threshold is taken off too.
    """
    count = len(variants.core.cost)
    stages = tree.stages
    places = variants.layout.cost + np.arange(count)
    costly = ((variants.core.cost != 0) | (variants.columns_of_values[places] >= 0)).nonzero()[0]
    paid_in = np.maximum(tree.stage_of_columns(count), 1)
    if stages > 2:
        paid_in = np.maximum(paid_in, tree.known_from(variants)[places])
    later = np.arange(1, stages)
    rows = np.r_[paid_in[costly], later, later[1:], stages - 1] - 1
    columns = np.r_[costly, count + later, count + later[:-1], count]
    signs = np.r_[-np.ones(stages - 1), np.ones(stages - 2), -1.0]
    tokens = np.r_[template.model.cost[costly], template.constant(signs)]
    return sp.csr_array((tokens, (rows, columns)), (stages - 1, count + stages))


def _names_with_risk(names: Names, starts: Indices, shape: tuple[int, int]) -> Names:
    rows, columns = shape
    order = _order_with_risk(starts, columns)

    def column(index: int) -> str:
        if order[index] < columns:
            return names.column(int(order[index]))
        return THRESHOLD if order[index] == columns else "(cost at risk)"

    return Names(lambda index: names.row(index) if index < rows else "(cost at risk)", column)
