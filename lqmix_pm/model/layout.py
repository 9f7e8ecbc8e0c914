"""Between `Params` and the named, labelled arrays that users see."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding, Column
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.data.formula.parser import term_key
from lqmix_pm.data.panel import Panel

from .blocks import COLUMN_AXES, LOGITS, PROBABILITIES, Block, Constraint
from .laws.law import Law
from .params import Params
from .rates import RATE, against_staying, generators

Values = dict[str, Floats]

# Each set of probabilities with the formula that can model it, both ways round.
PARTNER = {
    one.name: other.name
    for one, other in zip(PROBABILITIES + LOGITS, LOGITS + PROBABILITIES, strict=True)
}


class Layout:
    """A law's blocks for one model: their sizes, and the variables that users see of them.

    With several responses, a term that a response lacks is NaN. With latent covariates, the
    probabilities are averages over the panel, and the logits are the parameters.
    """

    def __init__(self, coding: Coding, law: Law) -> None:
        spec, self.coding, self.law = coding.spec, coding, law
        self.by_response = ("response",) if len(coding.responses) > 1 else ()
        self.columns: dict[str, list[Column]] = dict(zip(COLUMN_AXES, coding.blocks, strict=True))
        self.columns |= law.columns
        counts = {"origin": 1, "component": spec.G, "state": spec.m, "next_state": spec.m}
        counts |= law.counts
        labels: dict[str, Sequence[int | str]] = {"response": coding.responses}
        labels |= {axis: list(range(1, count + 1)) for axis, count in counts.items()}
        for axis, columns in self.columns.items():
            labels[axis] = list({term_key(c.label): c.label for c in columns}.values())
        labels |= {block.axes[-1]: coding.latent_labels(block.name) for block in LOGITS}
        self._sizes = {axis: len(self.columns.get(axis, each)) for axis, each in labels.items()}
        for extension in law.extensions:
            self._sizes |= extension.sizes(coding)
            labels |= extension.labels(coding)
        self._stored = {b.name: tuple(self._sizes[axis] for axis in b.axes) for b in law.blocks}

        effects = law.derived_blocks or law.location_blocks
        added = [b for each in law.extensions for b in each.variables if b.axes[-1] in labels]
        hidden = [block for each in law.extensions if each.variables for block in each.blocks]
        latent = [*PROBABILITIES, *LOGITS]
        if coding.has_rates:
            latent[2], latent[5] = RATE, replace(latent[5], title="Log rates of each move")
        order = [*effects[:3], *latent, *added, *effects[3:], *law.blocks[:3], *law.blocks[6:]]
        shown = [b for b in order if b in added or (b not in hidden and self._is_shown(b))]
        self.variables = {block.name: block for block in shown}
        self.dims = {b.name: b.axes if b in added else self._dims(b) for b in shown}
        used = {dim for dims in self.dims.values() for dim in dims}
        self.coords = {dim: each for dim, each in labels.items() if dim in used}
        self._shapes = {n: tuple(len(labels[d]) for d in dims) for n, dims in self.dims.items()}

    @cached_property
    def npar(self) -> float:
        """Return the likelihood's degrees of freedom: a whole number, unless the law shrinks."""
        own = (block for block in self.law.blocks if block not in self.law.derived_blocks)
        return sum(map(self._n_free, own)) - len(self.coding.shared) - self.law.spared

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of a variable, as users see it."""
        return self._shapes[name]

    def places(self, name: str) -> tuple[list[int], list[int]]:
        """Return the response and the term's position for each column of a coefficient block."""
        axis = self.dims[name][-1]
        place = {term_key(str(label)): k for k, label in enumerate(self.coords[axis])}
        columns = self.columns[axis]
        return [c.response for c in columns], [place[term_key(c.label)] for c in columns]

    def partner(self, name: str) -> str | None:
        """Return the probabilities or rates that a latent formula models, or that formula."""
        if self.coding.has_rates and name in (RATE.name, "transition"):
            return RATE.name if name == "transition" else "transition"
        return PARTNER.get(name)

    def in_usual_gaps(self, name: str) -> Floats | float:
        """Return what turns log rates for each unit of time into the likelihood's own."""
        if name != "transition" or not self.coding.has_rates:
            return 0.0
        m, _, n_terms = self._stored[name]
        return np.multiply.outer(1 - np.eye(m), np.eye(n_terms)[0]) * np.log(self.coding.usual_gap)

    def dataset(
        self, values: Mapping[str, Floats], **leading: Sequence[int | str] | Ints
    ) -> xr.Dataset:
        variables = {
            name: ((*leading, *dims), values[name])
            for name, dims in self.dims.items()
            if name in values
        }
        return xr.Dataset(variables, {**leading, **self.coords})

    def values(self, params: Params, panel: Panel) -> Values:
        """Name `params`, in the form that identifies them. Leading axes carry over."""
        averages = _average_probabilities(params, panel)
        values = {block.name: each for block, each in zip(PROBABILITIES, averages, strict=True)}
        if self.coding.has_rates:
            values[RATE.name] = _average_rates(params, panel) / self.coding.usual_gap
        if self.coding.shared:
            params = params.moved(partial(self._identified, averages[0]))
        for block, part in params.items():
            if block.name in self.dims:
                values[block.name] = self._shown(block, part)
        for extension in self.law.extensions:
            values |= extension.shown(params)
        return {name: values[name] for name in self.dims if name in values}

    def params(self, values: Mapping[str, Floats]) -> Params:
        """Invert `values`."""
        name = next(name for name in self.dims if name in values)
        lead = values[name].shape[: values[name].ndim - len(self.dims[name])]
        blocks, derived = self.law.blocks, self.law.derived_blocks
        if derived and derived[-1].name not in values:
            blocks = blocks[: -len(derived)]
        for extension in self.law.extensions:
            values = {**values, **extension.stored(values, self.coding)}
        parts = (self._part(block, values, lead) for block in blocks)
        return Params(self.law, tuple(np.array(part, np.float64, order="C") for part in parts))

    def draws(self, posterior: xr.Dataset, derived: bool = True) -> Params:
        """Return the draws of all chains along one leading axis, with any derived ones or not."""
        skipped = () if derived else [block.name for block in self.law.derived_blocks]
        names = [name for name in self.dims if name not in skipped]
        return self.params({name: np.concatenate(posterior[name].values) for name in names})

    def _n_free(self, block: Block) -> int:
        shape = self._stored[block.name]
        count = math.prod(shape)
        if (held := self.law.held(block)) is not False:
            count -= int(np.broadcast_to(held, shape).sum())
        return count - (count // self._sizes[block.centred] if block.centred else 0)

    def _is_shown(self, block: Block) -> bool:
        if block.constraint is Constraint.LOGITS:
            return block.name in self.coding.latent
        if block.name in PARTNER or block is RATE:
            return self._sizes[block.axes[-1]] > 1
        return self._n_free(block) > 0

    def _dims(self, block: Block) -> tuple[str, ...]:
        own = tuple(axis for axis in block.axes if axis not in ("origin", "response"))
        has_responses = "response" in block.axes or block.axes[-1] in self.columns
        return (*self.by_response, *own) if has_responses else own

    def _is_stacked(self, block: Block) -> bool:
        """Say whether the block's last axis runs over several responses' columns."""
        return bool(self.by_response) and block.axes[-1] in self.columns

    def _identified(self, pi: Floats, params: Params) -> Floats:
        """Centre zeta on a term that is also in alpha, which then carries its mean."""
        zeta, alpha = params.zeta.copy(), params.alpha.copy()
        for in_zeta, in_alpha in self.coding.shared:
            mean = np.sum(pi * zeta[..., in_zeta], axis=-1, keepdims=True)
            zeta[..., in_zeta] -= mean
            alpha[..., in_alpha] += mean
        return Params(params.law, (params.beta, zeta, alpha)).coef

    def _shown(self, block: Block, part: Floats) -> Floats:
        lead, shape = part.shape[: part.ndim - len(block.axes)], self.shape(block.name)
        if block.constraint is Constraint.LOGITS:
            # Against staying, or against the first class: the diagonal in both cases.
            part = against_staying(part) - self.in_usual_gaps(block.name)
        if not self._is_stacked(block):
            return part.reshape(lead + shape)
        response, term = self.places(block.name)
        table = np.full((*part.shape[:-1], shape[0], shape[-1]), np.nan)
        table[..., response, term] = part
        return np.moveaxis(table, -2, -len(shape))

    def _part(self, block: Block, values: Mapping[str, Floats], lead: tuple[int, ...]) -> ArrayLike:
        shape = (*lead, *self._stored[block.name])
        if block.name in values and self._is_stacked(block):
            response, term = self.places(block.name)
            return np.moveaxis(values[block.name], len(lead), -2)[..., response, term]
        if block.name in values:
            return values[block.name].reshape(shape) + self.in_usual_gaps(block.name)
        if block.constraint in (Constraint.POSITIVE, Constraint.PROBABILITY):
            return np.ones(shape)
        part = np.zeros(shape)
        if block.name == "transition" and RATE.name in values:
            moves = np.where(np.eye(shape[-2]), 1.0, values[RATE.name] * self.coding.usual_gap)
            part[..., 0] = np.log(moves.clip(min=1e-300))
        elif PARTNER.get(block.name) in values:
            with np.errstate(divide="ignore"):
                part[..., 0] = np.log(values[PARTNER[block.name]]).reshape(shape[:-1])
        return part


def move_weights(panel: Panel) -> Floats:
    """Return the weighted number of moves that lead up to each observation; never all zero."""
    return panel.sampling.weight[panel.unit] * panel.chains.link_moves[panel.chains.link] + 1e-100


def _average_rates(params: Params, panel: Panel) -> Floats:
    """Average the rates over the time that units spend at each value of the covariates."""
    assert panel.extras.gap is not None
    time = panel.sampling.weight[panel.unit] * panel.extras.gap + 1e-100
    share = np.bincount(pattern_of(panel.chains, "transition"), time) / time.sum()
    logits, patterns = against_staying(params.logits.transition), panel.patterns.transition
    draws = logits.reshape(-1, *logits.shape[-3:])
    means = [np.tensordot(share, generators(np.moveaxis(x @ patterns.T, -1, 0)), 1) for x in draws]
    return np.reshape(means, logits.shape[:-1])


def _average_probabilities(params: Params, panel: Panel) -> list[Floats]:
    """Average each probability over the units, or for transitions over the moves."""
    averages = []
    for block, logits, patterns in zip(LOGITS, params.logits, panel.patterns, strict=True):
        if logits.shape[-2] == 1:
            averages.append(np.ones(logits.shape[:-1]))
            continue
        if block.name not in panel.coding.latent:
            odds = np.exp(logits[..., 0] - logits[..., 0].max(axis=-1, keepdims=True))
            averages.append(odds / odds.sum(axis=-1, keepdims=True))
            continue
        weight = move_weights(panel) if block.name == "transition" else panel.sampling.weight
        share = np.bincount(pattern_of(panel.chains, block.name), weight) / weight.sum()
        # One draw at a time: all draws at all patterns could be larger than the data.
        means = [
            softmax(draw @ patterns.T, axis=-2) @ share
            for draw in logits.reshape(-1, *logits.shape[-3:])
        ]
        averages.append(np.reshape(means, logits.shape[:-1]))
    return [averages[0][..., 0, :], averages[1][..., 0, :], averages[2]]
