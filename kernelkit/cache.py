"""numba's cache of machine code, made safe to share and quick to load from."""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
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
        """numba would first load all that its compiler knows, which takes longer than the rest of a start."""
        if not KNOWN_NUMBA:
            context.refresh()
        rtsys.initialize(context)
        try:
            found = self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            found = None
        if found is None:
            progress.tell(self._py_func.__name__)
        files_used.update((self._cache_file._index_path, self._py_func.__code__.co_filename))
        # Two writers without a lock may have given two signatures one file.
        return found if found is not None and tuple(found.signature.args) == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError), locked(os.path.join(self.cache_path, "kernels.lock")):
            self._save_overload(signature, result)


class _NoCache(NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        context.refresh()
        progress.tell("no cache can be written, so set NUMBA_CACHE_DIR to keep them")


def cache_for(function: Callable[..., Any]) -> Any:
    """Where there is no folder to write to, every process compiles."""
    try:
        return _SharedCache(function)
    except RuntimeError:
        return _NoCache()
