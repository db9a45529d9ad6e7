"""Makes one instruction of `a * b + c`, as a C compiler does. The tick mostly waits for chains of these.

It is done as each function is written out and not by LLVM's optimiser, whose choice would depend on the caller.
So a law gives the same bits wherever it is inlined.
"""

from typing import Any

from llvmlite import ir


class FusingBuilder(ir.IRBuilder):  # type: ignore[misc]
    def fadd(self, left: Any, right: Any, *more: Any, **options: Any) -> Any:
        if _is_product(right):
            return self._fused(*right.operands, left)
        if _is_product(left):
            return self._fused(*left.operands, right)
        return super().fadd(left, right, *more, **options)

    def fsub(self, left: Any, right: Any, *more: Any, **options: Any) -> Any:
        if _is_product(right):
            return self._fused(self.fneg(right.operands[0]), right.operands[1], left)
        if _is_product(left):
            return self._fused(*left.operands, self.fneg(right))
        return super().fsub(left, right, *more, **options)

    def _fused(self, *operands: Any) -> Any:
        kind = operands[0].type
        function = self.module.declare_intrinsic("llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3))
        return self.call(function, operands)


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"
