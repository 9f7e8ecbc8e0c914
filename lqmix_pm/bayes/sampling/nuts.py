"""NUTS from near the maximum, and what is added to its draws."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace, vectorize_graph

from lqmix_pm.bayes.builder import Built, unit_coordinate
from lqmix_pm.bayes.native import nuts
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.diagnostics.mixing import disagreement_notes, divergence_notes
from lqmix_pm.estimation.posterior.draws import (
    MODEL,
    NOTES,
    Groups,
    describe_model,
    in_one_form,
    with_effects_at,
)
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.search.starts import soften
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.estimation.two_stage.quadrature import lifted
from lqmix_pm.model.likelihood import e_step
from lqmix_pm.model.params import Params
from lqmix_pm.stack import ArviZData, groups_of, inference_data
from lqmix_pm.warning import warn

from . import doubts
from .keywords import with_defaults
from .starts import initial_values


def sample_posterior(
    built: Built, problem: Problem, found: Maxima, levels: Sequence[float], seed: int,
    given: dict[str, Any],
) -> ArviZData:  # fmt: skip
    """`levels` are those of a flexible model's effects, if it has several."""
    start = lifted(
        soften(problem.scaling.to_user(found.modes[0].params), 1 / (problem.n_units + 1))
    )
    # On the model, not as a keyword: PyMC 5 does not pass that keyword on to nutpie.
    for variable, value in initial_values(built, Params(built.layout.law, start.parts)).items():
        built.model.set_initval(variable, value)
    needed = [name for name in (*built.layout.dims, "offset") if name in built.model.named_vars]
    options = with_defaults(given, built.model, needed, built.source is not None)
    groups, notes = _run(built.model, seed, options), []
    hidden = [name for name in groups["posterior"].data_vars if str(name).endswith("__")]
    groups["posterior"] = groups["posterior"].drop_vars(hidden)

    def attempt(what: str, step: Callable[[], object]) -> None:
        try:
            step()
        except (Exception, KeyboardInterrupt) as error:  # a finished run is never lost
            notes.append(f"The draws are kept, but {what} failed: {error!r}")

    def tidy() -> None:
        groups["posterior"] = in_one_form(built.panel, built.layout, groups["posterior"])
        groups["posterior"] = with_effects_at(
            built.panel, built.layout, groups["posterior"], levels
        )

    def look() -> None:
        draws = groups["posterior"]
        notes.extend(doubts.of_model(built))
        notes.extend(doubts.of_modes(problem, found, built.layout.draws(draws, derived=False)))
        notes.extend(doubts.of_stages(built, problem, found, draws, levels))
        if options.get("compute_convergence_checks", True):
            major = [name for name, block in built.layout.variables.items() if not block.minor]
            notes.extend(disagreement_notes(draws[major], "their summaries are not reliable"))
            notes.extend(divergence_notes(groups["sample_stats"]))

    attempt(
        "the log prior", lambda: groups.update(log_prior=_log_prior(built, groups["posterior"]))
    )
    attempt("ordering their labels or adding their effects", tidy)
    attempt(
        "the log-likelihood",
        lambda: groups.update(log_likelihood=_logliks(built, groups["posterior"])),
    )
    attempt("checking them", look)
    groups["posterior"].attrs |= {MODEL: describe_model(built.panel), NOTES: json.dumps(notes)}
    for note in notes:
        warn(note)
    return inference_data(groups, {})


def _run(model: pm.Model, seed: int, options: dict[str, Any]) -> Groups:
    if nuts.can_sample(model, options):
        return nuts.sample(model, seed, options)
    return groups_of(pm.sample(model=model, random_seed=seed, **options))


def _by_draw(posterior: xr.Dataset, values: np.ndarray) -> np.ndarray:
    return values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], *values.shape[1:])


def _log_prior(built: Built, posterior: xr.Dataset) -> xr.Dataset:
    """Return each variable's log prior, for all draws at once."""
    variables = built.model.free_RVs
    if any(each.name not in posterior for each in variables):  # var_names left some out
        return xr.Dataset()
    leaves = {each: each.type() for each in variables}
    terms = [pm.logp(each, leaf, warn_rvs=False).sum() for each, leaf in leaves.items()]
    draws = {
        leaf: pt.constant(np.concatenate(posterior[each.name].values).astype(each.dtype))
        for each, leaf in leaves.items()
    }
    terms = vectorize_graph(graph_replace(terms, leaves, strict=False), draws)
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    found = {
        each.name: (("chain", "draw"), _by_draw(posterior, np.resize(values, count)))
        for each, values in zip(
            variables, pm.compile([], terms, mode="FAST_COMPILE")(), strict=True
        )
    }
    return xr.Dataset(found, {"chain": posterior["chain"], "draw": posterior["draw"]})


def _logliks(built: Built, posterior: xr.Dataset) -> xr.Dataset:
    panel, draws = built.panel, built.layout.draws(posterior, derived=False).unstack()
    offsets = (
        np.concatenate(posterior["offset"].values)
        if "offset" in posterior
        else np.zeros((len(draws), 1))
    )

    def weighted(seen: Panel, params: Params) -> np.ndarray:
        if built.source is None:
            return e_step(seen, params).loglik * panel.sampling.weight
        return built.source(params.free(), seen.data.y, np.ones(len(panel.units)))[0]

    logliks = [
        weighted(panel.shifted(shift), params) for shift, params in zip(offsets, draws, strict=True)
    ]
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "unit": unit_coordinate(panel),
    }
    return xr.Dataset({"y": (tuple(coords), _by_draw(posterior, np.array(logliks)))}, coords)
