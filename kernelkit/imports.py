"""Quicker imports, for processes that are ours: the commands and the compilers. A library call changes nothing."""

import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

UNUSED_IN_NUMPY = ("f2py", "testing")  # scipy touches all of numpy's attributes, which imports these
LAPLACIAN = "scipy.sparse.csgraph._laplacian"


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector would search them for nothing."""
    collecting = gc.isenabled()
    fresh = "scipy.sparse" not in sys.modules
    gc.disable()
    try:
        if fresh:
            _defer_parts_of_numpy()
            _defer_laplacian()
        yield
    finally:
        if fresh:
            gc.freeze()
        if collecting:
            gc.enable()


def _defer_parts_of_numpy() -> None:
    import numpy

    for name in UNUSED_IN_NUMPY:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def _defer_laplacian() -> None:
    """scipy's graph searches come with `laplacian`, which brings all of its linear algebra."""

    def laplacian(*arguments: Any, **named: Any) -> Any:
        if sys.modules[stand_in.__name__] is stand_in:
            del sys.modules[stand_in.__name__]
        return importlib.import_module(stand_in.__name__).laplacian(*arguments, **named)

    sys.modules[LAPLACIAN] = stand_in = ModuleType(LAPLACIAN)
    vars(stand_in)["laplacian"] = laplacian
