"""A certificate holds a tree's leaves with their multipliers. From it the bound is proved again, without a search."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.dual_function import Dual
from lagrange.clock import Clock
from lagrange.errors import CertificateError, InfeasibleError, ModelError, note
from lagrange.files import FilePath, digest, read_arrays, write_arrays
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import rounded_up
from lagrange.rows import Row, rows_from_arrays
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.node_arrays import from_arrays
from lagrange.tree.nodes import Box, Node, Reason, from_point
from lagrange.tree.sums import leave_nothing_out

FORMAT = "lagrange-certificate"
VERSION = 2  # It may have cuts, which version 1 has not.
AGREES = 1e-7  # relative: another machine may round a bound otherwise, and HiGHS's differ by its tolerances
BLOCK_ERROR = 20  # times that: a claim that is missed by less is lowered to what is proved, and not refused

_BY_SUM = [Reason.SUM_DOWN, Reason.SUM_UP]


class Verdict(NamedTuple):
    """What a certificate has been found to prove."""

    bound: float
    """With the trusted leaves at their word."""
    bound_without_trust: float
    """With those at what their multipliers prove."""
    leaves: int
    fixings: int
    trusted_leaves: int
    """That `Branching.finish` closed."""
    rows: tuple[Row, ...]
    """The separated rows that the multipliers price. Unless they were derived anew, they are taken on trust."""
    blocks_by_highs: int = 0
    """For a `Decomposition`: how often HiGHS, and no compiled kind, has solved a block."""

    def signed(self, in_sense: Callable[[float], float]) -> "Verdict":
        return self._replace(
            bound=in_sense(self.bound), bound_without_trust=in_sense(self.bound_without_trust)
        )


def shape(relaxation: Relaxation) -> str:
    """A fingerprint of what a tree's arrays refer to."""
    return digest(relaxation.name, relaxation.rhs, Narrowing(relaxation).integers)


def _data(relaxation: Relaxation) -> str:
    """A fingerprint of what else the relaxation states. Its blocks' data are the matter of an identity."""
    senses = np.broadcast_to(np.asarray(relaxation.senses).astype("U1"), np.size(relaxation.rhs))
    return digest(senses == "<", senses == ">", [relaxation.offset])


def write(path: FilePath, relaxation: Relaxation, leaves: Mapping[str, Any], identity: str) -> None:
    owner = {"relaxation": shape(relaxation), "name": relaxation.name, "data": _data(relaxation)}
    write_arrays(path, FORMAT, VERSION, {**leaves, **owner, "identity": identity})


def _fits(arrays: Mapping[str, Any], relaxation: Relaxation, identity: str) -> bool:
    """The first certificates had neither `data` nor `identity`."""
    stated = str(arrays.get("identity", ""))
    return (
        str(arrays.get("relaxation")) == shape(relaxation)
        and str(arrays.get("data", _data(relaxation))) == _data(relaxation)
        and (stated == identity or not stated or not identity)
    )


def stated_identity(certificate: FilePath) -> str:
    return str(read_arrays(certificate, FORMAT, VERSION).get("identity", ""))


def verify(
    relaxation: Relaxation | Callable[[str], Relaxation],
    certificate: FilePath,
    derive: Callable[[tuple[Row, ...]], tuple[Row, ...]] = tuple,
    *,
    identity: str = "",
) -> Verdict:
    """Check that the leaves cover the problem, and solve the blocks once for each leaf and each fixing.

    A function is asked for the relaxation of the name in the file. `derive` makes the file's separated rows anew
    from their origins, so that they need no trust. `identity` is what `solve` was given: only that ties the leaves
    that are taken on trust to the blocks' data. Raises `CertificateError` if a claim is not borne out.
    """
    arrays = read_arrays(certificate, FORMAT, VERSION)
    relaxation = relaxation if isinstance(relaxation, Relaxation) else relaxation(str(arrays.get("name")))
    if not _fits(arrays, relaxation, identity):
        raise CertificateError(f"{certificate}: is the certificate of another problem or decomposition")
    try:
        nodes, leaves = from_arrays(arrays)
        rows = rows_from_arrays(arrays)
        check = _Check(relaxation, derive(rows), nodes)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise ModelError(f"{certificate}: damaged: its nodes do not fit together") from None
    try:
        verdict = check.verdict(set(leaves))
    except CertificateError as fault:
        raise CertificateError(f"{certificate}: {fault}") from None
    finally:
        check.release()
    if identity and not str(arrays.get("identity", "")) and verdict.bound > verdict.bound_without_trust:
        note(f"{certificate}: has no fingerprint of the data, so its trusted leaves may be another problem's")
    return verdict


def _agree(row: Row, other: Row) -> bool:
    """Whether two rows are the same, but for another machine's rounding."""
    places = np.unique(np.r_[row.columns, other.columns], return_inverse=True)[1]
    differences = np.bincount(places, np.r_[row.coefficients, -other.coefficients])
    return bool(np.abs(np.r_[differences, row.lower - other.lower]).max() <= 1e-6 * max(abs(row.lower), 1.0))


class _Check:
    """Walks down a certificate's tree, and derives each of its claims again."""

    def __init__(self, relaxation: Relaxation, rows: tuple[Row, ...], nodes: list[Node]) -> None:
        """Raises `ValueError` if the nodes or the rows do not fit the relaxation."""
        self._relaxation = relaxation
        self._narrowing = Narrowing(relaxation)
        self._rows = rows
        self._dual = Dual(relaxation, Team.alone(), Clock())
        self._number = {node: k for k, node in enumerate(nodes)}
        self._node_rows: dict[Node, tuple[Row, ...]] = {}  # with the cuts derived anew
        self._children = defaultdict[Node | None, list[Node]](list)
        for node in nodes:
            self._children[node.parent].append(node)
        if not all(map(self._is_well_formed, nodes)):
            raise ValueError
        if any(((row.columns < 0) | (row.columns >= relaxation.primal_size)).any() for row in rows):
            raise ValueError

    def _is_well_formed(self, node: Node) -> bool:
        shared_rows = len(self._dual.rhs) + len(self._rows)
        points = [node.multipliers]
        if node.reason is Reason.FIXED:
            points.append(np.asarray(node.fixing, np.float64))
        box = self._narrowing.root
        return bool(
            all(
                point.ndim == 1 and len(point) >= shared_rows and np.isfinite(point).all() for point in points
            )
            and ((node.changed >= 0) & (node.changed < box.size)).all()
            and len(node.changed) == len(node.changes)
            and 0 <= node.place < max(box.shape[1], 1)
            and not np.isnan([node.bound, node.value]).any()
            and (node.reason is Reason.CUT or len(node.own_rows) == (1 if node.reason in _BY_SUM else 0))
            and all(row.columns.shape == row.coefficients.shape for row in node.own_rows)
        )

    def _require(self, holds: Any, node: Node, fault: str) -> None:
        if not holds:
            raise CertificateError(f"node {self._number[node]}: {fault}")

    def _slack(self, bound: float) -> float:
        return AGREES * max(abs(bound), self._relaxation.cost_unit) if np.isfinite(bound) else 0.0

    def _doubt(self, bound: float) -> float:
        """Return by how much the blocks may now prove less than in the run, through no fault of the certificate."""
        return max(self._dual.doubt, BLOCK_ERROR * self._slack(bound))

    def _at(self, node: Node, box: Box, point: Vector, find: Callable[[Multipliers], Any]) -> Any:
        """Evaluate the blocks within the node's box and rows. Return None if a block has no solution there."""
        self._dual.blocks.restrict(*self._narrowing.restriction(box))
        try:
            return find(from_point(point, len(self._dual.rhs), self._rows + self._node_rows[node]))
        except InfeasibleError:
            return None

    def release(self) -> None:
        self._dual.blocks.restrict(*self._narrowing.restriction(self._narrowing.root))

    def _leaf(self, node: Node, box: Box) -> float:
        """What its multipliers prove of its claim. Inexact blocks may prove less this time, and then that counts."""
        found = self._at(node, box, node.multipliers, self._dual.bound_at)
        proved = np.inf if found is None else found
        claim = node.bound - self._slack(node.bound)
        if proved >= claim:
            return node.bound
        possible = node.trusted or proved == -np.inf or proved + self._doubt(node.bound) >= claim
        self._require(possible, node, f"its multipliers prove the bound {proved:.12g}, not {node.bound:.12g}")
        return proved

    def _descend(self, node: Node, parent_box: Box) -> tuple[Box | None, float]:
        """Return the node's box, or None if it is empty; and a bound on what it leaves to no other node."""
        stated = parent_box.copy()
        stated.reshape(-1)[node.changed] = node.changes
        for implied, bound in self._implied_boxes(node, parent_box):
            if implied is None:
                return None, bound
            if (stated[0] <= implied[0]).all() and (stated[1] >= implied[1]).all():
                return stated, bound
        raise CertificateError(
            f"node {self._number[node]}: it leaves out more than its branch or its penalties allow"
        )

    def _implied_boxes(self, node: Node, parent_box: Box) -> Iterator[tuple[Box | None, float]]:
        """Yield the boxes that the node's reason justifies, each with a bound on what it leaves out."""
        narrowing = self._narrowing
        if node.reason is Reason.CUT:
            yield parent_box, np.inf
            return
        if node.reason in _BY_SUM:
            yield narrowing.within(parent_box, node.own_rows[0]), np.inf
            return
        if node.reason is not Reason.FIXED:
            yield narrowing.branched(parent_box, node.sums, node.reason, node.place, node.value), np.inf
            return
        found = self._at(node, parent_box, np.asarray(node.fixing), self._dual.penalties_at)
        if found is None:
            yield None, np.inf
            return
        proved, penalties = found
        for claim in (node.value, node.value - self._doubt(node.value)):
            box, _ = narrowing.fixed(
                parent_box, narrowing.by_place(penalties), claim - self._slack(claim) - proved
            )
            yield narrowing.propagated(box), claim

    def _covers(self, children: list[Node]) -> bool:
        """Whether these children together hold every solution of their parent, but for what a fixing accounts for."""
        ordered = sorted(children, key=lambda child: child.reason)
        reasons = [child.reason for child in ordered]
        if reasons == [Reason.DOWN, Reason.UP]:
            down, up = ordered
            return (down.place, down.value) == (up.place, up.value) and down.value.is_integer()
        if reasons == _BY_SUM:  # Only a relaxation that offers sums has blocks that heed a node's rows.
            at_most, more = (child.own_rows[0] for child in ordered)
            branching = self._narrowing.branching
            has_sums = branching.sums is not None or branching._sum_family is not None
            return has_sums and leave_nothing_out(at_most, more, self._narrowing.integers)
        return reasons in ([Reason.FIXED], [Reason.CUT])

    def _own_rows(self, node: Node) -> tuple[Row, ...]:
        """Return the rows that a node adds. Its cuts are derived from their origins, and must be as it states."""
        source = self._narrowing.branching._cuts
        if node.reason is not Reason.CUT:
            return node.own_rows
        self._require(source is not None, node, "it has cuts, and this problem has none")
        try:
            cuts = tuple(source.derive(row.origin) for row in node.own_rows)
        except (LookupError, ValueError):
            raise CertificateError(f"node {self._number[node]}: a cut's origin leads to no cut") from None
        for cut, stated in zip(cuts, node.own_rows, strict=True):
            self._require(_agree(cut, stated), node, "a cut is not what its origin gives")
        return cuts

    def verdict(self, leaves: set[Node]) -> Verdict:
        roots = self._children[None]
        if len(roots) != 1 or len(roots[0].changed) or roots[0].rows:
            raise CertificateError("it has no root that is the whole problem")
        with_trust = np.inf
        without_trust = np.inf
        self._node_rows[roots[0]] = ()
        waiting = [(roots[0], self._narrowing.root)]
        while waiting:
            node, box = waiting.pop()
            if node in leaves:
                proved = self._leaf(node, box)
                with_trust = min(with_trust, node.bound if node.trusted else proved)
                without_trust = min(without_trust, proved)
                continue
            self._require(self._covers(self._children[node]), node, "its children do not cover it")
            for child in self._children[node]:
                self._node_rows[child] = self._node_rows[node] + self._own_rows(child)
                child_box, left_out = self._descend(child, box)
                with_trust = min(with_trust, left_out)
                without_trust = min(without_trust, left_out)
                if child_box is not None:
                    waiting.append((child, child_box))
        return Verdict(
            bound=rounded_up(with_trust, self._relaxation.cost_step),
            bound_without_trust=rounded_up(without_trust, self._relaxation.cost_step),
            leaves=len(leaves),
            fixings=sum(node.reason is Reason.FIXED for node in self._number),
            trusted_leaves=sum(leaf.trusted for leaf in leaves),
            rows=self._rows,
        )
