"""Between `Params` and the named, labelled arrays that users see."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from ..data.arrays import Floats
from ..data.chains import pattern_of
from ..data.coding import Coding, Column
from ..data.formula import term_key
from ..data.panel import Panel
from ..data.specification import LATENT_FORMULAS
from ..data.table import listing
from .params import Params

Values = dict[str, Floats]

COEFFICIENTS = ("beta", "zeta", "alpha")
PROBABILITIES = ("pi", "delta", "gamma")
# Each set of probabilities with the formula that can model it, both ways round.
PARTNER = dict(zip(PROBABILITIES + LATENT_FORMULAS, LATENT_FORMULAS + PROBABILITIES, strict=True))
_TERM_DIMS = ("fixed_term", "tc_term", "tv_term")
_CLASS_DIMS = {
    "beta": (), "zeta": ("component",), "alpha": ("state",),
    "pi": ("component",), "delta": ("state",), "gamma": ("state", "next_state"),
}  # fmt: skip


class Labels:
    """A model's variables with their dimensions and coordinates.

    With several responses, a term that a response lacks is NaN. With latent covariates, the
    probabilities are averages over the panel, and the logits are the parameters.
    """

    def __init__(self, coding: Coding) -> None:
        spec, self.coding = coding.spec, coding
        self.by_response = ("response",) if len(coding.responses) > 1 else ()
        coords: dict[str, list[Any]] = {
            "response": coding.responses,
            "component": list(range(1, spec.G + 1)),
            "state": list(range(1, spec.m + 1)),
            "next_state": list(range(1, spec.m + 1)),
        }
        self.dims: dict[str, tuple[str, ...]] = {}
        for name, dim, block in zip(COEFFICIENTS, _TERM_DIMS, coding.blocks, strict=True):
            coords[dim] = list({term_key(c.label): c.label for c in block}.values())
            if block:
                self.dims[name] = (*self.by_response, *_CLASS_DIMS[name], dim)
        for name, count in zip(PROBABILITIES, (spec.G, spec.m, spec.m), strict=True):
            if count > 1:
                self.dims[name] = _CLASS_DIMS[name]
        for name, probability in zip(LATENT_FORMULAS, PROBABILITIES, strict=True):
            if name in coding.latent:
                coords[f"{name}_term"] = coding.latent_labels(name)
                self.dims[name] = (*_CLASS_DIMS[probability], f"{name}_term")
        self.dims["sigma"] = self.by_response
        used = {dim for dims in self.dims.values() for dim in dims}
        self.coords = {dim: labels for dim, labels in coords.items() if dim in used}

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])

    def places(self, name: str) -> tuple[list[int], list[int]]:
        """Return the response and the term's position for each column of a coefficient block."""
        block: list[Column] = self.coding.blocks[COEFFICIENTS.index(name)]
        keys = [term_key(label) for label in self.coords[self.dims[name][-1]]]
        return [c.response for c in block], [keys.index(term_key(c.label)) for c in block]

    def dataset(self, values: Mapping[str, Any], **leading: Any) -> xr.Dataset:
        variables = {name: ((*leading, *dims), values[name]) for name, dims in self.dims.items()}
        return xr.Dataset(variables, {**leading, **self.coords})

    def values(self, params: Params, panel: Panel) -> Values:
        """Name `params`, in the form that identifies them. Leading axes carry over."""
        values = dict(zip(PROBABILITIES, _average_probabilities(params, panel), strict=True))
        zeta, alpha = params.zeta.copy(), params.alpha.copy()
        for in_zeta, in_alpha in self.coding.shared:
            mean = np.sum(values["pi"] * zeta[..., in_zeta], axis=-1, keepdims=True)
            zeta[..., in_zeta] -= mean
            alpha[..., in_alpha] += mean
        values |= {"beta": params.beta, "zeta": zeta, "alpha": alpha}
        values["sigma"] = params.sigma if self.by_response else params.sigma[..., 0]
        if self.coding.latent:
            membership, initial, transition = params.logits
            stay = np.einsum("...sst->...st", transition)[..., None, :]
            with np.errstate(invalid="ignore"):
                values["membership"] = membership[..., 0, :, :] - membership[..., 0, :1, :]
                values["initial"] = initial[..., 0, :, :] - initial[..., 0, :1, :]
                values["transition"] = transition - stay
        for name in COEFFICIENTS:
            if self.by_response and name in self.dims:
                values[name] = self._spread(name, values[name])
        return {name: values[name] for name in self.dims}

    def params(self, values: Mapping[str, Floats]) -> Params:
        """Invert `values`."""
        sigma = values["sigma"] if self.by_response else np.asarray(values["sigma"])[..., None]
        lead, spec = sigma.shape[:-1], self.coding.spec
        coefficients = []
        for name, classes in zip(COEFFICIENTS, ((), (spec.G,), (spec.m,)), strict=True):
            block = values[name] if name in self.dims else np.zeros((*lead, *classes, 0))
            if self.by_response and name in self.dims:
                response, term = self.places(name)
                block = np.moveaxis(block, len(lead), -2)[..., response, term]
            coefficients.append(block)
        logits = []
        shapes = ((1, spec.G), (1, spec.m), (spec.m, spec.m))
        for name, probability, shape in zip(LATENT_FORMULAS, PROBABILITIES, shapes, strict=True):
            block = np.zeros((*lead, *shape, len(self.coding.latent_labels(name))))
            if name in values:
                block[...] = values[name].reshape(block.shape)
            elif probability in self.dims:
                with np.errstate(divide="ignore"):
                    block[..., 0] = np.log(values[probability]).reshape(*lead, *shape)
            logits.append(block)
        parts = (*coefficients, *logits, sigma)
        return Params.from_parts(np.array(part, dtype=np.float64, order="C") for part in parts)

    def draws(self, posterior: xr.Dataset) -> Params:
        """Return the draws of all chains, along one leading axis."""
        values = {}
        for name in self.dims:
            if name not in posterior or posterior[name].shape[2:] != self.shape(name):
                raise ValueError(
                    f"The draws lack {name!r} of shape {self.shape(name)}: are they this model's?"
                )
            values[name] = posterior[name].values.reshape(-1, *self.shape(name))
        return self.params(values)

    def read(self, given: Any, argument: str) -> Params:
        """Check a user's parameter values: a dataset like `fit.params`, or a dict of arrays."""
        if not isinstance(given, Mapping):
            raise TypeError(f"{argument} must be shaped like fit.params, or be a dict of arrays.")
        for name in given:
            if name not in self.dims:
                raise ValueError(f"{argument} holds {name!r}; this model has {listing(self.dims)}.")
        values = {}
        for name in self.dims:
            if name in given:
                values[name] = self._read_variable(name, given[name], f"{argument}[{name!r}]")
            elif PARTNER.get(name) not in given:
                raise ValueError(f"{argument} lacks {name!r}; this model has {listing(self.dims)}.")
        params = self.params(values)
        # A logit of minus infinity is a probability of zero.
        finite = [params.coef, params.sigma, *(np.maximum(block, 0) for block in params.logits)]
        if not np.isfinite(np.concatenate(finite, axis=None)).all():
            raise ValueError(f"{argument} holds a value that is missing or infinite.")
        return params

    def _read_variable(self, name: str, given: Any, where: str) -> Floats:
        dims = self.dims[name]
        if isinstance(given, Mapping):  # by term
            given = xr.DataArray(
                np.moveaxis(np.array(list(given.values()), dtype=float), 0, -1),
                {dims[-1]: list(given)},
                dims,
            )
        if isinstance(given, xr.DataArray):
            if set(given.dims) != set(dims):
                raise ValueError(f"{where} has dimensions {given.dims}; it needs {dims}.")
            given = given.transpose(*dims)
            for dim in dims:
                if dim in given.coords and (dim == "response" or dim.endswith("_term")):
                    given = given.isel({dim: self._positions(dim, given[dim].values, where)})
        array = np.asarray(given, dtype=np.float64)
        if array.shape != self.shape(name):
            if np.squeeze(array).shape != np.squeeze(np.empty(self.shape(name))).shape:
                raise ValueError(
                    f"{where} has shape {array.shape}; it needs {self.shape(name)}: {dims}."
                )
            array = array.reshape(self.shape(name))
        if name == "sigma" and not (array > 0).all():
            raise ValueError(f"{where} must be positive; got {array}.")
        if name in PROBABILITIES and not (array.min() >= 0 and abs(array.sum(-1) - 1).max() < 1e-3):
            raise ValueError(
                f"{where} must hold probabilities, each row summing to 1; got {array.tolist()}."
            )
        return array

    def _positions(self, dim: str, labels: Any, where: str) -> list[int]:
        given, needed = (
            [term_key(str(label)) for label in each] for each in (labels, self.coords[dim])
        )
        if sorted(given) != sorted(needed):
            raise ValueError(
                f"{where} has {listing(labels)}; it needs {listing(self.coords[dim])}."
            )
        return [given.index(key) for key in needed]

    def _spread(self, name: str, block: Floats) -> Floats:
        """Lay a block's stacked columns out by response and term."""
        (response, term), shape = self.places(name), self.shape(name)
        table = np.full((*block.shape[:-1], shape[0], shape[-1]), np.nan)
        table[..., response, term] = block
        return np.moveaxis(table, -2, -len(shape))


def move_weights(panel: Panel) -> Floats:
    """Return the weighted number of moves that lead up to each observation; never all zero."""
    return panel.sampling.weight[panel.unit] * panel.chains.link_moves[panel.chains.link] + 1e-100


def _average_probabilities(params: Params, panel: Panel) -> list[Floats]:
    """Average each probability over the units, or for transitions over the moves."""
    averages = []
    for name, logits, patterns in zip(LATENT_FORMULAS, params.logits, panel.patterns, strict=True):
        if name not in panel.coding.latent:
            odds = np.exp(logits[..., 0] - logits[..., 0].max(axis=-1, keepdims=True))
            averages.append(odds / odds.sum(axis=-1, keepdims=True))
            continue
        weight = move_weights(panel) if name == "transition" else panel.sampling.weight
        share = np.bincount(pattern_of(panel.chains, name), weight) / weight.sum()
        # One draw at a time: all draws at all patterns could be larger than the data.
        means = [
            softmax(draw @ patterns.T, axis=-2) @ share
            for draw in logits.reshape(-1, *logits.shape[-3:])
        ]
        averages.append(np.reshape(means, logits.shape[:-1]))
    return [averages[0][..., 0, :], averages[1][..., 0, :], averages[2]]
