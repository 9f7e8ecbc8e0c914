"""Whether NUTS chains can be trusted. PyMC does not check them under every sampler."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from lqmix_pm.data.arrays import Floats

_LARGEST_RHAT, _MOST_DIVERGENT = 1.05, 0.005


def convergence(draws: Floats) -> tuple[Floats, Floats]:
    """Return the R-hat and the bulk effective sample size of (chain, draw, value)."""
    import arviz

    dataset, none = xr.Dataset({"x": (("chain", "draw", "value"), draws)}), draws[0, 0] * np.nan
    if draws.shape[1] < 4:
        return none, none
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a reference class's logits never vary
        r_hat = arviz.rhat(dataset)["x"].values if len(draws) > 1 else none
        return r_hat, arviz.ess(dataset)["x"].values


def disagreement_notes(draws: xr.Dataset, consequence: str) -> Iterator[str]:
    size = (draws.sizes["chain"], draws.sizes["draw"], -1)
    rhats = {
        name: np.nan_to_num(convergence(np.nan_to_num(each.values.reshape(size)))[0], nan=1).max()
        for name, each in draws.items()
    }
    name = max(rhats, key=lambda name: rhats[name])
    if rhats[name] > _LARGEST_RHAT:
        yield (
            f"The chains disagree (R-hat is {rhats[name]:.2f} for {name}), so {consequence}. They "
            "may sit in different modes. Draw more, lower G or m, or use the bootstrap."
        )


def divergence_notes(sample_stats: xr.Dataset) -> Iterator[str]:
    share = float(sample_stats["diverging"].mean()) if "diverging" in sample_stats else 0.0
    if share > _MOST_DIVERGENT:
        yield (
            f"{share:.1%} of the draws diverged, so the posterior may be biased. Pass "
            "target_accept=0.95, tighten the priors, or lower G or m."
        )
