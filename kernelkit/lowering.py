"""A step of numba's compiler that writes less LLVM code for kernels with large named tuples."""

from collections import Counter
from typing import Any

from numba.core import ir
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LowerIntoRegisters(Lower):
    """numba keeps each argument on the stack, and loads all of a tuple's arrays wherever one of them is named.

    A variable that is set only in the first block can stay in a register, unless its references are counted.
    """

    def _find_singly_assigned_variable(self) -> None:
        super()._find_singly_assigned_variable()
        if self.flags is None or self.flags.nrt:
            return
        assigned = {
            label: [statement.target.name for statement in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(name for names in assigned.values() for name in names)
        self._singly_assigned_vars |= {name for name in assigned[min(assigned)] if counts[name] == 1}


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(NativeLowering):
    _name = "kernelkit_lean_lowering"
    lowering_class = _LowerIntoRegisters


class LeanCompiler(Compiler):
    """numba's compiler, with the lowering above in the place of its own."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_LeanLowering if step is NativeLowering else step, about) for step, about in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
