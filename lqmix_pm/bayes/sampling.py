"""NUTS from near the maximum, with ordered labels and each unit's log-likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from ..data.arrays import Floats
from ..estimation.align import in_order, matched
from ..estimation.mixing import warn_if_chains_disagree, warn_of_divergences
from ..estimation.problem import Problem
from ..estimation.search import Maxima
from ..estimation.starts import soften
from ..model.likelihood import e_step
from ..model.params import Params
from ..stack import groups_of, inference_data, with_low_rank_metric
from ..warning import warn
from .builder import Built, unit_coordinate
from .starts import initial_values

if TYPE_CHECKING:
    from arviz import InferenceData

# A maximum this far below the best can still hold a good share of the posterior.
_SIMILAR_HEIGHT = 5.0


def sample_posterior(
    built: Built, problem: Problem, found: Maxima, seed: int, given: dict[str, Any]
) -> "xr.DataTree | InferenceData":
    if not given.get("return_inferencedata", True):
        raise ValueError("sample() returns ArviZ data. For a trace, call pymc.sample on build().")
    start = soften(problem.scaling.to_user(found.modes[0].params), 1 / (problem.n_units + 1))
    # On the model, not as a keyword: PyMC 5 does not pass that keyword on to nutpie.
    for variable, value in initial_values(built, start).items():
        built.model.set_initval(variable, value)
    options = {"draws": 2000, "tune": 1000, "chains": 4, **given}
    if "step" not in options and not built.model.discrete_value_vars:
        options.setdefault("nuts_sampler", "nutpie")
    if options.get("nuts_sampler") == "nutpie":
        # Intercepts and slopes are strongly correlated, which a diagonal metric cannot undo.
        options = with_low_rank_metric(options)
    if options.get("var_names") is not None:
        needed = [*built.layout.dims, *["offset"] * ("offset" in built.model.named_vars)]
        options["var_names"] = list(dict.fromkeys([*options["var_names"], *needed]))
    groups = groups_of(pm.sample(model=built.model, random_seed=seed, **options))

    groups["posterior"], draws = _in_order(built, groups["posterior"])
    groups["log_likelihood"] = _unit_logliks(built, groups["posterior"], draws)
    _warn_of_modes(problem, found, draws)
    if options.get("compute_convergence_checks", True):
        own = groups["posterior"][list(built.layout.dims)]
        warn_if_chains_disagree(own, "their summaries are not reliable")
        warn_of_divergences(groups["sample_stats"])
    return inference_data(groups, {})


def _in_order(built: Built, posterior: xr.Dataset) -> tuple[xr.Dataset, Params]:
    """Sort the labels of each draw, which only bounded and hand-built priors leave unsorted."""
    transformed = [name for name in posterior.data_vars if str(name).endswith("__")]
    posterior, draws = (
        posterior.drop_vars(transformed),
        built.layout.params(built.layout.draws(posterior)),
    )
    if all((np.diff(block[..., :1], axis=1) >= 0).all() for block in (draws.zeta, draws.alpha)):
        return posterior, draws
    draws = Params.stack([in_order(params) for params in draws.unstack()])
    for name, values in built.layout.values(draws, built.panel).items():
        posterior[name] = posterior[name].copy(data=values.reshape(posterior[name].shape))
    return posterior, draws


def _unit_logliks(built: Built, posterior: xr.Dataset, draws: Params) -> xr.Dataset:
    panel, shape = built.panel, (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    offsets = (
        posterior["offset"].values.reshape(-1, len(panel.row)) if "offset" in posterior else None
    )
    logliks = [
        e_step(panel if offsets is None else panel.shifted(offsets[k]), params).loglik
        for k, params in enumerate(draws.unstack())
    ]
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "unit": unit_coordinate(panel),
    }
    values = (np.array(logliks) * panel.sampling.weight).reshape(shape)
    return xr.Dataset({"y": (tuple(coords), values)}, coords)


def _warn_of_modes(problem: Problem, found: Maxima, draws: Params) -> None:
    """Warn of maxima about as high as the best that lie outside the cloud of draws."""
    best = found.modes[0]
    similar = [mode for mode in found.modes if mode.loglik > best.loglik - _SIMILAR_HEIGHT]
    if len(similar) == 1 or len(draws.beta) <= len(best.params.coef):  # too few to span a cloud
        return
    thinned = problem.scaling.to_standard(draws).unstack()
    thinned = thinned[:: max(len(thinned) // 1000, 1)]
    cloud = np.array([matched(params, best.params).coef for params in thinned])
    precision = np.linalg.pinv(np.atleast_2d(np.cov(cloud.T)))

    def remoteness(points: Floats) -> Floats:
        gap = points - cloud.mean(axis=0)
        return np.sum(gap @ precision * gap, axis=-1)

    edge = np.quantile(remoteness(cloud), 0.995)
    missed = [mode for mode in similar if remoteness(matched(mode.params, best.params).coef) > edge]
    if missed:
        heights = ", ".join(f"{mode.loglik + problem.scaling.log_jacobian:.1f}" for mode in missed)
        warn(
            f"The likelihood has {len(similar)} distinct modes of similar height, and the chains "
            f"did not visit {len(missed)} of them (log-likelihood {heights}). Unless your priors "
            "rule those out, the intervals are too narrow. Compare with the bootstrap, which "
            "visits them, or try a smaller G or m."
        )
