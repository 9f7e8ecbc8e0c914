"""NUTS from near the maximum, and what is added to its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace

from lqmix_pm.bayes.builder import Built, unit_coordinate
from lqmix_pm.estimation.diagnostics.mixing import disagreement_notes, divergence_notes
from lqmix_pm.estimation.posterior.description import MODEL
from lqmix_pm.estimation.posterior.draws import (
    LEFT_OUT,
    all_offsets,
    in_one_form,
    users_variables,
    with_effects_at,
    with_notes,
)
from lqmix_pm.estimation.posterior.groups import Groups, in_the_tables_order
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.progress import counted, waiting
from lqmix_pm.warning import warn

from . import doubts
from .jumps import better_runs, needs_jumps
from .keywords import with_defaults
from .run import run
from .unconstrained import at_each_draw, labelled


def sample_posterior(
    built: Built, problem: Problem, found: Maxima, seed: int, given: dict[str, Any], jumps: bool
) -> Groups:
    """Return the raw draws, with all that belongs to them."""
    model, panel, layout = built.model, built.panel, built.layout
    needed = [
        n for n in built.stored if n in (*layout.dims, "offset") or model[n] in model.free_RVs
    ]
    options = with_defaults(given, model, built.stored, needed, built.graph.nuts)
    groups = run(model, seed, options)
    groups["posterior"].attrs[MODEL] = built.description
    chains, count = (groups["posterior"].sizes[dim] for dim in ("chain", "draw"))
    is_whole = chains * count >= options["chains"] * options["draws"]
    notes = []
    if not is_whole:
        notes.append(
            f"Sampling was interrupted. These are the finished draws: {count:,} in each of "
            f"{chains} of the {options['chains']} chains."
        )

    def attempt(what: str, step: Callable[[], object]) -> None:
        try:
            step()
        except KeyboardInterrupt:  # a finished run is never lost
            notes.append(f"The draws are kept, but {what} was interrupted.")
        except Exception as error:
            notes.append(f"The draws are kept, but {what} failed: {error!r}")

    def jump() -> None:
        if needs_jumps(built, groups["posterior"]):
            for better in better_runs(built, groups["posterior"], seed):
                groups.update(better)

    def tidy() -> None:
        draws = in_one_form(panel, layout, groups["posterior"])
        draws = with_effects_at(panel, layout, draws, built.graph.levels)
        groups["posterior"] = draws[list(dict.fromkeys([*layout.dims, *draws]))]  # effects first
        groups["observed_data"] = in_the_tables_order(panel, groups["observed_data"])

    def look() -> None:
        draws = groups["posterior"]
        notes.extend(doubts.of_model(built))
        if is_whole:  # short chains visit no other mode, and say little of the effects
            notes.extend(doubts.of_modes(problem, found, layout.draws(draws, derived=False)))
            notes.extend(built.graph.doubts(problem, found.modes[0].params, draws))
        if options.get("compute_convergence_checks", True):
            major = [name for name, block in layout.variables.items() if not block.minor]
            checked = draws[[*major, *users_variables(layout, draws)]]
            notes.extend(disagreement_notes(checked, "their summaries are not reliable"))
            notes.extend(divergence_notes(stats_of_nuts))

    stats_of_nuts, shown = groups["sample_stats"], bool(options.get("progressbar", True))
    if jumps and is_whole:
        with waiting("Jumping between modes", shown):
            attempt("the run with jumps", jump)
    sampled = groups["posterior"]
    with waiting("Reading the draws", shown):
        attempt("the log prior", lambda: groups.update(log_prior=_log_prior(built, sampled)))
        attempt(
            "the log-likelihood", lambda: groups.update(log_likelihood=_logliks(built, sampled))
        )
        attempt("ordering their labels or adding their effects", tidy)
        attempt("checking them", look)
    for note in notes:
        warn(note)
    return groups | {"posterior": with_notes(groups["posterior"], notes)}


def _by_draw(posterior: xr.Dataset, values: np.ndarray) -> np.ndarray:
    return values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], *values.shape[1:])


def _log_prior(built: Built, posterior: xr.Dataset) -> xr.Dataset:
    """Return each variable's log prior, for all draws at once."""
    variables = built.model.free_RVs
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
    offsets = all_offsets(panel, posterior)
    if offsets is None:
        offsets = np.zeros((len(draws), 1))

    of_draw = built.graph.unit_logliks(built.near)
    logliks = list(map(of_draw, counted(draws), panel.data.y - offsets))
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "unit": unit_coordinate(panel),
    }
    ours = xr.Dataset({"y": (tuple(coords), _by_draw(posterior, np.array(logliks)))}, coords)
    ours.attrs |= {"left_out": LEFT_OUT} if panel.spec.random_cluster else {}
    return ours.assign(_other_logliks(built.model, posterior))


def _other_logliks(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """Return the log-likelihood of whatever else a user's own term observes."""
    others = [each for each in model.observed_RVs if each is not model["y"]]
    if not others:
        return xr.Dataset()
    terms = [pm.logp(each, model.rvs_to_values[each], warn_rvs=False) for each in others]
    draws = {each: np.concatenate(posterior[each.name].values) for each in model.free_RVs}
    found = zip(others, at_each_draw(terms, draws), strict=True)
    return labelled(model, {x.name: _by_draw(posterior, v) for x, v in found}, ("chain", "draw"))
