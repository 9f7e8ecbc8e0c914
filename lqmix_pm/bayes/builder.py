"""Build the `pymc.Model` of a panel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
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

from .laws import graph_of
from .laws.law import Inputs, LawGraph
from .priors.defaults import Table
from .priors.lookup import Priors, resolve
from .priors.variables import Free, Variables

Offset = Callable[[], TensorLike]
_Holder = Callable[..., TensorVariable]  # adds named data to the model


class Built(NamedTuple):
    model: pm.Model
    graph: LawGraph
    near: Params  # a maximum of the likelihood, on the user's scale
    free: list[Free]

    @property
    def panel(self) -> Panel:
        return self.graph.panel

    @property
    def layout(self) -> Layout:
        return self.graph.layout


def build_model(
    panel: Panel, near: Params, priors: Priors, offset: Offset | None = None, frozen: bool = False
) -> Built:
    """`frozen` holds the data in constants, which compile faster than containers."""
    hold, layout = _constant if frozen else pm.Data, Layout(panel.coding, near.law)
    graph = graph_of(panel, layout)
    tables, whole = graph.tables(), graph.wholes()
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
        graph.observe(Inputs(observed, _designs(panel, layout, hold), latent, shift), near)
    return Built(model, graph, near, variables.free)


def unit_coordinate(panel: Panel) -> NDArray[np.number] | list[str]:
    """Return the units' labels in a type that xarray can save."""
    units = panel.units
    return units.to_numpy() if units.dtype.kind in "if" else [str(label) for label in units]


def _constant(name: str, values: Floats, dims: str | tuple[str, ...] | None) -> TensorVariable:
    """Add data that, unlike `pm.Data`, cannot be swapped."""
    constant = pt.constant(values, name=name)
    pm.modelcontext(None).register_data_var(constant, dims=dims)
    return constant


def _designs(panel: Panel, layout: Layout, hold: _Holder) -> dict[str, TensorVariable]:
    """Add X, Z and W. Return them as (column, observation), by their coefficients' names."""
    data, designs = panel.data, {}
    parts = np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc])
    for block, container, design in zip(COEFFICIENTS, "XZW", parts, strict=True):
        if block.name in layout.dims:
            dims = None if layout.by_response else ("observation", layout.dims[block.name][-1])
            designs[block.name] = hold(container, design.T, dims=dims).T
    return designs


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
