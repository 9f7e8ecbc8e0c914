"""NUTS from near the maximum, and what is added to its draws."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace

from lqmix_pm.bayes.builder import Built, unit_coordinate
from lqmix_pm.estimation.diagnostics.mixing import disagreement_notes, divergence_notes
from lqmix_pm.estimation.posterior.draws import (
    MODEL,
    NOTES,
    describe_model,
    in_one_form,
    with_effects_at,
)
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.search.starts import soften
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.estimation.two_stage.quadrature import lifted
from lqmix_pm.model.params import Params
from lqmix_pm.stack import ArviZData, inference_data
from lqmix_pm.warning import warn

from . import doubts
from .keywords import with_defaults
from .run import run
from .starts import initial_values
from .unconstrained import at_each_draw


def sample_posterior(
    built: Built,
    problem: Problem,
    found: Maxima,
    levels: Sequence[float],
    seed: int,
    given: dict[str, Any],
) -> ArviZData:
    """`levels` are those of a flexible model's effects, if it has several."""
    start = lifted(
        soften(problem.scaling.to_user(found.modes[0].params), 1 / (problem.n_units + 1))
    )
    # On the model, not as a keyword: PyMC 5 does not pass that keyword on to nutpie.
    for variable, value in initial_values(built, Params(built.layout.law, start.parts)).items():
        built.model.set_initval(variable, value)
    needed = [name for name in (*built.layout.dims, "offset") if name in built.model.named_vars]
    options = with_defaults(given, built.model, needed, built.graph.nuts)
    groups, notes = run(built.model, seed, options), []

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
        notes.extend(built.graph.doubts(problem, found.modes[0].params, draws, levels))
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


def _by_draw(posterior: xr.Dataset, values: np.ndarray) -> np.ndarray:
    return values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], *values.shape[1:])


def _log_prior(built: Built, posterior: xr.Dataset) -> xr.Dataset:
    """Return each variable's log prior, for all draws at once."""
    variables = built.model.free_RVs
    if any(each.name not in posterior for each in variables):  # var_names left some out
        return xr.Dataset()
    leaves = {each.type(): each for each in variables}
    terms = [pm.logp(each, leaf, warn_rvs=False).sum() for leaf, each in leaves.items()]
    draws = {each: np.concatenate(posterior[each.name].values) for each in variables}
    heights = at_each_draw(graph_replace(terms, leaves, strict=False), draws)
    found = {
        each.name: (("chain", "draw"), _by_draw(posterior, values))
        for each, values in zip(variables, heights, strict=True)
    }
    return xr.Dataset(found, {"chain": posterior["chain"], "draw": posterior["draw"]})


def _logliks(built: Built, posterior: xr.Dataset) -> xr.Dataset:
    panel, draws = built.panel, built.layout.draws(posterior, derived=False).unstack()
    offsets = (
        np.concatenate(posterior["offset"].values)
        if "offset" in posterior
        else np.zeros((len(draws), 1))
    )

    of_draw = built.graph.unit_logliks(built.near)
    logliks = list(map(of_draw, draws, panel.data.y - offsets))
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "unit": unit_coordinate(panel),
    }
    return xr.Dataset({"y": (tuple(coords), _by_draw(posterior, np.array(logliks)))}, coords)
