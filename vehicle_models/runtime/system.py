"""What compiled code needs to work with another process: atomic words, and calls to the C library."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


def _swap_word(typing: Any, address: Any, value: Any) -> Any:
    """Store a 64-bit word and give the one before, in one step that no access to memory may pass."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw(
            "xchg", builder.inttoptr(values[0], _WORD.as_pointer()), values[1], "seq_cst"
        )

    return types.int64(types.uint64, types.int64), generate


def _poll_word(typing: Any, address: Any) -> Any:
    """Read a word that another process writes, and tell the processor that this is a wait."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _IS_X86:
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])
        return builder.load_atomic(builder.inttoptr(values[0], _WORD.as_pointer()), "acquire", 8)

    return types.int64(types.uint64), generate


def _call_words(typing: Any, address: Any, words: Any) -> Any:
    """Call a C function of integers and pointers. Of a result that is narrower, only the low bits count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [builder.extract_value(values[1], place) for place in range(len(words))]
        kind = ir.FunctionType(_WORD, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.int64(address, words), generate


swap_word, poll_word, call_words = map(intrinsic, (_swap_word, _poll_word, _call_words))
