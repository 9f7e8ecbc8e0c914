"""Build the `pymc.Model` of a panel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.blocks import COEFFICIENTS, LOGITS, PROBABILITIES
from lqmix_pm.model.layout import PARTNER, Layout, move_weights
from lqmix_pm.model.params import Params

from .laws import ald, flexible
from .leaving import log_fates
from .ops.class_quantiles import ClassQuantiles
from .priors.defaults import Table, default_tables, default_wholes
from .priors.lookup import Priors, resolve
from .priors.variables import Free, Variables

Offset = Callable[[], TensorLike]
_Holder = Callable[..., TensorVariable]  # adds named data to the model


class Built(NamedTuple):
    model: pm.Model
    panel: Panel
    layout: Layout
    free: list[Free]
    source: flexible.Source | None  # the likelihood of flexible errors


def build_model(
    panel: Panel,
    layout: Layout,
    priors: Priors,
    offset: Offset | None = None,
    frozen: bool = False,
    near: Params | None = None,
) -> Built:
    """`frozen` holds the data in constants, which compile faster than containers. Flexible errors
    need `near`, a maximum on the user's scale."""
    hold, tables = _constant if frozen else pm.Data, default_tables(panel, layout)
    whole, source = default_wholes(panel, layout), None
    variables = Variables(layout, resolve(priors, tables, whole))
    observations = np.arange(len(panel.row)) if layout.by_response else panel.row
    coords = {**layout.coords, "unit": unit_coordinate(panel), "observation": observations}

    with pm.Model(coords=coords, model=None) as model:
        latent = {}
        for name, formula in (
            (one.name, other.name) for one, other in zip(PROBABILITIES, LOGITS, strict=True)
        ):
            if formula in tables:
                variables.table(formula, tables.pop(formula))
                latent[name] = _with_covariates(panel, layout, formula, hold)
            elif name in whole:
                latent[name] = variables.whole(name, whole.pop(name))
        for name, default in whole.items():
            variables.whole(name, default)
        for name, table in tables.items():
            is_centred = name == layout.law.location_blocks[1].name and panel.coding.shared
            variables.table(name, table, _shared(layout, table) if is_centred else None)

        shift = None if offset is None else _offset(panel, offset)
        observed = hold("y_data", panel.data.y, dims="observation")
        if layout.law.derived_blocks:
            assert near is not None
            flexible.observe(source := flexible.Source(panel, near), layout, shift, observed)
        else:
            mu = _class_quantiles(panel, layout, hold)
            _observe_ald(panel, layout, mu if shift is None else mu + shift, observed, latent)
    return Built(model, panel, layout, variables.free, source)


def _observe_ald(
    panel: Panel, layout: Layout, mu: TensorVariable, observed: TensorVariable,
    latent: dict[str, TensorVariable],
) -> None:  # fmt: skip
    model, moves = pm.modelcontext(None), panel.chains.link_moves[panel.chains.link]
    sigma, qtl = model["sigma"], panel.data.qtl
    if layout.by_response:
        sigma, qtl = sigma[panel.data.response], qtl[panel.data.response]
    ald.QuantileMixture(
        "y",
        mu=mu.transpose(2, 0, 1),
        sigma=sigma,
        qtl=qtl,
        unit=panel.unit,
        occasion=pd.Series(moves).groupby(panel.unit).cumsum().to_numpy(),
        weights=panel.sampling.weight if panel.spec.weights else None,
        log_factor=log_fates(model["dropout"], panel) if layout.coding.dropout else None,
        observed=observed,
        dims="observation",
        **latent,
    )


def unit_coordinate(panel: Panel) -> NDArray[np.number] | list[str]:
    """Return the units' labels in a type that xarray can save."""
    units = panel.units
    return units.to_numpy() if units.dtype.kind in "if" else [str(label) for label in units]


def _constant(name: str, values: Floats, dims: str | tuple[str, ...] | None) -> TensorVariable:
    """Add data that, unlike `pm.Data`, cannot be swapped."""
    constant = pt.constant(values, name=name)
    pm.modelcontext(None).register_data_var(constant, dims=dims)
    return constant


def _class_quantiles(panel: Panel, layout: Layout, hold: _Holder) -> TensorVariable:
    """Return the quantiles as (component, state, observation)."""
    data, tables, designs = panel.data, [], []
    parts = np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc])
    for block, container, design in zip(COEFFICIENTS, "XZW", parts, strict=True):
        if (name := block.name) in layout.dims:
            dims = None if layout.by_response else ("observation", layout.dims[name][-1])
            tables.append(pt.atleast_2d(flexible.by_column(layout, name)))
            designs.append(hold(container, design.T, dims=dims).T)
        else:
            tables.append(pt.constant(np.zeros((1, 0))))
            designs.append(pt.zeros((0, len(data.y))))
    return ClassQuantiles()(*(each.astype("float64") for each in tables + designs))


def _shared(layout: Layout, table: Table) -> NDArray[np.bool_]:
    """Mark zeta's terms that are also in alpha, which carries their means."""
    shared = np.zeros(table.base.shape, bool)
    shared.flat[table.places[..., [place for place, _ in layout.coding.shared]]] = True
    return shared


def _with_covariates(panel: Panel, layout: Layout, name: str, hold: _Holder) -> TensorVariable:
    """Return a latent formula's probabilities for each unit or observation, and add their mean."""
    logits, is_move = pm.modelcontext(None)[name], name == "transition"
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
