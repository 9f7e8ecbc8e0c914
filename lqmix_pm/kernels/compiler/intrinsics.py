"""Hints to the compiler."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite.ir import IRBuilder, Value
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

# A call's signature, and what writes its code.
Definition = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, Sequence[Value]], Value]]
intrinsic: Callable[[Callable[..., Definition]], Callable[..., Any]] = extending.intrinsic


def _marking(*attributes: str) -> Definition:
    """Return a call's signature and code, which only give the calling function LLVM attributes."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def never_inline(context: Context) -> Definition:
    """Keep the calling function out of line: a copy at each use costs a third more compile time."""
    return _marking("noinline")


@intrinsic
def leave_loops_plain(context: Context) -> Definition:
    """Leave the loops of an `inlined` function for its callers to unroll, who know their lengths.

    The compiler would otherwise tune them for any length first, and never touch them again.
    """
    return _marking("optsize", "minsize")
