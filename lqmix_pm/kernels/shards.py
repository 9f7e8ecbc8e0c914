"""One source for a climb on small and on large panels.

On a small panel the whole loop runs compiled. A large one is split into shards of whole units: the
same loop then runs in Python, and each kernel that it calls runs on all shards, on threads. The
shards depend only on the data, so the number of threads never changes a result.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar, cast

from numba import types
from numba.extending import typeof_impl

from .compiler.decorators import kernel, step
from .compiler.methods import METHODS

F = TypeVar("F", bound=Callable[..., object])
T = TypeVar("T")


class Split(NamedTuple):
    """One value for each shard, and the `map` that runs work on them."""

    parts: list[Any]
    map: Callable[..., Iterable[object]]


class _Twofold:
    """A function that compiled code sees as `compiled`, and that Python calls as `run`."""

    def __init__(self, compiled: object, run: Callable[..., object], source: object) -> None:
        self.compiled, self.run, self.source = compiled, run, source

    def __call__(self, *arguments: object) -> object:
        return self.run(*arguments)


@typeof_impl.register(_Twofold)
def _type_for_numba(function: _Twofold, context: object) -> types.Type:
    return typeof_impl(function.compiled, context)


def _first_split(arguments: tuple[object, ...]) -> Split | None:
    return next((argument for argument in arguments if type(argument) is Split), None)


def sharded(combine: Callable[[Split], object]) -> Callable[[F], F]:
    """Compile a kernel. Given `Split` arguments, it runs on each shard and combines the results."""

    def decorate(function: F) -> F:
        compiled = kernel(function)

        def run(*arguments: object) -> object:
            split = _first_split(arguments)
            if split is None:
                return compiled(*arguments)
            count = len(split.parts)
            columns = (each.parts if type(each) is Split else [each] * count for each in arguments)
            return combine(Split(list(split.map(compiled, *columns)), split.map))

        return cast(F, _Twofold(compiled, run, function))

    return decorate


def driver(function: F) -> F:
    """Compile a function that calls sharded kernels. Given `Split` arguments, it runs in Python."""
    compiled = kernel(function)

    def run(*arguments: object) -> object:
        return (compiled if _first_split(arguments) is None else function)(*arguments)

    return cast(F, _Twofold(compiled, run, function))


def helper(function: F) -> F:
    """Compile a small function for a driver, which runs it in Python whenever it runs there."""
    return cast(F, _Twofold(step(function), function, function))


def in_python(function: F) -> F:
    """Return a driver that runs in Python whatever its arguments are."""
    return cast(F, cast(_Twofold, function).source)


def compiled_methods(record: type[T]) -> type[T]:
    """Let a driver call a named tuple's methods, in compiled code as it does in Python."""
    for name, member in vars(record).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            METHODS[record, name] = step(member)
    return record


def kept_apart(results: Split) -> Split:
    return results


def summed(results: Split) -> object:
    return sum(results.parts)
