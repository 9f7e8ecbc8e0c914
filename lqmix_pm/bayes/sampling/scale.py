"""A built model's draws on its unconstrained scale, where they can move without leaving a prior."""

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from lqmix_pm.bayes.builder import Built
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.posterior.draws import Unconstrained
from lqmix_pm.estimation.posterior.sandwich import CannotAdjust

from .unconstrained import at_each_draw, variables_at


def unconstrained(built: Built, draws: xr.Dataset) -> Unconstrained:
    model, lead = built.model, (draws.sizes["chain"], draws.sizes["draw"])
    if model.discrete_value_vars:
        raise CannotAdjust("a discrete variable cannot be moved by degrees. Use continuous priors")
    if lacking := [each.name for each in model.free_RVs if each.name not in draws]:
        raise CannotAdjust(f"they lack {lacking[0]}. Sample again without var_names=")
    own = draws.sel(qtl=built.graph.level) if "qtl" in draws.dims else draws
    forward = [
        transform.forward(each, *each.owner.inputs) if transform else each
        for each in model.free_RVs
        for transform in [model.rvs_to_transforms[each]]
    ]
    values = at_each_draw(forward, {x: np.concatenate(own[x.name].values) for x in model.free_RVs})
    leaves = [model.rvs_to_values[each] for each in model.free_RVs]
    # Whatever else a user observes is as real as a prior, and stays as it is.
    terms = [each for each in (*model.basic_RVs, *model.potentials) if each is not model["y"]]
    slopes = pt.grad(model.logp(terms), leaves, disconnected_inputs="ignore")
    slopes = at_each_draw(slopes, dict(zip(leaves, values, strict=True)))

    def draws_at(points: Floats) -> xr.Dataset:
        names = [name for name in built.stored if name in draws]
        found = variables_at(model, points.reshape(*lead, -1), names)
        return found.assign_coords(chain=draws["chain"], draw=draws["draw"])

    return Unconstrained(_side_by_side(values), _side_by_side(slopes), draws_at)


def _side_by_side(arrays: list[np.ndarray]) -> Floats:
    return np.hstack([each.reshape(len(each), -1) for each in arrays])
