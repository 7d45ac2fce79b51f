"""Setting up the ascent, and moving rows and columns in and out of it."""

import operator

import numpy as np
import scipy.sparse as sp

from bundle import qp
from bundle.constraints import Constraints
from kernelkit.arrays import Indices, Vector
from kernelkit.closures import Closure, addresses
from lagrange.bounding.master_problem import domain_with_priced_rows
from lagrange.rows import Row, RowEntries
from lagrange.tree.ascent import loop
from lagrange.tree.ascent.columns import EMPTY, SLOPES, SLOTS, Columns, copy_columns, new_columns, packed
from lagrange.tree.ascent.master import FACTOR_HOLDS, QP_WORK, Gram, Master
from lagrange.tree.ascent.new_columns import add_saved
from lagrange.tree.ascent.oracle import NodeOracle
from lagrange.tree.ascent.priced_rows import PricedRoom, fill
from lagrange.tree.ascent.state import AIM, PROGRESS, Ascent, Lagrangian, Scratch, Tracking
from lagrange.tree.ascent.warm_start import WarmStart, as_pool
from lagrange.tree.parameters import MASTER


class Assembly:
    """Owns an `Ascent`. Its first columns are the linear term and the cone."""

    def __init__(
        self, oracle: NodeOracle, tracking: Tracking, scale: Vector, room: PricedRoom, integers: int
    ) -> None:
        self.room = room
        self.rows: tuple[Row, ...] = ()
        self._oracle = oracle
        self._groups = len(oracle.leaders)
        lagrangian = _lagrangian(oracle, scale, room.rows)
        self.domain = _domain(oracle, lagrangian)
        has_gram = self._groups == 1 and self.domain is None
        sizes = (lagrangian.sizes * lagrangian.scale)[: len(scale)]
        steepness = float(sizes @ sizes) or 1.0
        self._fixed = _fixed_columns(lagrangian, room.rows, self._groups, self.domain, has_gram, steepness)
        size = len(lagrangian.rhs)
        slots = len(self._fixed.group) + _free_slots(self._groups, size, has_gram)
        columns = new_columns(slots, MASTER.first_room + self._fixed.ends[SLOPES], MASTER.first_room)
        copy_columns(self._fixed, self._fixed_slots, columns, self._fixed_slots)
        self._base = qp.empty_base(columns.weight, self._groups + 2, size + 1, slots if has_gram else size)
        priced = room.empty_rows(len(tracking.columns))
        oracle.exchange.surcharge[:] = 0.0
        self._program = oracle.program(tracking.columns[priced.touched])
        self.state = Ascent(
            master=_master(columns, lagrangian, self._base, has_gram, steepness),
            lagrangian=lagrangian,
            rows=priced,
            tracking=tracking,
            twins=oracle.twins,
            exchange=oracle.exchange,
            program=addresses(self._program),
            is_easy=oracle.is_easy,
            leaders=oracle.leaders.copy(),
            box=np.zeros((2, integers)),
            point=np.zeros(size),
            best=np.zeros(size),
            scratch=_scratch(self._groups, size, len(tracking.columns)),
            progress=np.zeros(1, PROGRESS),
            aim=np.zeros(1, AIM),
        )
        self.progress = self.state.progress[0]
        self.aim = self.state.aim[0]
        self._bind(columns)

    @property
    def _fixed_slots(self) -> Indices:
        return np.arange(len(self._fixed.group))

    @property
    def size(self) -> int:
        """The number of multipliers, without those that are kept for later rows."""
        return len(self.state.exchange.multipliers) + len(self.rows)

    def has_rows(self, rows: tuple[Row, ...]) -> bool:
        return len(rows) == len(self.rows) and all(map(operator.is_, rows, self.rows))

    def set_rows(self, rows: tuple[Row, ...]) -> None:
        """Price these rows, for which there must be room. `load` must follow."""
        self.rows = rows
        if not self.room.rows:
            return
        ascent = self.state
        lagrangian = ascent.lagrangian
        first = len(ascent.exchange.multipliers)
        entries = RowEntries.of(rows)
        fill(ascent.rows, entries, ascent.tracking, first)
        lagrangian.rhs[first:] = 0.0
        lagrangian.rhs[first : self.size] = [-row.lower for row in rows]
        lagrangian.sizes[first:] = np.abs(lagrangian.rhs[first:])
        lagrangian.scale[first : self.size] = self._oracle.row_scales(entries)
        slopes = ascent.master.columns.slopes
        end = slopes.stop[0]
        slopes.values[end - self.room.rows : end] = -lagrangian.rhs[first:] * lagrangian.scale[first:]

    def _bind(self, columns: Columns) -> None:
        """Make the closures anew, for these columns and the oracle's present buffers."""
        master = self.state.master
        free = np.ones(len(master.centre))
        program = qp.Program(master.gram.products, columns.slopes, free, master.linear, columns.group)
        self._find_weights = Closure(qp.solve, program, self._base)
        master = master._replace(columns=columns, find_weights=self._find_weights.address)
        self.state = self.state._replace(master=master, exchange=self._oracle.exchange)
        self._ascend = Closure(loop.ascend, self.state)

    def ascend(self) -> int:
        """Run the compiled loop until it returns. Return the work of its quadratic programs."""
        if self.state.exchange is not self._oracle.exchange:
            self._bind(self.state.master.columns)
        self._base.size[QP_WORK] = 0
        self._ascend()
        return int(self._base.size[QP_WORK])

    @property
    def centre(self) -> Vector:
        lagrangian = self.state.lagrangian
        return np.clip(self.state.master.centre * lagrangian.scale, lagrangian.lower, lagrangian.upper)[
            : self.size
        ]

    def make_room(self, more_slopes: int = 0, more_primals: int = 0) -> None:
        """Move the columns to new pools, which also hold the present answers and so many entries more."""
        old = self.state.master.columns
        answers = self.state.exchange.answers
        slots = (old.group != EMPTY).nonzero()[0]
        kept = packed(old, slots)
        slopes = (
            len(kept.slopes.values) + answers.activity.size[0] + self.room.rows * self._groups + more_slopes
        )
        primals = (
            len(kept.primals.values)
            + answers.primal.size[0]
            + len(self.state.tracking.columns)
            + more_primals
        )
        columns = old
        if 2 * slopes > len(old.slopes.values) or 2 * primals > len(old.primals.values):
            grown = new_columns(len(old.group), MASTER.growth * slopes, MASTER.growth * primals)
            columns = old._replace(
                slopes=grown.slopes if 2 * slopes > len(old.slopes.values) else old.slopes,
                primals=grown.primals if 2 * primals > len(old.primals.values) else old.primals,
            )
            self._bind(columns)
        columns.ends[SLOPES:] = 0
        copy_columns(kept, np.arange(len(slots)), columns, slots)

    def warm_start(self) -> WarmStart:
        """Return the master's state, without the columns that have long been idle or are folded."""
        columns = self.state.master.columns
        fixed = len(self._fixed.group)
        used = slice(fixed, columns.ends[SLOTS])
        is_wanted = (columns.idle[used] <= MASTER.inherited_idle) | (columns.weight[used] > 0)
        is_wanted &= ~self.state.master.gram.is_folded[used]
        slots = fixed + (is_wanted & (columns.group[used] != EMPTY)).nonzero()[0]
        return WarmStart(
            columns=packed(columns, slots),
            cone_weights=columns.weight[2:fixed].copy(),
            leaders=self.state.leaders.copy(),
            centre=self.centre,
            t=float(self.progress["t"]),
        )

    def load(self, warm: WarmStart | None) -> None:
        """Put an ancestor's columns in the place of the present ones."""
        columns = self.state.master.columns
        fixed = len(self._fixed.group)
        columns.group[fixed:] = EMPTY
        columns.weight[2:] = 0.0
        columns.ends[:] = self._fixed.ends
        self._base.size[FACTOR_HOLDS] = 0
        self.progress["run"] = 0
        self.progress["t"] = 0.0 if warm is None else warm.t
        self.state.leaders[:] = self._oracle.leaders if warm is None else warm.leaders
        saved = new_columns(0, 0, 0) if warm is None else warm.columns
        room = len(columns.group) - fixed
        if len(saved.group) > room:
            saved = packed(saved, np.lexsort((saved.idle, -saved.weight))[:room])
        if warm is not None:
            cone_weights = warm.cone_weights[: fixed - 2]
            columns.weight[2 : 2 + len(cone_weights)] = cone_weights
        slopes = len(saved.slopes.values) + len(self.rows) * len(saved.group)
        primals = len(saved.primals.values)
        if columns.ends[SLOPES] + slopes > len(columns.slopes.values) or primals > len(
            columns.primals.values
        ):
            self.make_room(slopes, primals)
        add_saved(self.state, saved)


def _lagrangian(oracle: NodeOracle, scale: Vector, priced: int) -> Lagrangian:
    dual = oracle.dual
    lower, upper = dual.box()
    zeros = np.zeros(priced)
    return Lagrangian(
        offset=float(dual.relaxation.offset),
        cost_unit=float(dual.relaxation.cost_unit),
        rhs=np.r_[dual.rhs, zeros],
        sizes=np.r_[dual.row_sizes, zeros],
        scale=np.r_[scale, zeros + 1.0],
        lower=np.r_[lower, zeros],
        upper=np.r_[upper, zeros + np.inf],
    )


def _domain(oracle: NodeOracle, lagrangian: Lagrangian) -> Constraints | None:
    given = domain_with_priced_rows(oracle.dual.relaxation, len(lagrangian.rhs) - len(oracle.dual.rhs))
    if given is None:
        return None
    return Constraints(given, (lagrangian.lower, lagrangian.upper), lagrangian.scale)


def _fixed_columns(
    lagrangian: Lagrangian,
    priced: int,
    groups: int,
    domain: Constraints | None,
    has_gram: bool,
    steepness: float,
) -> Columns:
    """Return the linear term, the cone's key, and a column for each constraint on the multipliers.

    Those of the priced rows come last, so that an ancestor's are the first of its descendants'.
    """
    size = len(lagrangian.rhs)
    is_free = np.full(size, has_gram) if domain is None else domain.touched
    identity = sp.eye_array(size, format="csr")
    above = (~is_free & (lagrangian.upper < np.inf)).nonzero()[0]
    below = (~is_free & (lagrangian.lower > -np.inf)).nonzero()[0]
    normals = sp.vstack(
        [identity[:0] if domain is None else domain.matrix, identity[above], -identity[below]]
    )
    sides = np.r_[[] if domain is None else domain.upper, lagrangian.upper[above], -lagrangian.lower[below]]
    normals = normals.multiply(lagrangian.scale)
    lengths = np.sqrt(np.maximum(normals.multiply(normals).sum(axis=1), 1e-300))
    factors = np.sqrt(steepness / max(size, 1)) / lengths
    right_sides = np.r_[lagrangian.rhs[: size - priced], np.ones(priced)]  # Those of priced rows come later.
    linear = sp.csr_array(np.array([-right_sides * lagrangian.scale, np.zeros(size)]))
    slopes = as_pool(sp.vstack([linear, -normals.multiply(factors[:, None])]))
    count = 2 + len(sides)
    return new_columns(count, 0, 0)._replace(
        group=np.r_[groups, np.full(count - 1, groups + 1)],
        cost=np.r_[lagrangian.offset, 0.0, sides * factors],
        weight=np.r_[1.0, qp.ENDLESS, np.zeros(len(sides))],
        slopes=slopes,
        ends=np.array([count, len(slopes.values), 0]),
    )


def _free_slots(groups: int, size: int, has_gram: bool) -> int:
    if has_gram:
        return int(np.clip(MASTER.dense_entries // max(size, 1), MASTER.fewest_dense, MASTER.most_dense))
    return MASTER.slots_per_group * groups + MASTER.slots_per_multiplier * min(size, qp.MOST_MEMBERS) + 30


def _master(
    columns: Columns, lagrangian: Lagrangian, base: qp.Base, has_gram: bool, steepness: float
) -> Master:
    slots = len(columns.group)
    size = len(lagrangian.rhs)
    dense_slots = slots if has_gram else 0
    is_bounded = (lagrangian.lower > -np.inf) | (lagrangian.upper < np.inf)
    gram = Gram(
        slopes=np.zeros((dense_slots, size)),
        products=np.zeros((dense_slots, dense_slots)),
        bounded=np.flatnonzero(is_bounded & has_gram).copy(),
        sides=np.zeros(size, np.int64),
        is_folded=np.zeros(slots, bool),
        masked=np.zeros(size),
        earlier_weight=np.zeros(dense_slots),
        earlier_direction=np.zeros(size),
    )
    return Master(
        columns=columns,
        gram=gram,
        find_weights=0,
        base_size=base.size,
        tolerance=base.tolerance,
        linear=np.zeros(slots),
        at_centre=np.zeros(slots),
        lowest=np.zeros(base.keys.shape[1]),
        steepness=steepness,
        lower=lagrangian.lower / lagrangian.scale,
        upper=lagrangian.upper / lagrangian.scale,
        centre=np.zeros(size),
        direction=np.zeros(size),
        trial=np.zeros(size),
    )


def _scratch(groups: int, size: int, tracked: int) -> Scratch:
    return Scratch(
        model=np.zeros(groups + 2),
        newest=np.zeros(groups + 2, np.int64),
        first_activity=np.zeros(groups, np.int64),
        first_primal=np.zeros(groups, np.int64),
        slope_positions=np.zeros(size, np.int64),
        primal_positions=np.zeros(tracked, np.int64),
    )
