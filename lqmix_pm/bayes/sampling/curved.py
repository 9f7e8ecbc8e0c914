"""The adjustment, where the likelihood reads a curved function of a user's variables.

A horseshoe's coefficient, like a Gaussian process, is a product of variables. A straight move of
those would take it far from where the data hold it. So the sandwich is taken in the product itself,
and NUTS runs again on the prior times that normal likelihood, which reads no rows.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from lqmix_pm.bayes.builder import Built
from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import Mask
from lqmix_pm.estimation.posterior.draws import evenly
from lqmix_pm.estimation.posterior.sandwich import Sandwich, Unconstrained

from .keywords import with_defaults
from .run import run
from .unconstrained import unconstrained_value

_MOST_CURVED = 0.05  # a share of variance
_FAINT = 0.01  # of a term's spread given our variables; along a lesser axis it keeps its prior


def users_terms(built: Built) -> list[str]:
    """Name the first of our variables on each way from a user's variable to the likelihood."""
    model = built.model
    users = {each for each in model.free_RVs if each.name not in built.layout.dims}
    ours = {model[name] for name in (*built.layout.dims, "offset") if name in model}
    return sorted(x.name for x in ours if users & set(ancestors([x], blockers=ours - {x})))


def is_straight(name: str, term: Floats, points: Floats, ours: Floats) -> bool:
    """Say whether a term's draws are about linear in `points`, of which some are `ours`."""
    if name == "offset":  # the part that trades off with an intercept would hide the rest
        return is_linear_in(points, _left_by(ours, term))
    return all(is_linear_in(points, entry[:, None]) for entry in term.T)


def is_linear_in(points: Floats, values: Floats) -> bool:
    """Say whether a line in the points explains most of the variance of all these columns."""
    allowed = _MOST_CURVED * len(values) * values.var(axis=0).sum() + 1e-20 * np.sum(values**2)
    return bool(np.sum(_left_by(points, values) ** 2) <= allowed)


def in_the_terms(
    built: Built, draws: xr.Dataset, terms: dict[str, Floats], ours: Floats, is_kernel: Mask
) -> Unconstrained:
    """Return a scale of our own variables' points, and the principal components of the terms."""
    some = evenly(len(ours), 1000)
    axes = {name: _principal_axes(term[some], ours[some]) for name, term in terms.items()}

    def rerun(sandwich: Sandwich) -> xr.Dataset:
        slope, precision = sandwich.log_likelihood()
        with pm.do(
            built.model, {"y": built.panel.data.y}, make_interventions_shared=False
        ) as model:
            own = [model[x.name] for x in built.model.free_RVs if x.name in built.layout.dims]
            parts = [unconstrained_value(model, each).ravel() for each in own]
            parts += [model[name].ravel() @ each for name, each in axes.items()]
            gap = pt.concatenate(parts) - sandwich.centre
            pm.Potential("adjusted_likelihood", gap @ (slope - 0.5 * precision @ gap))
        size = {"chains": draws.sizes["chain"], "draws": draws.sizes["draw"], "progressbar": False}
        names = [name for name in built.stored if name in draws]
        # Products of variables make funnels, which need short steps.
        options = with_defaults(size, model, names, names, {"target_accept": 0.95})
        found = run(model, 0, options)["posterior"]
        if found.sizes["chain"] * found.sizes["draw"] < len(ours):
            raise KeyboardInterrupt
        return found.assign_coords(chain=draws["chain"], draw=draws["draw"])

    points = np.hstack([ours, *(terms[name] @ each for name, each in axes.items())])
    is_kernel = np.pad(is_kernel, (0, points.shape[1] - len(is_kernel)))
    return Unconstrained(points, is_kernel, None, rerun=rerun)


def _principal_axes(term: Floats, ours: Floats) -> Floats:
    """Return (entry, axis)."""
    size = np.maximum(term.std(axis=0), 1e-6 * np.abs(term).max() + 1e-100)
    standard = (term - term.mean(axis=0)) / size
    _, spread, axes = np.linalg.svd(standard, full_matrices=False)
    least = max(_FAINT * np.linalg.norm(_left_by(ours, standard), 2), 1e-6 * spread[0])
    return (axes[spread > least] / size).T


def _left_by(points: Floats, values: Floats) -> Floats:
    """Return the residuals of a line in the points."""
    centred, design = values - values.mean(axis=0), points - points.mean(axis=0)
    return centred - design @ np.linalg.lstsq(design, centred, rcond=None)[0]
