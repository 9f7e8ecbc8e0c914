"""Flexible errors in a model that `build` makes."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from lqmix_pm.bayes.ops.effects import FlexibleGaps
from lqmix_pm.bayes.ops.flexible import FlexibleLoglik
from lqmix_pm.bayes.priors.defaults import Default, Table
from lqmix_pm.bayes.priors.variables import Variables
from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.responses import as_observed
from lqmix_pm.estimation.posterior.source import Source
from lqmix_pm.estimation.posterior.stages import stage_notes
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.estimation.two_stage.objective import constrained
from lqmix_pm.estimation.two_stage.projection import Projection
from lqmix_pm.model.blocks import LOGITS, Block, Constraint
from lqmix_pm.model.extensions import normal
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import RHO, SHIFT, STRETCH, TILT
from lqmix_pm.model.layout import Values
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses
from lqmix_pm.model.rates import RATE

from .flexible_priors import shape_priors, spread_table, with_smooths
from .law import Inputs, LawGraph

# One call from Python for a whole panel costs little, so PyTensor's warning would only alarm.
warnings.filterwarnings("ignore", "Numba will use object mode to run [Ff]lexible")

_SMOOTHS = (
    "A smooth's bends have the prior of its penalty, whose size build() learns from the data."
)


class FlexiblePanelRV(RandomVariable):
    """The responses of one panel, given the free values, an offset and the design.

    Nobody leaves in a draw.
    """

    __props__ = (*RandomVariable.__props__, "source")
    name, signature, dtype = "flexible_panel", "(p),(n),(c,n)->(n)", "float64"
    _print_name = ("FlexibleMixture", r"\operatorname{FlexibleMixture}")

    def __init__(self, source: Source, **options: Any) -> None:
        super().__init__(**options)
        self.source = source

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Floats:
        free, offset, design, size = arguments
        batch = size or np.broadcast_shapes(free.shape[:-1], offset.shape[:-1], design.shape[:-2])
        free, offset = (np.broadcast_to(each, (*batch, each.shape[-1])) for each in (free, offset))
        design, draws = (
            np.broadcast_to(design, (*batch, *design.shape[-2:])),
            np.empty(offset.shape),
        )
        for place in np.ndindex(*batch):
            panel = self.source.on(design[place]).panel
            params = constrained(self.source.near.viewing(free[place].copy()))
            draws[place] = as_observed(panel, draw_responses(panel, params, rng)[0] + offset[place])
        return draws


@_logprob.register(FlexiblePanelRV)
def _logp(op: FlexiblePanelRV, values: Sequence[TensorVariable], *inputs: Any, **_: Any) -> Any:
    (free, offset, design), weight = inputs[-3:], np.ones(len(op.source.panel.units))
    return FlexibleLoglik(op.source)(free, values[0] - offset, weight, design)[0]


@_support_point.register(FlexiblePanelRV)
def _support(op: FlexiblePanelRV, *_: Any) -> TensorVariable:
    return pt.constant(op.source.panel.data.y)


class FlexibleGraph(LawGraph):
    # Overlapping kernels trade off along curved ridges, which need short steps.
    nuts: ClassVar = {"target_accept": 0.95}

    @property
    def law(self) -> Flexible:
        return cast(Flexible, self.layout.law)

    def centres(self) -> list[float]:
        return [y.mean() for y in self.responses()]

    def tables(self) -> dict[str, Table]:
        tables, fixed = super().tables(), self.law.location_blocks[0].name
        if self.law.smoothing.n_smooths:
            tables[fixed] = with_smooths(tables[fixed], self.panel, self.law)
        return tables | {
            block.name: spread_table(self.panel, self.layout, self.law, block)
            for block in (STRETCH, TILT, SHIFT)
            if block.name in self.layout.dims
        }

    def wholes(self) -> dict[str, Default]:
        return super().wholes() | shape_priors(self.panel, self.layout, self.law)

    def notes_on_priors(self) -> list[str]:
        where = (
            f"qtl={self.level:g}, the level nearest the median" if self.levels else "the quantile"
        )
        return [
            f"Your prior on a term, or on beta, zeta or alpha, binds the effect on {where}.",
            "Default priors are on the effects on the mean, such as beta_mean.",
            *[_SMOOTHS] * bool(self.law.smoothing.n_smooths),
        ]

    def add_coefficients(
        self, variables: Variables, tables: Mapping[str, Table], near: Params | None
    ) -> None:
        """Each block has means and effects. Those that a user's priors are on get sampled."""
        if near is None:
            return super().add_coefficients(variables, tables, near)
        dims = self.layout.dims
        shape = self._free_values(near, self.law.own_blocks)
        flat, loss = FlexibleGaps(self._projection(near), near, self._qtl)(shape)
        for name, gap in self._gaps(flat, tables, near).items():
            effect = name.removesuffix("_mean")
            if variables.binds_an_effect(tables[name]):
                pm.Deterministic(
                    name, variables.table(effect, tables[name], gap) - gap, dims=dims[name]
                )
            else:
                pm.Deterministic(effect, variables.table(name, tables[name]) + gap, dims=dims[name])
        pm.Deterministic(
            "sigma", loss.reshape(self.layout.shape("sigma")), dims=dims["sigma"] or None
        )

    def values(self, params: Params, near: Params) -> Values:
        return super().values(self._projection(near)(params, [self._qtl])[0], near)

    def details(self, near: Params) -> dict[str, object]:
        return {"shares": self._projection(near).shares}

    def observe(self, inputs: Inputs, near: Params) -> None:
        model, source = pm.modelcontext(None), Source(self.panel, near)
        free = self._free_values(near, self.law.blocks)
        design = pt.concatenate(list(inputs.designs.values()))
        offset = np.zeros(len(self.panel.row)) if inputs.offset is None else inputs.offset
        rng = pytensor.shared(np.random.default_rng())
        responses = FlexiblePanelRV(source).make_node(rng, None, free, offset, design).outputs[1]
        model.register_rv(responses, "y", observed=inputs.observed, dims=("observation",))

    def unit_logliks(self, near: Params) -> Callable[[Params, Floats], Floats]:
        source, ones = Source(self.panel, near), np.ones(len(self.panel.units))
        return lambda params, y: source(params.free(), y, ones)[0]

    def doubts(self, problem: Problem, best: Params, draws: xr.Dataset) -> Iterator[str]:
        if "offset" not in draws:
            yield from stage_notes(self.panel, self.layout, problem, best, draws, self.levels)

    @property
    def _qtl(self) -> Floats:
        return np.array([self.level]) if self.levels else self.panel.data.qtl

    def _projection(self, near: Params) -> Projection:
        return Projection(self.panel, self.panel.sampling.weight, near)

    def _gaps(
        self, flat: TensorVariable, tables: Mapping[str, Table], near: Params
    ) -> dict[str, TensorVariable]:
        """Cut the gaps between effects and means into the shapes of their variables."""
        parts = pt.split(flat, [part.size for part in near.parts[:3]], n_splits=3)
        beta, zeta, alpha = (
            x.reshape(like.shape) for x, like in zip(parts, near.parts, strict=False)
        )
        for in_zeta, in_alpha in self.layout.coding.shared:  # alpha carries the mean
            mean = pm.modelcontext(None)["pi"] @ zeta[:, in_zeta]
            zeta, alpha = zeta[:, in_zeta].inc(-mean), alpha[:, in_alpha].inc(mean)
        gaps = {}
        for block, gap in zip(self.law.location_blocks, (beta, zeta, alpha), strict=True):
            if table := tables.get(block.name):
                laid_out = pt.zeros(table.base.size)[table.places.ravel()].set(gap.ravel())
                gaps[block.name] = laid_out.reshape(table.base.shape)
        return gaps

    def _free_values(self, near: Params, blocks: Sequence[Block]) -> TensorVariable:
        """Lay the model's variables out like `near.free()`, with zeros but in these blocks."""
        parts, leaving = [], {}
        if self.layout.coding.dropout:
            leaving = leaving_parts(self.layout)
        for block, like in near.core.items():
            part = None
            if block in blocks:
                part = leaving[block.name] if block.name in leaving else self._free(block)
            if like.size:
                parts.append(pt.zeros(like.size) if part is None else part.ravel())
        return pt.specify_shape(pt.concatenate(parts), near.core.free().shape)

    def _free(self, block: Block) -> TensorVariable | None:
        """Return a block's free values, or None if the model holds it at zero."""
        model, layout = pm.modelcontext(None), self.layout
        if block == normal.ROOT:
            corr = model.named_vars.get(normal.CORR.name)
            return _root(model[normal.SD.name], corr, len(layout.coding.effects))
        if block in LOGITS and block.name not in layout.dims:
            if (partner := layout.partner(block.name)) == RATE.name:
                same = np.eye(layout.coding.spec.m)
                return pt.log(model[partner] * layout.coding.usual_gap * (1 - same) + same)
            return pt.log(model[partner]) if partner in layout.dims else None
        if block.name not in layout.dims:
            return None
        value = self.by_column(block.name) + layout.in_usual_gaps(block.name)
        if block.constraint in (Constraint.POSITIVE, Constraint.PROBABILITY):
            held = layout.law.held(block)
            return pt.log(value) if not np.any(held) else pt.log(value) * ~np.asarray(held)
        return pt.arcsin(value / self.law.tuning.rho_limit) if block == RHO else value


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
