"""Flexible errors in a model that `build` makes."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lqmix_pm.bayes.leaving import leaving_parts
from lqmix_pm.bayes.ops.flexible import FlexibleLoglik
from lqmix_pm.bayes.priors.defaults import Default, Table
from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.responses import as_observed
from lqmix_pm.estimation.posterior.source import Source
from lqmix_pm.estimation.posterior.stages import stage_notes
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.estimation.two_stage.objective import constrained
from lqmix_pm.model.blocks import LOGITS, Block, Constraint
from lqmix_pm.model.extensions import normal
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import SHIFT, STRETCH, TILT
from lqmix_pm.model.layout import PARTNER
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses

from .flexible_priors import shape_priors, spread_table
from .law import Inputs, LawGraph

# One call from Python for a whole panel costs little, so PyTensor's warning would only alarm.
warnings.filterwarnings("ignore", "Numba will use object mode to run [Ff]lexible")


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


class FlexibleGraph(LawGraph):
    # Overlapping kernels trade off along curved ridges, which need short steps.
    nuts: ClassVar = {"target_accept": 0.95}
    note_on_priors = (
        "A prior on a term is a prior on its effect on the mean, such as beta_mean. Its effect on",
        "a quantile also follows sigma_coef, kernel_coef and kernel_shift.",
    )

    @property
    def law(self) -> Flexible:
        return cast(Flexible, self.layout.law)

    def centres(self) -> list[float]:
        return [y.mean() for y in self.responses()]

    def tables(self) -> dict[str, Table]:
        return super().tables() | {
            block.name: spread_table(self.panel, self.layout, self.law, block)
            for block in (STRETCH, TILT, SHIFT)
            if block.name in self.layout.dims
        }

    def wholes(self) -> dict[str, Default]:
        return super().wholes() | shape_priors(self.panel, self.layout, self.law)

    def observe(self, inputs: Inputs, near: Params) -> None:
        model, source = pm.modelcontext(None), Source(self.panel, near)
        parts: list[TensorVariable] = []
        leaving = (
            leaving_parts(model["dropout"], self.layout.coding)
            if self.layout.coding.dropout
            else {}
        )
        for block, like in source.near.items():
            part = leaving[block.name] if block.name in leaving else self._free(block)
            if like.size:
                parts.append(pt.zeros(like.size) if part is None else part.ravel())
        free = pt.specify_shape(pt.concatenate(parts), source.near.free().shape)
        offset = np.zeros(len(self.panel.row)) if inputs.offset is None else inputs.offset
        rng = pytensor.shared(np.random.default_rng())
        responses = FlexibleMixtureRV(source).make_node(rng, None, free, offset).outputs[1]
        model.register_rv(responses, "y", observed=inputs.observed, dims=("observation",))

    def unit_logliks(self, near: Params) -> Callable[[Params, Floats], Floats]:
        source, ones = Source(self.panel, near), np.ones(len(self.panel.units))
        return lambda params, y: source(params.free(), y, ones)[0]

    def doubts(
        self, problem: Problem, best: Params, draws: xr.Dataset, levels: Sequence[float]
    ) -> Iterator[str]:
        if self.panel.spec.cluster is not None:
            yield (
                "This posterior takes units as independent, and cluster= does not widen it. Give "
                "the clusters an offset= of their own, or use the bootstrap."
            )
        if "offset" not in draws:
            yield from stage_notes(self.panel, self.layout, problem, best, draws, levels)

    def _free(self, block: Block) -> TensorVariable | None:
        """Return a block's free values, or None if the model holds it at zero."""
        model, layout = pm.modelcontext(None), self.layout
        if block == normal.ROOT:
            corr = model.named_vars.get(normal.CORR.name)
            return _root(model[normal.SD.name], corr, len(layout.coding.effects))
        if block in LOGITS and block.name not in layout.dims:
            partner = PARTNER[block.name]
            return pt.log(model[partner]) if partner in layout.dims else None
        if block.name not in layout.dims:
            return None
        value = self.by_column(block.name)
        if block.constraint in (Constraint.POSITIVE, Constraint.PROBABILITY):
            held = layout.law.held(block)
            return pt.log(value) if not np.any(held) else pt.log(value) * ~np.asarray(held)
        return pt.arctanh(value) if block.constraint is Constraint.CORRELATION else value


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
