"""numba's cache of machine code, made safe to share and quick to load from."""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import caching
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys

from kernelkit import progress
from kernelkit.locks import locked

KNOWN_NUMBA = numba.version_info.short <= (0, 68)
"""The short cuts here and in `dispatchers` reach into numba, so later versions do without them until tried."""

files_used: set[str] = set()
"""The index files and sources of the kernels that this process has loaded or saved."""


class _LeanRecord(CompileResultCacheImpl):
    def reduce(self, result: Any) -> tuple[Any, ...]:
        """Leave out numba's own environments that hold no constant: loading one imports part of its compiler."""
        *record, environments = super().reduce(result)
        return *record, [
            e for e in environments if e.consts or not e.globals["__name__"].startswith("numba.")
        ]


class _SharedCache(FunctionCache):
    """A cache that fails, because it is full or damaged, only costs a compilation."""

    _impl_class = _LeanRecord if KNOWN_NUMBA else CompileResultCacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = _load_from([*read_only_caches(self._py_func), self], signature, context)
        if found is None:
            progress.tell(self._py_func.__name__)
            self.note_use()
        return found

    def find(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None."""
        try:
            found = self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None
        # Two writers without a lock may have given two signatures one file.
        return found if found is not None and tuple(found.signature.args) == tuple(signature) else None

    def note_use(self) -> None:
        files_used.update((self._cache_file._index_path, self._py_func.__code__.co_filename))

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError), locked(os.path.join(self.cache_path, "kernels.lock")):
            self._save_overload(signature, result)


class _NoCache(NullCache):
    """The cache of a process that has nowhere to write. It compiles all that no read-only cache holds."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = _load_from(read_only_caches(self._function), signature, context)
        if found is None:
            context.refresh()
            progress.tell("no cache can be written, so set NUMBA_CACHE_DIR to keep them")
        return found


def _load_from(caches: list[_SharedCache], signature: Any, context: Any) -> Any:
    """numba would first load all that its compiler knows, which takes longer than the rest of a start."""
    if not KNOWN_NUMBA:
        context.refresh()
    rtsys.initialize(context)
    for cache in caches:
        found = cache.find(signature, context)
        if found is not None:
            cache.note_use()
            return found
    return None


def _for_reading(locator: Any) -> Any:
    """A class of cache that uses this locator's folder only if it exists and cannot be written to."""

    class Locator(locator):
        def ensure_cache_path(self) -> None:
            try:
                super().ensure_cache_path()
            except OSError:
                os.listdir(self.get_cache_path())
            else:
                raise FileExistsError

    record: Any = _SharedCache._impl_class

    class Record(record):
        _locator_classes = (Locator,)

    class Cache(_SharedCache):
        _impl_class = Record

    return Cache


_READ_ONLY = _for_reading(
    caching.UserProvidedCacheLocator if numba.config.CACHE_DIR else caching.InTreeCacheLocator
)


def read_only_caches(function: Callable[..., Any]) -> list[_SharedCache]:
    """The cache that numba would have chosen, if it passes that over as read-only, as in a container's image."""
    try:
        return [_READ_ONLY(function)]
    except RuntimeError:
        return []


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache that a kernel is loaded from and saved in."""
    try:
        return _SharedCache(function)
    except RuntimeError:
        return _NoCache(function)
