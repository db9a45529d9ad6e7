"""Numba's compiler, cut down to what our functions need.

Numba optimises each function and makes machine code of it, and does both again in every caller. Here a callee
is only a fragment of LLVM code, and that work is done once, for the function that Python calls.
"""

import secrets
from functools import partial
from typing import Any

from llvmlite import binding as llvm
from numba.core import cgutils, compiler, lowering, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager, register_pass

from vehicle_models.runtime.fusing import FusingBuilder
from vehicle_models.runtime.shortcuts import shortcuts


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        for attribute in self.metadata["attributes"]:
            self.function.attributes.add(attribute)
        self.builder = FusingBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "fusing_lowering", _Lower


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
    typed_passes.IRLegalization,
    _Lowering,
    typed_passes.NoPythonBackend,
)
_FEW_BYTES = 128


class Fragment(JITCodeLibrary):  # type: ignore[misc]
    """A function's code with that of its callees, to be linked into its callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        # Cheap passes that leave a tenth of the code for every later step to carry.
        builder, passes = self._codegen._pass_builder(opt=0), llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Program(JITCodeLibrary):  # type: ignore[misc]
    """Machine code. None of it counts references, so Numba's first round of passes has nothing to do."""

    _optimize_functions = Fragment._optimize_functions

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                # LLVM may now change how it is called, so no other program must find it by its name.
                function.linkage, function.name = "internal", f"{function.name}.{secrets.token_hex(6)}"
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=True)
        passes.run(self._final_module, builder)


class ProgramCompiler(compiler.CompilerBase):  # type: ignore[misc]
    library_kind: type = _Program
    attributes: tuple[str, ...] = ()
    """What LLVM is told of the function."""

    def define_pipelines(self) -> list[Any]:
        state, passes = self.state, PassManager("nopython")
        # Numba numbers symbols from 1 in each process, and the cache mixes the code of many.
        state.func_id.unique_id = secrets.randbits(48)
        state.library = self.library_kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.metadata["attributes"] = self.attributes
        state.library.enable_object_caching()
        state.targetctx.pack_value = partial(_store, state.targetctx)
        for one in _PASSES:
            passes.add_pass(one)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        with shortcuts():
            return super().compile_extra(function)


class FragmentCompiler(ProgramCompiler):
    library_kind = Fragment

    def define_pipelines(self) -> list[Any]:
        self.state.flags.no_compile = True
        return super().define_pipelines()


class OutlinedCompiler(FragmentCompiler):
    attributes = ("noinline",)


class SeldomCompiler(FragmentCompiler):
    attributes = ("noinline", "cold")


def _store(context: Any, builder: Any, kind: Any, value: Any, pointer: Any, align: int | None = None) -> None:
    """Copy a small record field by field. A wider load would have to wait for the stores that have just filled it."""
    if not isinstance(kind, types.Record):
        type(context).pack_value(context, builder, kind, value, pointer, align)
    elif kind.size <= _FEW_BYTES and all(
        isinstance(one, types.Number | types.Boolean) for _, one in kind.members
    ):
        for name, member in kind.members:
            field = partial(cgutils.get_record_member, builder, offset=kind.offset(name))
            source, target = (field(record, typ=context.get_data_type(member)) for record in (value, pointer))
            # LLVM merges no atomic stores. An unordered one is a plain instruction.
            size = context.get_abi_sizeof(context.get_data_type(member))
            builder.store_atomic(builder.load(source), target, "unordered", size)
    else:
        cgutils.raw_memmove(builder, pointer, value, context.get_constant(types.intp, kind.size), 1)
