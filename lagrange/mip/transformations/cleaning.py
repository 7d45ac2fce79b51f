"""The first transformations. They change no variable and no row's place, so they have nothing to undo."""

from lagrange.linear.scaling import Scaling
from lagrange.mip.checks import check_small_coefficients, checked, without_noise
from lagrange.mip.structure import absorb_bounds
from lagrange.mip.transformations.chain import Formulation, Transformation


class CheckNumbers(Transformation):
    """Makes every bound from 1e20 on infinite, and refuses numbers that no model may have."""

    def apply(self, before: Formulation) -> Formulation:
        return before._replace(model=checked(before.model, before.names))


class DropNoise(Transformation):
    """Sets to 0 what rounding has left of 0."""

    def apply(self, before: Formulation) -> Formulation:
        return before._replace(model=without_noise(before.model, before.names))


class ChooseUnits(Transformation):
    """Chooses the units of rows and columns. `Solver` converts to them and back, so all other code sees the user's."""

    def apply(self, before: Formulation) -> Formulation:
        return before._replace(units=Scaling.of(before.model))


class CheckSmallCoefficients(Transformation):
    """Refuses a model that would change if HiGHS dropped its smallest coefficients."""

    def apply(self, before: Formulation) -> Formulation:
        check_small_coefficients(before.model, before.units, before.names)
        return before


class AbsorbSingletonRows(Transformation):
    """Turns each of the blocks' rows that has one variable into a bound."""

    def apply(self, before: Formulation) -> Formulation:
        model, in_blocks = absorb_bounds(before.model, before.in_blocks, before.units, before.names)
        return before._replace(model=model, in_blocks=in_blocks)
