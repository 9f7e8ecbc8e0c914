"""Stage 1's kernel, called from a compiled graph with no Python between them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic
from pytensor.link.numba.cache import hash_from_pickle_dump
from pytensor.link.numba.dispatch.basic import numba_njit

from ...data.arrays import Floats
from ...data.panel import Panel
from ...estimation.flexible.objective import law_of
from ...kernels.flexible.objective import loglik_and_gradient
from ...model.flexible.gradient import views_of
from ...model.params import Params
from .linking import Symbol, array_at


def has_one_kernel(panel: Panel, like: Params) -> bool:
    """Say whether `loglik_and_gradient` is the whole likelihood."""
    return not like.law.extensions and panel.extras.reach is None


def flexible_call(panel: Panel, like: Params) -> tuple[Dispatcher, str]:
    """Return `Source.__call__` as compiled code, and a key to cache it by."""
    sampling, n_free, n_obs = panel.sampling.weight, len(like.free()), len(panel.data.y)
    # Each array of the vectors that change between calls holds its own places in that vector.
    y, counts = np.arange(n_obs, dtype=np.float64), np.arange(len(sampling), dtype=np.float64)
    views = views_of(like, np.arange(n_free, dtype=np.float64))
    pattern = (
        panel.data._replace(y=y), panel.chains, panel.patterns, panel.errors, counts,
        law_of(like).constants, views, views.shape, views,
    )  # fmt: skip
    symbol = Symbol(cast(Dispatcher, loglik_and_gradient), tuple(map(numba.typeof, pattern)))

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        def emit(part: Any, vector: Value | None) -> Value:
            kind = numba.typeof(part)
            if vector is None:
                return context.get_constant_generic(builder, kind, part)
            if isinstance(part, tuple):
                return context.make_tuple(builder, kind, [emit(each, vector) for each in part])
            first = builder.gep(vector, [cgutils.intp_t(int(part.flat[0]) if part.size else 0)])
            return array_at(context, builder, kind, first, part.shape)

        y, counts, free, shape, gradient = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        vectors = None, None, None, None, counts, None, free, shape, gradient
        values = list(map(emit, pattern, vectors))
        place = panel.data._fields.index("y")
        values[0] = builder.insert_value(values[0], emit(pattern[0].y, y), place)
        return symbol.call(context, builder, values)

    call = intrinsic(lambda _, a, b, c, d, e: (symbol.result(a, b, c, d, e), generate))

    def flexible_loglik(free: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
        if len(free) != n_free or len(y) != n_obs or len(weight) != len(sampling):
            raise ValueError("Flexible errors need one response for each of the panel's rows.")
        point, gradient = np.empty(n_free), np.empty(n_free)
        responses, counts = np.empty(n_obs), np.empty(len(sampling))
        for k in range(n_free):
            point[k], gradient[k] = free[k], 0.0
        for i in range(n_obs):
            responses[i] = y[i]
        for u in range(len(sampling)):
            counts[u] = weight[u] * sampling[u]
        loglik, on_mu = call(responses, counts, point, np.empty(n_free), gradient)
        for u in range(len(sampling)):
            loglik[u] *= sampling[u]
        return loglik, gradient, on_mu

    key = hash_from_pickle_dump((symbol.key, pattern, sampling, Path(__file__).read_bytes()))
    return numba_njit(flexible_loglik), key
