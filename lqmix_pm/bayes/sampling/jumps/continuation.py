"""When chains go on with jumps, and the draws that they then return."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr

from lqmix_pm.bayes.builder import Built
from lqmix_pm.bayes.sampling.unconstrained import points_of, variables_at
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.diagnostics.mixing import convergence
from lqmix_pm.estimation.posterior.draws import entries, in_one_form, is_in_order
from lqmix_pm.estimation.posterior.groups import Groups
from lqmix_pm.kernels.jit.linking import ignore_compiler_advice
from lqmix_pm.progress import counted

from .chain import Chain, Density
from .copies import MOST_ORDERS, copies_of, n_orders
from .cover import DRAWS_FOR_EACH_VALUE, Cover

_LARGEST_RHAT, _LEAST_ESS = 1.01, 200  # the second is for each chain
_LEAST_DRAWS = 1000  # in a shorter chain, so small an R-hat is mostly noise
_TUNING = 300  # draws
_LEAST_JUMPED = 0.01  # a share of them; with fewer, the run would only be a poorer NUTS


def needs_jumps(built: Built, draws: xr.Dataset) -> bool:
    """Say whether these chains mix badly, and jumps could mend that."""
    if draws.sizes["draw"] < _LEAST_DRAWS or built.model.discrete_value_vars:
        return False
    size = sum(draws[each.name][0, 0].size for each in built.model.free_RVs)
    if draws.sizes["draw"] < DRAWS_FOR_EACH_VALUE * size or n_orders(draws) > MOST_ORDERS:
        return False
    # Classes that swap their labels would make copies that the cover does not know of.
    if not is_in_order(built.layout.draws(draws, derived=False)):
        return False
    r_hat, ess = _worst_mixing(built, draws)
    return r_hat >= _LARGEST_RHAT or ess < _LEAST_ESS * draws.sizes["chain"]


def with_jumps(built: Built, groups: Groups, seed: int) -> Groups:
    """Run each chain on from its last draw. Keep the new draws if they mix better."""
    model, first, rng = built.model, groups["posterior"], np.random.default_rng(seed)
    n_chains, n_draws = first.sizes["chain"], first.sizes["draw"]
    visited = points_of(model, first)
    density = _density_of(model, visited[0])
    copies = copies_of(model, density, visited)
    visited = visited.reshape(n_chains, n_draws, -1)
    cover = Cover.of(visited, copies, rng)
    chains = [Chain(density, cover, each[-1], rng) for each in visited]

    jumped = [
        chain.advance(tuning=True)["jumped"] for _ in counted(range(_TUNING)) for chain in chains
    ]
    if np.mean(jumped) < _LEAST_JUMPED:
        return groups
    points, rows = [], []
    for draw in counted(range(n_draws)):
        for k, chain in enumerate(chains):
            rows.append(chain.advance(tuning=False) | {"chain": k, "draw": draw})
        points.append([chain.point for chain in chains])
    second = variables_at(model, np.swapaxes(points, 0, 1), list(map(str, first)))
    if _worst_mixing(built, second)[1] <= _worst_mixing(built, first)[1]:
        return groups
    return groups | {
        "posterior": second.assign_attrs(first.attrs),
        "sample_stats": pd.DataFrame(rows).set_index(["chain", "draw"]).to_xarray(),
    }


def _worst_mixing(built: Built, draws: xr.Dataset) -> tuple[float, float]:
    """Return the largest R-hat and the least effective sample size."""
    draws = in_one_form(built.panel, built.layout, draws)
    values = entries(draws[[each.name for each in built.model.free_RVs]])[1]
    r_hat, ess = convergence(values[..., np.ptp(values, axis=(0, 1)) > 0])
    return np.nan_to_num(r_hat, nan=1).max(initial=1), ess.min(initial=np.inf)


def _density_of(model: pm.Model, start: Floats) -> Density:
    values = [model.rvs_to_values[each] for each in model.free_RVs]
    with pytensor.config.change_flags(mode="FAST_COMPILE"), warnings.catch_warnings():
        ignore_compiler_advice()
        function = model.logp_dlogp_function(values, ravel_inputs=True, mode="NUMBA")
        function.set_extra_values({})
        function(start)  # which compiles it

    def density(point: Floats) -> tuple[float, Floats]:
        height, slope = function(point)
        return float(height), np.array(slope)

    return density
