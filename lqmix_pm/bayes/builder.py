"""Build the `pymc.Model` of a panel."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from uuid import uuid4

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import row_name
from lqmix_pm.estimation.clusters import ClusterPosterior
from lqmix_pm.estimation.posterior.description import MODEL, describe_model
from lqmix_pm.estimation.search.align import in_order
from lqmix_pm.estimation.search.starts import soften
from lqmix_pm.estimation.two_stage.quadrature import lifted
from lqmix_pm.model.blocks import COEFFICIENTS, LOGITS, PROBABILITIES
from lqmix_pm.model.layout import Layout, move_weights
from lqmix_pm.model.params import Params

from .clusters import cluster_offset
from .laws import graph_of
from .laws.law import Inputs, LawGraph
from .offset import Offset
from .priors.lookup import Priors, resolve
from .priors.variables import Variables

_Holder = Callable[..., TensorVariable]  # adds named data to the model


class Built(NamedTuple):
    model: pm.Model
    panel: Panel  # as it was observed; the graph's is less any known offset
    graph: LawGraph
    near: Params  # a maximum of the likelihood, on the user's scale
    variables: Variables
    description: str

    @property
    def layout(self) -> Layout:
        return self.graph.layout

    @property
    def stored(self) -> list[str]:
        """Name the variables to store. Those that a law derives are quicker to add afterwards."""
        derived = [
            self.model.named_vars.get(block.name) for block in self.layout.law.derived_blocks
        ]
        kept = (
            x for x in self.model.unobserved_RVs if x in self.model.free_RVs or x not in derived
        )
        return [each.name for each in kept]


class Request(NamedTuple):
    """What a user asks of a model, beside its data."""

    priors: Priors
    offset: Offset | None = None
    levels: Sequence[float] = ()  # of flexible errors' effects, if there are several
    frozen: bool = False  # whether the data are constants, which compile faster than containers


def known_offset(panel: Panel, layout: Layout, request: Request) -> Floats:
    """Return the offset of each observation, with any variables at the centres of their priors."""
    if request.offset is None:
        return np.zeros(len(panel.row))
    if layout.law.cluster_effects:
        raise ValueError(
            "offset= and random_cluster= would both move the clusters. Leave random_cluster= out, "
            "and add the clusters' effects in your offset."
        )
    with _empty_model(panel, layout) as model:
        _add_variables(graph_of(panel, layout), request, None)
        offset = request.offset.add(panel)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        (offset,) = model.replace_rvs_by_values([offset])
        function = pm.compile(model.value_vars, offset, on_unused_input="ignore")
        values = np.asarray(function(**model.initial_point(0)), np.float64)
    if not np.isfinite(values).all():
        row = row_name(panel.table, int(panel.row[np.argmin(np.isfinite(values))]))
        raise ValueError(f"offset is missing or infinite in {row}. Correct it, or drop that row.")
    return values


def build_model(panel: Panel, near: Params, request: Request, known: Floats | None = None) -> Built:
    """`near` is a maximum of the likelihood once the `known` part of the offset is taken off."""
    hold, layout = _constant if request.frozen else pm.Data, Layout(panel.coding, near.law)
    seen = panel if known is None else panel.shifted(known)
    if near.law.cluster_effects:
        seen = panel.given_clusters(
            ClusterPosterior.of(panel, near, panel.sampling.weight).offset()
        )
    graph = graph_of(seen, layout, request.levels)
    near = _inside(graph, near)
    with _empty_model(panel, layout) as model:
        variables, latent = _add_variables(graph, request, near)
        offset = None if request.offset is None else request.offset.add(panel)
        observed = hold("y_data", panel.data.y, dims="observation")
        designs = _designs(panel, layout, hold)
        if layout.law.cluster_effects:
            offset = cluster_offset(panel, pt.concatenate(list(designs.values())))
        graph.observe(Inputs(observed, designs, latent, offset), near)
        # The token tells a posterior whether this very model made its draws.
        details = graph.details(near) | {"token": uuid4().hex, "has_bounds": variables.has_bounds}
        description = describe_model(panel, layout.law, **details)
        if not request.frozen:
            model.add_coord(MODEL, [description])
            pm.Data("lqmix_pm", np.zeros(1), dims=MODEL)
    variables.start_at(graph.values(near, near))
    return Built(model, panel, graph, near, variables, description)


def _inside(graph: LawGraph, near: Params) -> Params:
    """Put the labels in order, and move off the edges, where no transform reaches."""
    inside = lifted(soften(in_order(near.core), 1 / (len(graph.panel.units) + 1)))
    return Params(near.law, inside.parts)


def _empty_model(panel: Panel, layout: Layout) -> pm.Model:
    observations = np.arange(len(panel.row)) if layout.by_response else panel.row
    coords = {**layout.coords, "unit": unit_coordinate(panel), "observation": observations}
    return pm.Model(coords=coords, model=None)


def _add_variables(
    graph: LawGraph, request: Request, near: Params | None
) -> tuple[Variables, dict[str, TensorVariable]]:
    """Add the parameters. Also return the latent probabilities, as the likelihood takes them."""
    panel, layout, hold = graph.panel, graph.layout, _constant if request.frozen else pm.Data
    tables, whole, latent = graph.tables(), graph.wholes(), {}
    variables = Variables(layout, resolve(request.priors, tables, whole))
    for probability, logits in zip(PROBABILITIES, LOGITS, strict=True):
        if logits.name in tables:
            variables.table(logits.name, tables.pop(logits.name))
            latent[probability.name] = _with_covariates(panel, layout, logits.name, hold)
        elif probability.name in whole:
            latent[probability.name] = variables.whole(
                probability.name, whole.pop(probability.name)
            )
    for name, default in whole.items():
        variables.whole(name, default)
    names = [block.name for block in layout.law.location_blocks]
    for name in (name for name in tables if name not in names):
        variables.table(name, tables[name])
    # The coefficients come last, since an effect on a quantile rests on the errors' shape.
    graph.add_coefficients(
        variables, {name: tables[name] for name in names if name in tables}, near
    )
    return variables, latent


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


def _with_covariates(panel: Panel, layout: Layout, name: str, hold: _Holder) -> TensorVariable:
    """Return a latent formula's probabilities for each unit or observation, and add their mean."""
    logits, is_move = pm.modelcontext(None)[name], name == "transition"
    pattern = pattern_of(panel.chains, name)
    dims = ("observation" if is_move else "unit", f"{name}_term")
    design = hold(f"{name}_data", getattr(panel.patterns, name)[pattern], dims=dims)
    linear, average = pt.tensordot(design, logits, axes=[[1], [-1]]), str(layout.partner(name))
    probability = pt.special.softmax(linear, axis=-1)
    weight = move_weights(panel) if is_move else panel.sampling.weight
    if is_move and panel.extras.gap is not None:  # then they are rates
        same, weight = np.eye(panel.spec.m), panel.sampling.weight[panel.unit] * panel.extras.gap
        moves = pt.exp(linear) * (1 - same)
        probability = moves - same * moves.sum(axis=-1, keepdims=True)
    pm.Deterministic(
        average, pt.tensordot(weight / weight.sum(), probability, axes=1), dims=layout.dims[average]
    )
    return probability
