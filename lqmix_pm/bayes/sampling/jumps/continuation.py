"""When chains go on with jumps, and the draws that they then return."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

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

from .chain import Chain, Density, tuned_steps
from .copies import MOST_ORDERS, copies_of, n_orders
from .cover import DRAWS_FOR_EACH_VALUE, Cover

_LARGEST_RHAT, _LEAST_ESS = 1.01, 200
_LEAST_DRAWS = 1000  # in a shorter chain, so small an R-hat is mostly noise
_TUNING, _BURN_IN = 1000, 100  # moves in all, and draws of each chain
_LEAST_JUMPED = 0.01  # a share of the draws; with fewer, the run would only be a poorer NUTS
_THINNING = (1, 3)  # of each run


def needs_jumps(built: Built, draws: xr.Dataset) -> bool:
    """Say whether these chains mix badly, and jumps could mend that."""
    if draws.sizes["draw"] < _LEAST_DRAWS or built.model.discrete_value_vars:
        return False
    size = sum(draws[each.name][0, 0].size for each in built.model.free_RVs)
    if draws.sizes["draw"] < DRAWS_FOR_EACH_VALUE * size or n_orders(draws) > MOST_ORDERS:
        return False
    # Classes that swap their labels would make copies that the cover does not know of.
    return is_in_order(built.layout.draws(draws, derived=False)) and _mixing(built, draws).is_poor


def better_runs(built: Built, first: xr.Dataset, seed: int) -> Iterator[Groups]:
    """Run the chains on with jumps, and yield each run that mixes better than those before.

    Each run's cover is fitted to all draws so far. So a second knows the heavier modes better.
    """
    model, rng = built.model, np.random.default_rng(seed)
    points, best = points_of(model, first), _mixing(built, first)
    density = _density_of(model, points[0])
    copies = copies_of(model, density, points)
    visited = [points.reshape(first.sizes["chain"], first.sizes["draw"], -1)]
    for thinning in _THINNING:
        if not best.is_poor or not (run := _run(density, copies, visited, thinning, rng)):
            return
        points, stats = run
        visited.append(points)
        draws = variables_at(model, points, list(map(str, first))).assign_attrs(first.attrs)
        if (mixing := _mixing(built, draws)).ess > best.ess:
            best = mixing
            yield {"posterior": draws, "sample_stats": stats}


def _run(
    density: Density, copies: Floats, visited: list[Floats], thinning: int, rng: np.random.Generator
) -> tuple[Floats, xr.Dataset] | None:
    """Return (chain, draw, value) like each run `visited`, and their statistics."""
    every = np.concatenate(visited)
    cover = Cover.of(every, copies, rng)
    steps = tuned_steps(density, cover, rng.choice(np.concatenate(every), _TUNING), rng)
    chains = [Chain(density, cover, steps, each[-1], rng) for each in visited[-1]]
    jumped = [chain.advance()["jumped"] for _ in counted(range(_BURN_IN)) for chain in chains]
    if np.mean(jumped) < _LEAST_JUMPED:
        return None
    points, rows = np.empty(visited[0].shape), []
    for draw in counted(range(points.shape[1])):
        for k, chain in enumerate(chains):
            stats = [chain.advance() for _ in range(thinning)]
            rows.append(stats[-1] | {"chain": k, "draw": draw})
            points[k, draw] = chain.point
    table = pd.DataFrame(rows).set_index(["chain", "draw"]).to_xarray()
    return points, table.assign(mode=(("chain", "draw"), list(map(cover.modes, points))))


class _Mixing(NamedTuple):
    r_hat: float  # the largest
    ess: float  # the least, for each chain

    @property
    def is_poor(self) -> bool:
        return self.r_hat >= _LARGEST_RHAT or self.ess < _LEAST_ESS


def _mixing(built: Built, draws: xr.Dataset) -> _Mixing:
    draws = in_one_form(built.panel, built.layout, draws)
    values = entries(draws[[each.name for each in built.model.free_RVs]])[1]
    r_hat, ess = convergence(values[..., np.ptp(values, axis=(0, 1)) > 0])
    return _Mixing(np.nan_to_num(r_hat).max(initial=1), ess.min(initial=np.inf) / len(values))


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
