"""The rule for t, the proximal parameter: a larger t trusts the model further from the centre."""

from dataclasses import dataclass

from bundle.master import Aggregate

SERIOUS = 1e-4  # share of the predicted decrease that moves the centre; small, so that no gain is wasted
GOOD = 0.7  # share from which the model has earned a longer step
# The least and the most that t then grows by.
LONGER = 2.0
LONGEST = 10.0
STREAK = 4  # serious steps in a row that earn a longer step too
PATIENCE = 2  # null steps before t may shrink
SHORTEST = 0.3  # the most that it shrinks by, once the centre has moved

# A bundle that folds its cuts forgets, and one step says little. There t drifts: up at serious steps,
# and down at null steps while the prediction consists almost wholly of the cuts' error.
DRIFT_UP = 1.1
DRIFT_DOWN = 0.97
ERROR_DOMINATES = 12.0


@dataclass
class StepRule:
    """Safeguarded quadratic interpolation, after Kiwiel, "Proximity control in bundle methods for convex
    nondifferentiable minimization". `achieved` is the actual decrease over the predicted one."""

    t: float = 0.0
    run: int = 0  # serious steps in a row if positive, null steps if negative

    def after_serious(self, achieved: float, aggregate: Aggregate, folding: bool) -> None:
        factor = 1.0
        if achieved >= GOOD and self.run >= 0:
            factor = min(LONGEST, max(LONGER, 0.5 / max(1 - achieved, 1e-9)))
        elif folding:
            factor = DRIFT_UP
        elif self.run >= STREAK:
            factor = LONGER
        self.t = factor * aggregate.t
        self.run = max(self.run, 0) + 1

    def after_null(
        self, achieved: float, error: float, aggregate: Aggregate, folding: bool, moved: bool
    ) -> None:
        """`error` is the new cut's, at the centre: a large one shows a step far beyond the model's reach."""
        self.run = min(self.run, 0) - 1
        interpolated = 0.5 / (1 - achieved)
        far = error > aggregate.decrease
        if not moved and (far or achieved < -0.5):  # the first t is a guess, and may be wrong by far
            self.t = aggregate.t * max(1 / LONGEST, interpolated)
        elif folding:
            if aggregate.error > ERROR_DOMINATES * aggregate.t * aggregate.square:
                self.t = aggregate.t * DRIFT_DOWN
        elif far and -self.run >= PATIENCE:
            self.t = aggregate.t * max(SHORTEST, interpolated)
            self.run = -1
