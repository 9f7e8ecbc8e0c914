"""The components and states of a model of one's own, given its draws."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from lqmix_pm.data.arrays import Latent
from lqmix_pm.estimation.posterior.draws import evenly
from lqmix_pm.estimation.posterior.groups import NUISANCE
from lqmix_pm.kernels.hmm.decoding import viterbi
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.links import link_matrices
from lqmix_pm.stack import ArviZData, groups_of

from .laws.panel_rv import PanelRV, arranged_of
from .sampling.unconstrained import at_each_draw

_DRAWS = 200


def classes(model: pm.Model, idata: ArviZData, name: str = "y") -> xr.Dataset:
    """Return the class probabilities and the most likely paths in a model of your own.

    Parameters
    ----------
    model : pymc.Model
        It has an observed `QuantileMixture` or `FlexibleMixture`.
    idata : ArviZ data
        Its posterior, of which 200 evenly spaced draws are used. Your priors must keep the labels
        of the classes apart, for example by ordering them.
    name : str
        That variable's name.

    Returns
    -------
    xarray.Dataset
        For each `observation`, in the order of the rows: `component_probability` and
        `state_probability`, averaged over the draws; and `likeliest_component` and
        `likeliest_state` on its unit's most likely path, at the mean log densities.
    """
    variable = model.named_vars.get(name)
    if variable not in model.observed_RVs or not isinstance(variable.owner.op, PanelRV):
        raise ValueError(
            f"{name!r} is no observed QuantileMixture or FlexibleMixture of this model. Give its "
            "name as name=. For a model from build(), call LQMix.posterior."
        )
    groups, op = groups_of(idata), variable.owner.op
    posterior = groups["posterior"].assign(groups.get(NUISANCE, {}))
    chosen = evenly(posterior.sizes["chain"] * posterior.sizes["draw"], _DRAWS)
    draws = {x: np.concatenate(posterior[x.name].values)[chosen] for x in model.free_RVs}
    parameters = op.dist_params(variable.owner)
    *latent, order, chains = arranged_of(parameters)
    log_emission = op.log_emission(model.rvs_to_values[variable], parameters)[:, :, order]
    outputs = [pt.as_tensor(each).astype("float64") for each in (log_emission, *latent)]
    found = list(map(np.ascontiguousarray, at_each_draw(outputs, draws)))

    total, smoothed = np.zeros((2, *found[0].shape[1:]))
    for logs, *layers in zip(*found, strict=True):
        forward_backward(logs, chains, Latent(*layers), np.ones(len(chains.first) - 1), smoothed)
        total += smoothed / len(chosen)
    logs, *layers = (each.mean(axis=0) for each in found)
    centre = Latent(*layers)
    component, state = viterbi(logs, chains, centre, link_matrices(chains, centre.gamma))
    table = xr.Dataset(
        {
            "component_probability": (("observation", "component"), total.sum(axis=1).T),
            "state_probability": (("observation", "state"), total.sum(axis=0).T),
            "likeliest_component": ("observation", component + 1),
            "likeliest_state": ("observation", state + 1),
        },
        {"component": 1 + np.arange(len(total)), "state": 1 + np.arange(total.shape[1])},
    )
    return table.isel(observation=np.argsort(order))
