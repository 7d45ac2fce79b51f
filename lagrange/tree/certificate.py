"""A certificate holds a tree's leaves with their multipliers. From it the bound is proved again, without a search."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernelkit.arrays import Vector
from lagrange.bounding.dual_function import Dual
from lagrange.clock import Clock
from lagrange.errors import CertificateError, InfeasibleError, ModelError
from lagrange.files import FilePath, digest, read_arrays, write_arrays
from lagrange.interfaces import Multipliers, Relaxation
from lagrange.parallel.threads_and_ranks import Team
from lagrange.result import rounded_up
from lagrange.rows import Row, rows_from_arrays
from lagrange.tree.narrowing import Narrowing
from lagrange.tree.nodes import Box, Node, Reason, from_arrays

FORMAT, VERSION = "lagrange-certificate", 1
AGREES = 1e-7  # relative: another machine may round a bound otherwise, and HiGHS's differ by its tolerances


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
    """The separated rows that the multipliers price. Their validity is taken on trust."""


def _shape(relaxation: Relaxation) -> str:
    return digest(relaxation.name, relaxation.rhs, Narrowing(relaxation).integers)


def write(path: FilePath, relaxation: Relaxation, leaves: Mapping[str, Any]) -> None:
    write_arrays(path, FORMAT, VERSION, {**leaves, "relaxation": _shape(relaxation)})


def verify(relaxation: Relaxation, certificate: FilePath) -> Verdict:
    """Check that the leaves cover the problem, and solve the blocks once for each leaf and each fixing.

    Raises `CertificateError` if any claim in the file is not borne out.
    """
    arrays = read_arrays(certificate, FORMAT, VERSION)
    if str(arrays.get("relaxation")) != _shape(relaxation):
        raise CertificateError(f"{certificate}: is the certificate of another problem or decomposition")
    try:
        (nodes, leaves), rows = from_arrays(arrays), rows_from_arrays(arrays)
        check = _Check(relaxation, rows, nodes)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise ModelError(f"{certificate}: damaged: its nodes do not fit together") from None
    try:
        return check.verdict(set(leaves))
    except CertificateError as fault:
        raise CertificateError(f"{certificate}: {fault}") from None


class _Check:
    def __init__(self, relaxation: Relaxation, rows: tuple[Row, ...], nodes: list[Node]) -> None:
        self._relaxation, self._narrowing, self._rows = relaxation, Narrowing(relaxation), rows
        self._dual = Dual(relaxation, Team.alone(), Clock())
        self._number = {node: k for k, node in enumerate(nodes)}
        self._children = defaultdict[Node | None, list[Node]](list)
        size, (places, count) = len(self._dual.rhs) + len(rows), self._narrowing.root.shape[::-1]
        for node in nodes:
            self._children[node.parent].append(node)
            vectors = [node.multipliers, *[node.fixing] * (node.reason is Reason.FIXED)]
            fit = all(np.shape(v) == (size,) and np.isfinite(v).all() for v in vectors)  # type: ignore[arg-type]
            inside = ((node.changed >= 0) & (node.changed < places * count)).all() and 0 <= node.place < max(
                places, 1
            )
            if (
                not (fit and inside and len(node.changed) == len(node.changes))
                or np.isnan([node.bound, node.value]).any()
            ):
                raise ValueError
        if any(((row.columns < 0) | (row.columns >= relaxation.primal_size)).any() for row in rows):
            raise ValueError

    def _require(self, holds: Any, node: Node, fault: str) -> None:
        if not holds:
            raise CertificateError(f"node {self._number[node]}: {fault}")

    def _slack(self, bound: float) -> float:
        return AGREES * max(abs(bound), self._relaxation.cost_unit) if np.isfinite(bound) else 0.0

    def _at(self, box: Box, point: Vector, find: Callable[[Multipliers], Any]) -> Any:
        """None if a block has no solution in the box."""
        split = len(self._dual.rhs)
        self._dual.blocks.restrict(*self._narrowing.restriction(box))
        try:
            return find(Multipliers(point[:split], self._rows, point[split:]))
        except InfeasibleError:
            return None

    def _implied(self, node: Node, box: Box) -> Box | None:
        """What is left of the parent's box for this node."""
        if node.reason is not Reason.FIXED:
            return self._narrowing.branched(box, node.reason, node.place, node.value)
        assert node.fixing is not None
        if (found := self._at(box, node.fixing, self._dual.penalties_at)) is None:
            return None
        room = node.value - self._slack(node.value) - found[0]
        return self._narrowing.propagated(
            self._narrowing.fixed(box, self._narrowing.by_place(found[1]), room)[0]
        )

    def _covers(self, children: list[Node]) -> bool:
        if [child.reason for child in children] == [Reason.FIXED]:
            return True
        both = sorted(child.reason for child in children) == [Reason.DOWN, Reason.UP]
        return both and len({(c.place, c.value) for c in children}) == 1 and children[0].value.is_integer()

    def verdict(self, leaves: set[Node]) -> Verdict:
        roots = self._children[None]
        if len(roots) != 1 or len(roots[0].changed):
            raise CertificateError("it has no root that is the whole problem")
        waiting, trusting, plain, fixings, trusted = [(roots[0], self._narrowing.root)], np.inf, np.inf, 0, 0
        while waiting:
            node, box = waiting.pop()
            if node in leaves:
                proved = (
                    np.inf
                    if (found := self._at(box, node.multipliers, self._dual.bound_at)) is None
                    else found
                )
                enough = node.trusted or proved >= node.bound - self._slack(node.bound)
                self._require(
                    enough, node, f"its multipliers prove the bound {proved:.12g}, not {node.bound:.12g}"
                )
                trusting, plain = (
                    min(trusting, node.bound),
                    min(plain, proved if node.trusted else node.bound),
                )
                trusted += node.trusted
                continue
            self._require(self._covers(self._children[node]), node, "its children do not cover it")
            for child in self._children[node]:
                if child.reason is Reason.FIXED:
                    trusting, plain, fixings = (
                        min(trusting, child.value),
                        min(plain, child.value),
                        fixings + 1,
                    )
                if (implied := self._implied(child, box)) is not None:
                    stated = box.copy()
                    stated.reshape(-1)[child.changed] = child.changes
                    holds = (stated[0] <= implied[0]).all() and (stated[1] >= implied[1]).all()
                    self._require(holds, child, "it leaves out more than its branch or its penalties allow")
                    waiting.append((child, stated))
        step = self._relaxation.cost_step
        return Verdict(
            rounded_up(trusting, step), rounded_up(plain, step), len(leaves), fixings, trusted, self._rows
        )
