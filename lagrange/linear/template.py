"""Changing all members of `Variants` at once: cutting out a part, adding rows or columns, scaling numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from kernelkit.arrays import Vector
from lagrange.linear.model import LinearModel
from lagrange.linear.variants import Variants, numbers_of, with_numbers

CONSTANT = -1  # in place of a source


class Template:
    """Its `model` has the core's shape, and a token in the place of each number.

    Build any model out of tokens, and `filled` gives it for each member. Tokens are whole numbers from 1 on, so that
    no sparse operation drops one.
    """

    def __init__(self, variants: Variants) -> None:
        self._variants = variants
        count = len(variants.usual)
        self._sources = np.arange(count)  # by token: the place of the number that it stands for
        self._factors = np.ones(count)
        self.model = with_numbers(variants.core, np.arange(1.0, count + 1))

    def _new_tokens(self, sources: Any, factors: Any) -> Any:
        sources, factors = np.broadcast_arrays(sources, factors)
        first = len(self._sources) + 1.0
        self._sources = np.r_[self._sources, sources.reshape(-1)]
        self._factors = np.r_[self._factors, factors.reshape(-1)]
        return first + np.arange(sources.size).reshape(sources.shape)

    def constant(self, values: Any) -> Any:
        """Return tokens for numbers that all members share."""
        return self._new_tokens(CONSTANT, values)

    def times(self, tokens: Any, factors: Any) -> Any:
        """Return tokens for multiples of what these stand for."""
        at = np.asarray(tokens, np.int64) - 1
        return self._new_tokens(self._sources[at], self._factors[at] * factors)

    def filled(self, model: LinearModel) -> Variants:
        """Return each member's numbers in a model of tokens."""
        old = self._variants
        model = replace(model, matrix=model.matrix.sorted_indices())
        at = numbers_of(model).astype(np.int64) - 1
        sources = self._sources[at]
        factors = self._factors[at]
        numbers = factors * np.where(sources == CONSTANT, 1.0, old.usual[sources])
        columns = np.where(sources == CONSTANT, -1, old.columns_of_values[sources])
        places = (columns >= 0).nonzero()[0]
        values = np.ascontiguousarray(factors[places] * old.values[:, columns[places]])
        return Variants(with_numbers(model, numbers), places, values)


def with_costs_times(variants: Variants, by_column: Vector | float, offset_factor: float) -> Variants:
    template = Template(variants)
    model = template.model
    offset = template.times(model.offset, offset_factor)
    return template.filled(replace(model, cost=template.times(model.cost, by_column), offset=offset))
