"""A built model's draws on its unconstrained scale, where they can move without leaving a prior."""

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from lqmix_pm.bayes.builder import Built
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.posterior.sandwich import CannotAdjust, Unconstrained
from lqmix_pm.model.laws.flexible.blocks import KERNELS

from .curved import in_the_terms, is_straight, users_terms
from .unconstrained import at_each_draw, side_by_side, unconstrained_values, variables_at


def unconstrained(built: Built, draws: xr.Dataset) -> Unconstrained:
    model, lead = built.model, (draws.sizes["chain"], draws.sizes["draw"])
    if model.discrete_value_vars:
        raise CannotAdjust("a discrete variable cannot be moved by degrees. Use continuous priors")
    if lacking := [each.name for each in model.free_RVs if each.name not in draws]:
        raise CannotAdjust(f"they lack {lacking[0]}. Sample again without var_names=")
    own = draws.sel(qtl=built.graph.level) if "qtl" in draws.dims else draws
    values = unconstrained_values(model, own)
    points = side_by_side(values)
    owner = np.repeat([each.name for each in model.free_RVs], [each[0].size for each in values])
    is_ours = np.isin(owner, list(built.layout.dims))
    is_kernel = np.isin(owner, [block.name for block in KERNELS])
    ours = points[:, is_ours]
    terms = {name: own[name].values.reshape(len(points), -1) for name in users_terms(built)}
    # `Sandwich.of` refuses points that are not finite, and says why.
    if np.isfinite(points).all() and not all(is_straight(*x, points, ours) for x in terms.items()):
        return in_the_terms(built, draws, terms, ours, is_kernel[is_ours])

    leaves = [model.rvs_to_values[each] for each in model.free_RVs]
    # Whatever else a user observes is as real as a prior, and stays as it is.
    priors = [each for each in (*model.basic_RVs, *model.potentials) if each is not model["y"]]
    slopes = pt.grad(model.logp(priors), leaves, disconnected_inputs="ignore")
    slopes = at_each_draw(slopes, dict(zip(leaves, values, strict=True)))

    def back(moved: Floats) -> xr.Dataset:
        names = [name for name in built.stored if name in draws]
        found = variables_at(model, moved.reshape(*lead, -1), names)
        return found.assign_coords(chain=draws["chain"], draw=draws["draw"])

    return Unconstrained(points, is_kernel, side_by_side(slopes), back)
