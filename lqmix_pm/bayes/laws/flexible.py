"""Flexible errors in PyMC: one Op for the compiled likelihood, and a distribution around it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lqmix_pm.bayes.leaving import leaving_parts
from lqmix_pm.bayes.ops.kernel_op import is_absent
from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.responses import as_observed
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.two_stage.objective import ShardLikelihood, constrained
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.blocks import LOGITS, Block, Constraint
from lqmix_pm.model.extensions import normal
from lqmix_pm.model.layout import PARTNER, Layout
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses
from lqmix_pm.stack import gradient_hook

# One call from Python for a whole panel costs little, so PyTensor's warning would only alarm.
warnings.filterwarnings("ignore", "Numba will use object mode to run [Ff]lexible")


class Source:
    """A panel's likelihood as a function of plain arrays. Threads may call it at once."""

    def __init__(self, panel: Panel, near: Params) -> None:
        """The nodes of normal effects take their frames from `near`, a maximum."""
        self.panel, self.near = panel, near.core
        self._likelihood = ShardLikelihood(Shard.whole(panel), self.near)

    def __reduce__(self) -> tuple[type["Source"], tuple[Panel, Params]]:
        return Source, (self.panel, self.near)

    def __call__(self, free: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each unit's log-likelihood times its sampling weight, and the gradient of their
        sum, weighted again by `weight`, in `free` and in each observation's location."""
        if len(y) != len(self.panel.row):
            raise ValueError("Flexible errors need one response for each of the panel's rows.")
        params, sampling = constrained(self.near.viewing(free.copy())), self.panel.sampling.weight
        found = self._likelihood.given(y.copy())(params, weight * sampling)
        return found.loglik * sampling, found.on_free, found.on_location.sum(axis=(0, 1))


@gradient_hook
class FlexibleLoglik(Op):
    """Maps (free values, responses, weight) to each unit's log-likelihood, and to the gradient of
    their weighted sum in the free values and in the locations."""

    __props__ = ("source",)

    def __init__(self, source: Source) -> None:
        self.source = source

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = [pt.as_tensor(each).astype("float64") for each in inputs]
        return Apply(self, tensors, [tensors[k].type() for k in (2, 0, 1)])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.source(*inputs), strict=True):
            output[0] = value

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][k] for k in (2, 0, 1)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 3, [True] * 3, [False, True, True]]

    def pullback(
        self, inputs: Sequence[TensorVariable], _: object, cotangents: Sequence[Variable]
    ) -> list[Variable]:
        if not all(map(is_absent, cotangents[1:])):
            why = "Flexible errors have no second derivatives."
            return [grad_not_implemented(self, k, each, why) for k, each in enumerate(inputs)]
        # For a plain sum the cotangent is all ones, and this merges with the forward call.
        weight = pt.specify_shape(cotangents[0], inputs[2].type.shape)
        _, on_free, on_mu = self(*inputs[:2], weight)
        return [on_free, -on_mu, DisconnectedType()()]


class FlexibleMixtureRV(RandomVariable):
    """The responses of one panel, given the free values and an offset. Nobody leaves in a draw."""

    __props__ = (*RandomVariable.__props__, "source")
    name, signature, dtype = "flexible_mixture", "(p),(n)->(n)", "float64"
    _print_name = ("FlexibleMixture", r"\operatorname{FlexibleMixture}")

    def __init__(self, source: Source, **options: Any) -> None:
        super().__init__(**options)
        self.source = source

    def rng_fn(self, rng: np.random.Generator, free: Floats, offset: Floats, size: Any) -> Floats:
        panel = self.source.panel
        batch = size or np.broadcast_shapes(free.shape[:-1], offset.shape[:-1])
        free, offset = (np.broadcast_to(each, (*batch, each.shape[-1])) for each in (free, offset))
        draws = np.empty(offset.shape)
        for place in np.ndindex(*batch):
            params = constrained(self.source.near.viewing(free[place].copy()))
            draws[place] = as_observed(panel, draw_responses(panel, params, rng)[0] + offset[place])
        return draws


@_logprob.register(FlexibleMixtureRV)
def _logp(op: FlexibleMixtureRV, values: Sequence[TensorVariable], *inputs: Any, **_: Any) -> Any:
    (free, offset), weight = inputs[-2:], np.ones(len(op.source.panel.units))
    return FlexibleLoglik(op.source)(free, values[0] - offset, weight)[0]


@_support_point.register(FlexibleMixtureRV)
def _support(op: FlexibleMixtureRV, *_: Any) -> TensorVariable:
    return pt.constant(op.source.panel.data.y)


def observe(
    source: Source, layout: Layout, offset: TensorVariable | None, observed: TensorVariable
) -> TensorVariable:
    """Add a panel's responses to a model that holds all the variables of stage 1."""
    model = pm.modelcontext(None)
    parts: list[TensorVariable] = []
    leaving = leaving_parts(model["dropout"], layout.coding) if layout.coding.dropout else {}
    for block, like in source.near.items():
        part = leaving[block.name] if block.name in leaving else _free(model, layout, block)
        parts += [pt.zeros(like.size) if part is None else part.ravel()] * bool(like.size)
    free = pt.specify_shape(pt.concatenate(parts), source.near.free().shape)
    shift = np.zeros(len(source.panel.row)) if offset is None else offset
    rng = pytensor.shared(np.random.default_rng())
    responses = FlexibleMixtureRV(source).make_node(rng, None, free, shift).outputs[1]
    return model.register_rv(responses, "y", observed=observed, dims=("observation",))


def _free(model: pm.Model, layout: Layout, block: Block) -> TensorVariable | None:
    """Return a block's free values, or None if the model holds it at zero."""
    if block == normal.ROOT:
        return _root(
            model[normal.SD.name],
            model.named_vars.get(normal.CORR.name),
            len(layout.coding.effects),
        )
    if block in LOGITS and block.name not in layout.dims:
        return pt.log(model[PARTNER[block.name]]) if PARTNER[block.name] in layout.dims else None
    if block.name not in layout.dims:
        return None
    value = by_column(layout, block.name)
    if block.constraint in (Constraint.POSITIVE, Constraint.PROBABILITY):
        held = layout.law.held(block)
        return pt.log(value) if not np.any(held) else pt.log(value) * ~np.asarray(held)
    return pt.arctanh(value) if block.constraint is Constraint.CORRELATION else value


def by_column(layout: Layout, name: str) -> TensorVariable:
    """Return a variable, with several responses' terms side by side as their design has them."""
    value = pm.modelcontext(None)[name]
    if layout.by_response and layout.variables[name].axes[-1] in layout.columns:
        return pt.moveaxis(value, 0, -2)[(..., *layout.places(name))]
    return value


def _root(sd: TensorVariable, corr: TensorVariable | None, size: int) -> TensorVariable:
    """Return the lower triangular root of the covariance, from its last row up."""
    if corr is None:
        return sd
    rows: list[TensorVariable] = []
    rest = corr
    for k in reversed(range(size)):
        # Three correlations may fit no law together, and the floor then keeps the root real.
        rows.insert(0, rest[k] / pt.sqrt(pt.maximum(rest[k, k], 1e-12)) * (np.arange(size) <= k))
        rest = rest - rows[0][:, None] * rows[0]
    if size > 2:
        pm.Potential("zeta_corr_is_valid", pt.switch(rows[0][0] > 1e-6, 0.0, -np.inf))
    return pt.stack(rows) * sd
