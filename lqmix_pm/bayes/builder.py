"""Build the `pymc.Model` of a panel."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorLike, TensorVariable

from ..data.arrays import Floats
from ..data.chains import pattern_of
from ..data.panel import Panel
from ..model.blocks import COEFFICIENTS, LOGITS, PROBABILITIES, Block
from ..model.layout import PARTNER, Layout, move_weights
from . import ald
from .ops.class_quantiles import ClassQuantiles
from .priors import Priors, Term, block_terms, resolve, whole_defaults
from .variables import Free, Reader, Variables

Offset = Callable[[], TensorLike]
_Holder = Callable[..., TensorVariable]  # adds named data to the model

# For each error law that has a PyMC side, the function that adds the observed variable.
_OBSERVE = {"ald": ald.observe}


class Built(NamedTuple):
    model: pm.Model
    panel: Panel
    layout: Layout
    free: list[Free]


def build_model(
    panel: Panel,
    layout: Layout,
    priors: Priors,
    offset: Offset | None = None,
    frozen: bool = False,
) -> Built:
    """`frozen` holds the data in constants, which compile faster than containers."""
    hold = _constant if frozen else pm.Data
    observe, data, chains = _OBSERVE[layout.law.name], panel.data, panel.chains
    blocks, whole = block_terms(panel, layout), whole_defaults(panel, layout)
    variables = Variables(resolve(priors, blocks, whole))
    observations = np.arange(len(data.y)) if layout.by_response else panel.row
    coords = {**layout.coords, "unit": unit_coordinate(panel), "observation": observations}

    def read(name: str) -> Reader:
        return lambda params: layout.values(params, panel)[name]

    def add_whole(block: Block) -> TensorVariable:
        name = block.name
        return variables.whole(
            block, whole[name], layout.shape(name), layout.dims[name], read(name)
        )

    with pm.Model(coords=coords, model=None) as model:
        latent = {}
        for probabilities, logits in zip(PROBABILITIES, LOGITS, strict=True):
            name, formula = probabilities.name, logits.name
            if formula in blocks:
                latent[name] = _with_covariates(
                    panel, layout, variables, formula, blocks[formula], read(formula), hold
                )
            elif name in whole:
                latent[name] = add_whole(probabilities)
        own = [add_whole(block) for block in layout.law.own_blocks]

        mu = _class_quantiles(panel, layout, variables, blocks, hold)
        if offset is not None:
            mu += _offset(panel, offset)

        moves = chains.link_moves[chains.link]
        observe(
            "y",
            layout,
            panel,
            own,
            mu=mu.transpose(2, 0, 1),
            unit=panel.unit,
            occasion=pd.Series(moves).groupby(panel.unit).cumsum().to_numpy(),
            weights=panel.sampling.weight if panel.spec.weights else None,
            observed=hold("y_data", data.y, dims="observation"),
            dims="observation",
            **latent,
        )
    return Built(model, panel, layout, variables.free)


def unit_coordinate(panel: Panel) -> NDArray[np.number] | list[str]:
    """Return the units' labels in a type that xarray can save."""
    units = panel.units
    return units.to_numpy() if units.dtype.kind in "if" else [str(label) for label in units]


def _constant(name: str, values: Floats, dims: str | tuple[str, ...] | None) -> TensorVariable:
    """Add data that, unlike `pm.Data`, cannot be swapped."""
    constant = pt.constant(values, name=name)
    pm.modelcontext(None).register_data_var(constant, dims=dims)
    return constant


def _class_quantiles(
    panel: Panel,
    layout: Layout,
    variables: Variables,
    blocks: Mapping[str, list[Term]],
    hold: _Holder,
) -> TensorVariable:
    """Add the coefficients, and return the quantiles as (component, state, observation)."""
    data, tables, designs = panel.data, [], []
    parts = np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc])
    for block, container, design in zip(COEFFICIENTS, "XZW", parts, strict=True):
        if (name := block.name) in blocks:
            dims = None if layout.by_response else ("observation", layout.dims[name][-1])
            tables.append(pt.atleast_2d(_coefficients(layout, variables, name, blocks[name])))
            designs.append(hold(container, design.T, dims=dims).T)
        else:
            tables.append(pt.constant(np.zeros((1, 0))))
            designs.append(pt.zeros((0, len(data.y))))
    return ClassQuantiles()(*(each.astype("float64") for each in tables + designs))


def _coefficients(
    layout: Layout, variables: Variables, name: str, terms: list[Term]
) -> TensorVariable:
    """Add beta, zeta or alpha, and return it with one column for each column of its design."""
    model, dims = pm.modelcontext(None), layout.dims[name]
    classes = layout.shape(name)[len(layout.by_response) : -1]
    shared = [place for place, _ in layout.coding.shared] if name == "zeta" else []
    is_plain = not layout.by_response and not shared
    block = variables.block(
        name, terms, classes, lambda params: getattr(params, name), dims if is_plain else None
    )
    if name in model.named_vars:
        return block
    if shared:
        block = block - (model["pi"] @ block) * np.isin(np.arange(len(terms)), shared)
    if not layout.by_response:
        return pm.Deterministic(name, block, dims=dims)
    (response, term), shape = layout.places(name), layout.shape(name)
    table = pt.full((*classes, shape[0], shape[-1]), np.nan)[..., response, term].set(block)
    named = pm.Deterministic(name, pt.moveaxis(table, -2, 0), dims=dims)
    return pt.moveaxis(named, 0, -2)[..., response, term]


def _with_covariates(
    panel: Panel,
    layout: Layout,
    variables: Variables,
    name: str,
    terms: list[Term],
    read: Reader,
    hold: _Holder,
) -> TensorVariable:
    """Add a latent formula's logits, and return the probabilities of each unit or observation."""
    shape, is_move = layout.shape(name), name == "transition"
    # The reference class, whose logits are zero, is the first; for a move, it is staying.
    free = np.nonzero(~np.eye(shape[0], dtype=bool)) if is_move else (np.arange(1, shape[0]),)
    block = variables.block(name, terms, (len(free[0]),), lambda params: read(params)[free])
    logits = pm.Deterministic(name, pt.zeros(shape)[free].set(block), dims=layout.dims[name])

    pattern = pattern_of(panel.chains, name)
    dims = ("observation" if is_move else "unit", f"{name}_term")
    design = hold(f"{name}_data", getattr(panel.patterns, name)[pattern], dims=dims)
    probability = pt.special.softmax(pt.tensordot(design, logits, axes=[[1], [-1]]), axis=-1)
    weight = move_weights(panel) if is_move else panel.sampling.weight
    average = PARTNER[name]
    pm.Deterministic(
        average, pt.tensordot(weight / weight.sum(), probability, axes=1), dims=layout.dims[average]
    )
    return probability


def _offset(panel: Panel, offset: Offset) -> TensorVariable:
    if not callable(offset):
        raise TypeError(
            "offset must be a function that builds the term, so that it runs inside the model."
        )
    values, count = pt.as_tensor(offset()), len(panel.table)
    if values.ndim != 1 or values.shape.eval(mode="FAST_COMPILE")[0] != count:
        raise ValueError(f"offset must return one value for each of the data's {count} rows.")
    return pm.Deterministic("offset", values[panel.row], dims="observation")
