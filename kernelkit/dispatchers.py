"""Kernels that compile only what is run.

numba treats every function as if Python would call it: it writes wrappers that unpack each array of each
argument, optimises all that, and makes machine code. A caller then optimises the same code again. Here a
function gets that treatment only if Python does call it, and is otherwise just translated for its callers.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from kernelkit.cache import KNOWN_NUMBA, cache_for
from kernelkit.lowering import LeanCompiler


class _Translation(JITCodeLibrary):
    """LLVM code that waits to be linked into its callers."""

    def _optimize_final_module(self) -> None:
        """Each caller optimises it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(LeanCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _Translation(state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        name = [].clear  # numba knows compiled code by a built-in function, and this one is never called
        state.targetctx.insert_user_function(name, result.fndesc, [result.library])
        return result._replace(entry_point=name)


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        """One translation serves all constants, and all integers that fit 64 bits; LLVM sees through both."""
        plain = map(types.unliteral, args)
        widened = (types.int64 if isinstance(t, types.Integer) and t.bitwidth < 64 else t for t in plain)
        return super().get_call_template(tuple(widened), kws)


@contextmanager
def _without_vector_epilogues() -> Iterator[None]:
    """Keep the order of a sum from depending on where its arrays lie in memory, so that runs repeat.

    LLVM uses a loop's vector code only if the arrays are a whole round of it apart. Arrays that fill such a round
    always are. Shorter ones may or may not be, and must therefore not get the narrower vector code of an epilogue.
    Rounds of two vectors leave little for the scalar code instead.
    """
    binding.set_option("kernelkit", "-enable-epilogue-vectorization=false")
    binding.set_option("kernelkit", "-force-target-max-vector-interleave=2")
    try:
        yield
    finally:  # The options hold for the whole process. Four is what LLVM takes for AVX.
        binding.set_option("kernelkit", "-enable-epilogue-vectorization=true")
        binding.set_option("kernelkit", "-force-target-max-vector-interleave=4")


class Kernel(CPUDispatcher):
    """A kernel as Python sees it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(
            function,
            targetoptions=options | {"nopython": True, "no_cfunc_wrapper": True},
            pipeline_class=LeanCompiler if KNOWN_NUMBA else Compiler,
        )

    @cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(
            self.py_func, targetoptions=options, pipeline_class=_Translator if KNOWN_NUMBA else Compiler
        )

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, signature: Any) -> Any:
        if not self.overloads:
            self._cache = cache_for(self.py_func)
        with global_compiler_lock, _without_vector_epilogues():
            return super().compile(signature)
