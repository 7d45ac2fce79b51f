"""How a function becomes a kernel. Any kernel may be called from Python, or from another kernel."""

import inspect
import zlib
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import config

from kernelkit.dispatchers import Kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities keep their meaning.
_COMMON = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

# Raise this number when kernels are compiled in another way, so that no cache serves the old code.
COMPILER_SETTINGS = 3

_stamps: dict[str, int] = {}


def _named_values(function: Callable[..., Any]) -> Iterator[Any]:
    """The globals that a function names, and what it names in modules among those."""
    names = function.__code__.co_names
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType):
            yield from (vars(value).get(attribute) for attribute in names)
        else:
            yield value


def _as_constant(value: Any) -> bytes:
    """What numba would build into a kernel for this value; nothing for a function or a class."""
    if isinstance(value, np.ndarray | np.generic):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_as_constant, value)) + b")"
    return repr(value).encode() if isinstance(value, int | float | complex | str) else b""


def _compiled(function: _Function, **options: Any) -> _Function:
    """numba's cache misses a change in another file, so after an upgrade it could run stale code.

    A kernel's name, which names its cache file, therefore ends in a checksum. It covers the kernel's module, the
    modules whose kernels that one imports, and the constants that the module's kernels have named so far.
    """
    module = function.__module__
    if module not in _stamps:
        imported = {item.__module__ for item in function.__globals__.values() if isinstance(item, Kernel)}
        with open(inspect.getfile(function), "rb") as source:
            earlier = COMPILER_SETTINGS + sum(_stamps.get(name, 0) for name in imported)
            _stamps[module] = zlib.crc32(source.read(), earlier % 2**32)
    constants = b"".join(b"|" + found for found in map(_as_constant, _named_values(function)) if found)
    _stamps[module] = zlib.crc32(constants, _stamps[module])
    function.__qualname__ += f"_{_stamps[module]:08x}"
    return function if config.DISABLE_JIT else cast(_Function, Kernel(function, _COMMON | options))


def kernel(function: _Function) -> _Function:
    """Compile a function that may allocate arrays."""
    return _compiled(function, _nrt=True)


def tight(function: _Function) -> _Function:
    """Compile a function that allocates nothing, without reference counting.

    Counting costs two atomic operations per array per call, which is more than the work of a
    small step that takes a named tuple of arrays.
    """
    return _compiled(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a `tight` function into each of its callers."""
    return _compiled(function, _nrt=False, forceinline=True)
