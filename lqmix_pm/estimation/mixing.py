"""Whether NUTS chains can be trusted. PyMC does not check them under every sampler."""

import warnings

import xarray as xr

from ..warning import warn

_LARGEST_RHAT, _MOST_DIVERGENT = 1.05, 0.005


def warn_if_chains_disagree(draws: xr.Dataset, consequence: str) -> None:
    import arviz

    if draws.sizes["chain"] < 2 or draws.sizes["draw"] < 4:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a reference class's logits never vary
        rhats = {name: float(rhat.fillna(1).max()) for name, rhat in arviz.rhat(draws).items()}
    name = max(rhats, key=lambda name: rhats[name])
    if rhats[name] > _LARGEST_RHAT:
        warn(
            f"The chains disagree (R-hat is {rhats[name]:.2f} for {name}), so {consequence}. They "
            "may sit in different modes. Draw more, lower G or m, or use the bootstrap."
        )


def warn_of_divergences(sample_stats: xr.Dataset) -> None:
    share = float(sample_stats["diverging"].mean()) if "diverging" in sample_stats else 0.0
    if share > _MOST_DIVERGENT:
        warn(
            f"{share:.1%} of the draws diverged, so the posterior may be biased. Pass "
            "target_accept=0.95, tighten the priors, or lower G or m."
        )
