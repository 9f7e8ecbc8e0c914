"""Stage 1's kernel, called from a compiled graph with no Python between them.

The panel's arrays become constants. Whatever changes is made anew in each call, so chains can
share the code.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic
from pytensor.link.numba.cache import hash_from_pickle_dump
from pytensor.link.numba.dispatch.basic import numba_njit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.two_stage.objective import Part
from lqmix_pm.kernels.flexible.extensions import Effects
from lqmix_pm.kernels.flexible.objective import loglik_and_gradient
from lqmix_pm.kernels.flexible.shape import Shape
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.params import Params

from .linking import Symbol, array_at


class Room(NamedTuple):
    """A panel's likelihood, with the arrays that it reads."""

    part: Part
    point: Floats
    y: Floats
    counts: Floats

    @classmethod
    def of(cls, panel: Panel, near: Params) -> "Room":
        point, y, counts = near.free(), panel.data.y.copy(), np.ones(len(panel.units))
        shard = Shard.whole(panel)._replace(data=panel.data._replace(y=y))
        return cls(Part(shard, near, point, counts), point, y, counts)


class _View(NamedTuple):
    first: int  # its place in the call's one vector
    shape: tuple[int, ...]


def flexible_call(panel: Panel, near: Params) -> tuple[Dispatcher, str]:
    """Return `Source.__call__` as compiled code, and a key to cache it by."""
    (part, *read), sampling = Room.of(panel, near), panel.sampling.weight
    part.evaluate()  # what waits for its first run compiles here, and not on a sampler's thread
    written = [x for each in part.arguments if isinstance(each, Shape) for x in each]
    written += [each.posterior for each in part.arguments if isinstance(each, Effects)]
    changing = [*read, part.gradient, *written]
    starts = np.cumsum([0, *(each.size for each in changing)]).tolist()
    plan = _planned(part.arguments, changing, starts)
    symbol = Symbol(cast(Dispatcher, loglik_and_gradient), tuple(map(numba.typeof, part.arguments)))

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        vector = context.make_array(signature.args[0])(context, builder, arguments[0]).data

        def emit(kind: types.Type, each: Any) -> Value:
            if isinstance(each, _View):
                first = builder.gep(vector, [cgutils.intp_t(each.first)])
                return array_at(context, builder, kind, first, each.shape)
            if isinstance(each, list):
                return context.make_tuple(builder, kind, list(map(emit, kind, each)))
            return context.get_constant_generic(builder, kind, each)

        return symbol.call(context, builder, list(map(emit, symbol.wanted, plan)))

    call = intrinsic(lambda _, vector: (symbol.result(vector), generate))
    (n_free, n_obs, n_units), size = map(len, read), starts[-1]
    at_y, at_counts, at_gradient = starts[1:4]

    def flexible_loglik(free: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
        if len(free) != n_free or len(y) != n_obs or len(weight) != n_units:
            raise ValueError("Flexible errors need one response for each of the panel's rows.")
        vector = np.empty(size)
        for k in range(n_free):
            vector[k], vector[at_gradient + k] = free[k], 0.0
        for i in range(n_obs):
            vector[at_y + i] = y[i]
        for u in range(n_units):
            vector[at_counts + u] = weight[u] * sampling[u]
        loglik, on_mu = call(vector)
        for u in range(n_units):
            loglik[u] *= sampling[u]
        return loglik, vector[at_gradient : at_gradient + n_free], on_mu

    key = hash_from_pickle_dump((symbol.key, plan, sampling, Path(__file__).read_bytes()))
    return numba_njit(flexible_loglik), key


def _planned(value: Any, changing: list[Floats], starts: list[int]) -> Any:
    """Return nested lists like `value`, with a `_View` for each array within those `changing`."""
    if isinstance(value, tuple):
        return [_planned(each, changing, starts) for each in value]
    for array, start in zip(changing, starts, strict=False):
        if isinstance(value, np.ndarray) and np.shares_memory(value, array):
            return _View(start + (value.ctypes.data - array.ctypes.data) // 8, value.shape)
    return value
