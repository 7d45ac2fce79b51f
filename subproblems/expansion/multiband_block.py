"""A capacity row under multiband uncertainty, as a block."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kernelkit.arrays import Indices, Vector
from lagrange import Answer, ModelError, Query
from lagrange.linear import ModelBuilder
from netmodel.fields import Field
from netmodel.multiband import Band, profile, read_bands, worst_slots
from subproblems.expansion.multiband_kernel import Modules, solve_rows
from subproblems.polyhedral_block import RobustRowBlock
from subproblems.work_rates import NETWORK_RATES


def add_multiband_load(
    builder: ModelBuilder,
    capacity_rows: Indices,
    x: Indices,
    sizes: Vector,
    relative: Vector,
    counts: Indices,
) -> None:
    """Add each row's worst load to it, by Theorem 2. `x` and `sizes` are by [row, coefficient].

    The profile fills every slot, so adding a constant to all z and taking it from all w changes nothing;
    w is therefore taken to be 0 in the lowest band in use, which makes it at least 0 in all.
    """
    used = counts.nonzero()[0]
    deviations = sizes[..., None] * relative[..., used]
    builder.add(capacity_rows[:, None], x, sizes + deviations[..., 0] if len(used) else sizes)
    if len(used) > 1:
        w = builder.variables((len(x), len(used) - 1))
        z = builder.variables(x.shape)
        builder.add(capacity_rows[:, None], w, counts[used[1:]])
        builder.add(capacity_rows[:, None], z)
        builder.constrain(
            (1, w[:, None]),
            (1, z[..., None]),
            (deviations[..., :1] - deviations[..., 1:], x[..., None]),
            lower=0,
        )


class MultibandBlock:
    """One capacity row: sum of sizes_j x_j, plus their worst deviation, is at most the capacity.

    Its activity is -x_j in the relaxed row `rows[j]`, which should read: the model's own x_j, less
    this copy, is at most 0. `sizes` and `rows` may have a line for each of several independent rows,
    with a `module_cost` for each; `columns` places their numbers of modules in the primal vector.
    `module_capacity` may be a list of sizes; `module_cost` and `columns` then have a last axis by size.
    `installed` capacity is free.

    With deviations in proportion to size, the copies are binary and small numbers of modules whole, which
    beats the LP. `deviations`, by coefficient and band, replaces the bands' own; the block is then the LP.
    The bands' shares count the sizes given, or `among` coefficients of which the others are 0.
    """

    def __init__(
        self,
        sizes: ArrayLike,
        bands: Sequence[Band],
        rows: ArrayLike,
        *,
        module_cost: ArrayLike,
        module_capacity: ArrayLike = 1.0,
        deviations: ArrayLike | None = None,
        columns: ArrayLike | None = None,
        among: int | None = None,
        installed: float = 0.0,
    ) -> None:
        capacities = np.atleast_1d(np.asarray(module_capacity, np.float64))
        if not ((capacities > 0).all() and installed >= 0):
            raise ModelError("a module's capacity must be above 0, and what is installed at least 0")
        unit = capacities.min() if len(capacities) else 1.0
        table = np.atleast_2d(np.asarray(sizes, np.float64)) / unit
        places = np.atleast_2d(np.asarray(rows, np.int64))
        if (
            table.shape != places.shape
            or not table.size
            or not (np.isfinite(table) & (table >= 0)).all()
            or (places < 0).any()
        ):
            raise ModelError("sizes must be finite and at least 0, with one of `rows` for each")
        if among is not None and among < table.shape[1]:
            raise ModelError(f"among must be at least the number of sizes, {table.shape[1]}")
        checked = read_bands(Field([asdict(band) for band in bands], "the block", "bands"))
        counts = worst_slots(profile(checked, among or table.shape[1]), table.shape[1])
        relative = np.array(
            [band.deviation for band in bands] if deviations is None else deviations, np.float64
        )
        shape = (len(table), len(capacities))
        costs = np.broadcast_to(module_cost, (len(table), *np.shape(module_capacity))).reshape(shape)
        self._columns = None if columns is None else np.asarray(columns, np.int64).reshape(shape)
        lack = max(table.sum(axis=1).max() * (1 + relative.max()) - installed / unit, 0.0)
        self._most = np.ceil(lack / (capacities / unit))  # more of one size are of no use
        self._offer = Modules(
            float(installed / unit),
            capacities / unit,
            np.array(costs, np.float64, order="C"),
            np.zeros(shape),
            np.zeros(shape) + self._most,
        )
        self._last_row = places.max()
        order = np.argsort(-table, axis=1, kind="stable")
        self._sizes = np.take_along_axis(table, order, 1)
        self._rows = np.take_along_axis(places, order, 1)
        self._activity = np.zeros(table.shape)
        self._modules = np.zeros(shape)
        self._linear: list[RobustRowBlock] = []
        if deviations is None:
            self._factor = np.repeat(1 + relative, counts)[::-1].copy()
            return
        if relative.shape != (table.shape[1], len(bands)) or (np.diff(relative) < 0).any():
            raise ModelError(
                "deviations must ascend, with a line for each coefficient and an entry for each band"
            )
        for k, line in enumerate(table):
            add_load = partial(add_multiband_load, sizes=line[None], relative=relative, counts=counts)
            column = None if self._columns is None else self._columns[k]
            self._linear.append(
                RobustRowBlock(
                    add_load,
                    places[k],
                    self._offer.size,
                    self._offer.price[k],
                    self._most,
                    self._offer.installed,
                    column,
                    False,
                )
            )

    def restrict(self, lower: Vector, upper: Vector) -> None:
        """Keep the modules within these whole numbers."""
        if self._columns is not None:
            self._offer.lower[:] = np.maximum(lower[self._columns], 0.0)
            self._offer.upper[:] = np.maximum(np.minimum(self._most, upper[self._columns]), self._offer.lower)
        for block in self._linear:
            block.restrict(lower, upper)

    def solve(self, query: Query) -> Answer | None:
        if self._last_row >= len(query.multipliers):
            raise ModelError(
                f"the block refers to row {self._last_row}, and the relaxation has {len(query.multipliers)}"
            )
        if self._linear:
            return self._solve_linear(query)
        offer = self._offer
        if self._columns is not None:
            offer = offer._replace(price=offer.price + query.surcharge[self._columns])
        query.clock.meter.charge(NETWORK_RATES.multiband_entry * self._rows.size)
        bound, value = solve_rows(
            self._sizes, self._rows, self._factor, offer, query.multipliers, self._activity, self._modules
        )
        return Answer(
            value, self._activity.reshape(-1), self._rows.reshape(-1), *self._primal(self._modules), bound
        )

    def _primal(self, modules: Vector) -> tuple[Vector | None, Indices | None]:
        return (None, None) if self._columns is None else (modules.reshape(-1), self._columns.reshape(-1))

    def _solve_linear(self, query: Query) -> Answer | None:
        answers = [answer for block in self._linear if (answer := block.solve(query)) is not None]
        if len(answers) < len(self._linear):
            return None
        values, activity, rows, modules, _, bounds = zip(*answers, strict=True)
        primal = self._primal(self._modules if self._columns is None else np.concatenate(modules))
        return Answer(sum(values), np.concatenate(activity), np.concatenate(rows), *primal, sum(bounds))
