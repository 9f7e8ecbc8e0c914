"""Build the `pymc.Model` of a panel."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..data.arrays import Floats
from ..data.chains import pattern_of
from ..data.panel import Panel
from ..data.specification import LATENT_FORMULAS
from ..estimation.labels import COEFFICIENTS, PARTNER, PROBABILITIES, Labels, move_weights
from ..estimation.params import Params
from .distribution import QuantileMixture
from .ops.emissions import ClassQuantiles
from .priors import Term, block_terms, resolve, whole_defaults
from .variables import Free, Variables


class Built(NamedTuple):
    model: pm.Model
    panel: Panel
    labels: Labels
    free: list[Free]


def build_model(
    panel: Panel,
    priors: Mapping[str, Any],
    offset: Callable[[], Any] | None = None,
    frozen: bool = False,
) -> Built:
    """`frozen` holds the data in constants, which compile faster than containers."""
    hold = _constant if frozen else pm.Data
    labels, data, chains = Labels(panel.coding), panel.data, panel.chains
    blocks, whole = block_terms(panel, labels), whole_defaults(panel, labels)
    variables = Variables(resolve(priors, blocks, whole))
    observations = np.arange(len(data.y)) if labels.by_response else panel.row
    coords = {**labels.coords, "unit": unit_coordinate(panel), "observation": observations}

    def read(name: str) -> Callable[[Params], Floats]:
        return lambda params: labels.values(params, panel)[name]

    with pm.Model(coords=coords, model=None) as model:
        latent = {}
        for name, formula in zip(PROBABILITIES, LATENT_FORMULAS, strict=True):
            if formula in blocks:
                latent[name] = _with_covariates(
                    panel, labels, variables, formula, blocks[formula], read(formula), hold
                )
            elif name in whole:
                latent[name] = variables.whole(
                    name, whole[name], labels.shape(name), labels.dims[name], read(name)
                )
        sigma = variables.whole(
            "sigma", whole["sigma"], labels.shape("sigma"), labels.dims["sigma"], read("sigma")
        )

        mu = _class_quantiles(panel, labels, variables, blocks, hold)
        if offset is not None:
            mu += _offset(panel, offset)

        moves = chains.link_moves[chains.link]
        QuantileMixture(
            "y",
            mu=mu.transpose(2, 0, 1),
            sigma=sigma[data.response] if labels.by_response else sigma,
            qtl=data.qtl[data.response] if labels.by_response else data.qtl,
            unit=panel.unit,
            occasion=pd.Series(moves).groupby(panel.unit).cumsum().to_numpy(),
            weights=panel.sampling.weight if panel.spec.weights else None,
            observed=hold("y_data", data.y, dims="observation"),
            dims="observation",
            **latent,
        )
    return Built(model, panel, labels, variables.free)


def unit_coordinate(panel: Panel) -> Any:
    """Return the units' labels in a type that xarray can save."""
    units = panel.units
    return units.to_numpy() if units.dtype.kind in "if" else [str(label) for label in units]


def _constant(name: str, values: Floats, dims: Any) -> Any:
    """Add data that, unlike `pm.Data`, cannot be swapped."""
    constant = pt.constant(values, name=name)
    pm.modelcontext(None).register_data_var(constant, dims=dims)
    return constant


def _class_quantiles(
    panel: Panel, labels: Labels, variables: Variables, blocks: Mapping[str, list[Term]], hold: Any
) -> Any:
    """Add the coefficients, and return the quantiles as (component, state, observation)."""
    data, tables, designs = panel.data, [], []
    parts = np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc])
    for name, container, design in zip(COEFFICIENTS, "XZW", parts, strict=True):
        if name in blocks:
            dims = None if labels.by_response else ("observation", labels.dims[name][-1])
            tables.append(pt.atleast_2d(_coefficients(labels, variables, name, blocks[name])))
            designs.append(hold(container, design.T, dims=dims).T)
        else:
            tables.append(pt.constant(np.zeros((1, 0))))
            designs.append(pt.zeros((0, len(data.y))))
    return ClassQuantiles()(*(each.astype("float64") for each in tables + designs))


def _coefficients(labels: Labels, variables: Variables, name: str, terms: list[Term]) -> Any:
    """Add beta, zeta or alpha, and return it with one column for each column of its design."""
    model, dims = pm.modelcontext(None), labels.dims[name]
    classes = labels.shape(name)[len(labels.by_response) : -1]
    shared = [place for place, _ in labels.coding.shared] if name == "zeta" else []
    is_plain = not labels.by_response and not shared
    block = variables.block(
        name, terms, classes, lambda params: getattr(params, name), dims if is_plain else None
    )
    if name in model.named_vars:
        return block
    if shared:
        block = block - (model["pi"] @ block) * np.isin(np.arange(len(terms)), shared)
    if not labels.by_response:
        return pm.Deterministic(name, block, dims=dims)
    (response, term), shape = labels.places(name), labels.shape(name)
    table = pt.full((*classes, shape[0], shape[-1]), np.nan)[..., response, term].set(block)
    named = pm.Deterministic(name, pt.moveaxis(table, -2, 0), dims=dims)
    return pt.moveaxis(named, 0, -2)[..., response, term]


def _with_covariates(
    panel: Panel,
    labels: Labels,
    variables: Variables,
    name: str,
    terms: list[Term],
    read: Any,
    hold: Any,
) -> Any:
    """Add a latent formula's logits, and return the probabilities of each unit or observation."""
    shape, is_move = labels.shape(name), name == "transition"
    # The reference class, whose logits are zero, is the first; for a move, it is staying.
    free = np.nonzero(~np.eye(shape[0], dtype=bool)) if is_move else (np.arange(1, shape[0]),)
    block = variables.block(name, terms, (len(free[0]),), lambda params: read(params)[free])
    logits = pm.Deterministic(name, pt.zeros(shape)[free].set(block), dims=labels.dims[name])

    pattern = pattern_of(panel.chains, name)
    dims = ("observation" if is_move else "unit", f"{name}_term")
    design = hold(f"{name}_data", getattr(panel.patterns, name)[pattern], dims=dims)
    probability = pt.special.softmax(pt.tensordot(design, logits, axes=[[1], [-1]]), axis=-1)
    weight = move_weights(panel) if is_move else panel.sampling.weight
    average = PARTNER[name]
    pm.Deterministic(
        average, pt.tensordot(weight / weight.sum(), probability, axes=1), dims=labels.dims[average]
    )
    return probability


def _offset(panel: Panel, offset: Callable[[], Any]) -> Any:
    if not callable(offset):
        raise TypeError(
            "offset must be a function that builds the term, so that it runs inside the model."
        )
    values, count = pt.as_tensor(offset()), len(panel.table)
    if values.ndim != 1 or values.shape.eval(mode="FAST_COMPILE")[0] != count:
        raise ValueError(f"offset must return one value for each of the data's {count} rows.")
    return pm.Deterministic("offset", values[panel.row], dims="observation")
