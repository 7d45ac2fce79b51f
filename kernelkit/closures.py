"""A kernel with its arguments, which another kernel can call without knowing their types.

A compiled loop can thus call any kernel, and is still compiled only once. Python gains too: numba would otherwise
look at the type of every array in every call, which takes longer than a small kernel does.
"""

from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from kernelkit.arrays import Indices
from kernelkit.decorators import tight

CELL_WORDS = 1024  # A cell holds the address of an adapter, that of the kernel, and the arguments.

_WORD = ir.IntType(64)
_ADAPTER = ir.FunctionType(ir.VoidType(), [_WORD])
_interpreted: dict[int, Callable[[], None]] = {}  # by address, while numba is switched off


def _adapter(context: Any, module: Any, cell_type: Any, argument_types: tuple[Any, ...]) -> Any:
    """Write the function that takes the address of a cell, and calls its kernel with its arguments."""
    function = ir.Function(module, _ADAPTER, module.get_unique_name("adapter"))
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    cell = builder.load(builder.inttoptr(function.args[0], cell_type.as_pointer()))
    kernel_type = context.call_conv.get_function_type(types.none, argument_types)
    kernel = builder.inttoptr(builder.extract_value(cell, 1), kernel_type.as_pointer())
    arguments = cgutils.unpack_tuple(builder, builder.extract_value(cell, 2), len(argument_types))
    context.call_conv.call_function(builder, kernel, types.none, argument_types, arguments)
    builder.ret_void()
    return function


@intrinsic
def _write_cell(_: Any, address: Any, kernel: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cell_type = ir.LiteralStructType([_WORD, _WORD, context.get_value_type(arguments)])
        if context.get_abi_sizeof(cell_type) > 8 * CELL_WORDS:
            raise TypeError("a closure's arguments do not fit into its cell")
        adapter = _adapter(context, builder.module, cell_type, tuple(arguments))
        cell = cgutils.make_anonymous_struct(builder, [builder.ptrtoint(adapter, _WORD), *values[1:]])
        builder.store(cell, builder.inttoptr(values[0], cell_type.as_pointer()))

    return types.none(types.int64, types.int64, arguments), generate


@intrinsic
def _call_cell(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        adapter = builder.load(builder.inttoptr(values[0], _WORD.as_pointer()))
        builder.call(builder.inttoptr(adapter, _ADAPTER.as_pointer()), values)

    return types.none(types.int64), generate


def _bind(address: int, kernel: int, arguments: Any) -> None:
    _write_cell(address, kernel, arguments)  # type: ignore[call-arg]


@cache
def _binder(kernel: Any) -> Callable[[int, int, Any], None]:
    """Return `_bind` as a kernel of its own for this kernel.

    A kernel's index in the cache names the types of all its arguments, and cannot be read without their modules.
    """
    copy = FunctionType(_bind.__code__, globals(), _bind.__name__)
    copy.__qualname__ = f"_bind_{kernel.__qualname__}".replace("<", "").replace(">", "")
    return tight(copy)


def call(address: int) -> None:
    """Within a kernel, call the closure that has this address."""
    _interpreted[address]()


@overload(call, inline="always")
def _compiled_call(address):  # type: ignore[no-untyped-def]
    return lambda address: _call_cell(address)


@tight
def _call_from_python(address: int) -> None:
    call(address)


def _compiled(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    signature = tuple(map(kernel.typeof_pyval, arguments))
    if signature not in kernel.overloads:
        kernel.compile(signature)
    return kernel.overloads[signature]


class Closure:
    """The kernel must be `tight`, return nothing and raise nothing. It sees later changes of its arrays' entries.

    The address is of use only for as long as this object lives.
    """

    def __init__(self, kernel: Any, *arguments: Any) -> None:
        self._arguments = arguments
        self._cell = np.empty(CELL_WORDS, np.int64)
        self.address: int = self._cell.ctypes.data
        if config.DISABLE_JIT:
            _interpreted[self.address] = lambda: kernel(*arguments)
            return
        compiled = _compiled(kernel, arguments)
        if compiled.signature.return_type != types.none:
            raise TypeError(f"{kernel.__name__} returns a value, so it cannot be a closure")
        _binder(kernel)(
            self.address, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), arguments
        )

    @staticmethod
    def can_call(kernel: Any, *arguments: Any) -> bool:
        return (
            not kernel.targetoptions["_nrt"]
            and _compiled(kernel, arguments).signature.return_type == types.none
        )

    def __call__(self) -> None:
        _call_from_python(self.address)


def addresses(closures: Sequence[Closure]) -> Indices:
    return np.array([closure.address for closure in closures], np.int64)
