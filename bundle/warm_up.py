"""Tasks for `kernelkit.warm_up`, which together reach all of this package's kernels."""

import numpy as np

from bundle.options import SINGLE_FROM

MASTER, DENSE, LARGE, SPARSE, SWEEPS = (
    f"{__name__}:{name}" for name in ("master", "dense", "large", "sparse", "sweeps")
)


def tasks(dimension: int, sparse: bool) -> list[str]:
    needed = [MASTER, DENSE]
    if dimension >= SINGLE_FROM:
        needed.append(LARGE)
    if sparse:
        needed.append(SPARSE)
    return needed


def master() -> None:
    from bundle.dense_cuts import DenseCuts
    from bundle.shared_coordinates import Space

    cuts = DenseCuts(2, 1, np.float64, Space())
    cuts.fill_up(cuts.claim([0], 0))
    cuts.weigh(cuts.errors)


def dense(dtype: type = np.float64) -> None:
    from bundle import cut_storage, master, method, t_rule
    from bundle.shared_coordinates import Space

    rows = cut_storage.DenseRows(2, 2, dtype, Space())
    ones = np.ones(2)
    scale = np.ones(2, np.float32)
    rows.put(0, ones, scale, np.arange(1))
    rows.products(np.arange(1), ones)
    rows.combine(ones, np.zeros(2))
    rows.mix(0, 1, 0.5)
    if dtype is np.float32:
        rows.step(ones, cut_storage.Move(np.zeros(2), ones, scale))
    method._advance(np.zeros(2), np.zeros(2), ones, scale, ones, 1.0)
    master._slope((ones, ones), ones, ones, 1.0, 1.0)
    t_rule.growth(1.0, 0, False)
    t_rule.shrinking(0.0)


def large() -> None:
    dense(np.float32)


def sparse() -> None:
    from bundle.cut_storage import SparseRows

    rows = SparseRows(2, 2)
    rows.products(np.arange(1), np.ones(2))
    rows.combine(np.ones(2), np.zeros(2))


def sweeps() -> None:
    """Few runs need it, so none waits for it beforehand."""
    from bundle import qp, sweeps
    from bundle.cut_storage import SparseRows

    ones = np.ones(2)
    slots = np.arange(1)
    sweeps.solve(
        qp.Program(np.zeros((0, 0)), SparseRows(2, 2).pool, ones, ones, slots),
        ones,
        np.zeros((2, 2)),
        slots,
        slots,
    )
