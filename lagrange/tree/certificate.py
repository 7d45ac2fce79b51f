"""A certificate holds a tree's leaves with their multipliers. From it the bound is proved again, without a search."""

from collections import defaultdict
from collections.abc import Callable, Mapping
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
from lagrange.tree.nodes import Box, Node, Reason, from_arrays, from_point

FORMAT = "lagrange-certificate"
VERSION = 1
AGREES = 1e-7  # relative: another machine may round a bound otherwise, and HiGHS's differ by its tolerances
BLOCK_ERROR = 20  # times that: a claim that is missed by less is lowered to what is proved, and not refused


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


class _Check:
    def __init__(self, relaxation: Relaxation, rows: tuple[Row, ...], nodes: list[Node]) -> None:
        self._relaxation = relaxation
        self._narrowing = Narrowing(relaxation)
        self._rows = rows
        self._dual = Dual(relaxation, Team.alone(), Clock())
        self._number = {node: k for k, node in enumerate(nodes)}
        self._children = defaultdict[Node | None, list[Node]](list)
        size = len(self._dual.rhs) + len(rows)
        places, count = self._narrowing.root.shape[::-1]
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

    def _doubt(self, bound: float) -> float:
        """By how much the blocks may now prove less than they did in the run, with no fault of the certificate's."""
        return max(self._dual.doubt, BLOCK_ERROR * self._slack(bound))

    def _at(self, box: Box, point: Vector, find: Callable[[Multipliers], Any]) -> Any:
        """None if a block has no solution in the box."""
        self._dual.blocks.restrict(*self._narrowing.restriction(box))
        try:
            return find(from_point(point, self._rows))
        except InfeasibleError:
            return None

    def release(self) -> None:
        self._dual.blocks.restrict(*self._narrowing.restriction(self._narrowing.root))

    def _leaf(self, node: Node, box: Box) -> float:
        """What its multipliers prove of its claim. Inexact blocks may prove less this time, and then that counts."""
        proved = np.inf if (found := self._at(box, node.multipliers, self._dual.bound_at)) is None else found
        if proved >= (claim := node.bound - self._slack(node.bound)):
            return node.bound
        possible = node.trusted or proved == -np.inf or proved + self._doubt(node.bound) >= claim
        self._require(possible, node, f"its multipliers prove the bound {proved:.12g}, not {node.bound:.12g}")
        return proved

    def _descend(self, node: Node, box: Box) -> tuple[Box | None, float]:
        """The node's box, None if it is empty; and a bound on what it leaves to no other node."""
        stated = box.copy()
        narrowing = self._narrowing
        stated.reshape(-1)[node.changed] = node.changes
        if node.reason is not Reason.FIXED:
            tries = [(narrowing.branched(box, node.reason, node.place, node.value), np.inf)]
        elif (found := self._at(box, np.asarray(node.fixing), self._dual.penalties_at)) is None:
            tries = [(None, np.inf)]
        else:
            penalties = narrowing.by_place(found[1])
            tries = [
                (
                    narrowing.propagated(
                        narrowing.fixed(box, penalties, bound - self._slack(bound) - found[0])[0]
                    ),
                    bound,
                )
                for bound in dict.fromkeys([node.value, node.value - self._doubt(node.value)])
            ]
        for implied, bound in tries:
            if implied is None or ((stated[0] <= implied[0]).all() and (stated[1] >= implied[1]).all()):
                return None if implied is None else stated, bound
        raise CertificateError(
            f"node {self._number[node]}: it leaves out more than its branch or its penalties allow"
        )

    def _covers(self, children: list[Node]) -> bool:
        if [child.reason for child in children] == [Reason.FIXED]:
            return True
        both = sorted(child.reason for child in children) == [Reason.DOWN, Reason.UP]
        return both and len({(c.place, c.value) for c in children}) == 1 and children[0].value.is_integer()

    def verdict(self, leaves: set[Node]) -> Verdict:
        roots = self._children[None]
        waiting = list[tuple[Node, Box]]()
        bounds = np.full(2, np.inf)
        if len(roots) != 1 or len(roots[0].changed):
            raise CertificateError("it has no root that is the whole problem")
        waiting.append((roots[0], self._narrowing.root))
        while waiting:
            node, box = waiting.pop()
            if node in leaves:
                proved = self._leaf(node, box)
                bounds = np.minimum(bounds, [node.bound if node.trusted else proved, proved])
                continue
            self._require(self._covers(self._children[node]), node, "its children do not cover it")
            for child in self._children[node]:
                narrow, rest = self._descend(child, box)
                bounds = np.minimum(bounds, rest)
                waiting = waiting + ([] if narrow is None else [(child, narrow)])
        trusting, plain = (rounded_up(bound, self._relaxation.cost_step) for bound in bounds.tolist())
        fixings = sum(node.reason is Reason.FIXED for node in self._number)
        return Verdict(
            trusting, plain, len(leaves), fixings, sum(leaf.trusted for leaf in leaves), self._rows
        )
