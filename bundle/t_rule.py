"""The rule for t, the proximal parameter: a larger t trusts the model further from the centre."""

from dataclasses import dataclass
from typing import NamedTuple

from bundle.master import Aggregate
from kernelkit.decorators import inlined

SERIOUS = 1e-4  # share of the predicted decrease that moves the centre; small, so that no gain is wasted


class TRuleParameters(NamedTuple):
    """When the proximal parameter t changes, and by how much."""

    good_share: float = 0.7  # share from which the model has earned a longer step
    # The least and the most that t then grows by.
    least_growth: float = 2.0
    most_growth: float = 10.0
    streak: int = 4  # serious steps in a row that earn a longer step too
    patience: int = 2  # null steps before t may shrink
    most_shrinking: float = 0.3  # the most that it shrinks by, once the centre has moved
    # A bundle that folds its cuts forgets, and one step says little. There t drifts: up at serious steps,
    # and down at null steps while the prediction consists almost wholly of the cuts' error.
    drift_up: float = 1.1
    drift_down: float = 0.97
    error_dominates: float = 12.0


T_RULE = TRuleParameters()


@inlined
def growth(achieved: float, run: int, drifts: bool) -> float:
    """Return the factor on t after a serious step, which follows so many others in a row."""
    if achieved >= T_RULE.good_share and run >= 0:
        return min(T_RULE.most_growth, max(T_RULE.least_growth, 0.5 / max(1 - achieved, 1e-9)))
    if drifts:
        return T_RULE.drift_up
    return T_RULE.least_growth if run >= T_RULE.streak else 1.0


@inlined
def shrinking(achieved: float) -> float:
    """Return the factor on t after null steps that went far beyond the model's reach."""
    return max(T_RULE.most_shrinking, 0.5 / (1 - achieved))


@dataclass
class StepRule:
    """Safeguarded quadratic interpolation, after Kiwiel, "Proximity control in bundle methods for convex
    nondifferentiable minimization". `achieved` is the actual decrease over the predicted one."""

    t: float = 0.0
    run: int = 0  # serious steps in a row if positive, null steps if negative

    def after_serious(self, achieved: float, aggregate: Aggregate, folding: bool) -> None:
        self.t = growth(float(achieved), self.run, bool(folding)) * aggregate.t
        self.run = max(self.run, 0) + 1

    def after_null(
        self, achieved: float, error: float, aggregate: Aggregate, folding: bool, moved: bool
    ) -> None:
        """`error` is the new cut's, at the centre: a large one shows a step far beyond the model's reach."""
        self.run = min(self.run, 0) - 1
        interpolated = 0.5 / (1 - achieved)
        far = error > aggregate.decrease
        if not moved and (far or achieved < -0.5):  # the first t is a guess, and may be wrong by far
            self.t = aggregate.t * max(1 / T_RULE.most_growth, interpolated)
        elif folding:
            if aggregate.error > T_RULE.error_dominates * aggregate.t * aggregate.square:
                self.t = aggregate.t * T_RULE.drift_down
        elif far and -self.run >= T_RULE.patience:
            self.t = aggregate.t * shrinking(float(achieved))
            self.run = -1
