"""Lagrangian decomposition: blocks, relaxed rows, and one loop. Only `__all__` is public."""

import lazy_loader

import lagrange.parallel.launcher  # noqa: F401 (under MPI it makes an early error end the job)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # as __init__.pyi lists them
