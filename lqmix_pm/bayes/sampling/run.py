"""Run a sampler on a PyMC model."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from lqmix_pm.estimation.parallel.cores import usable_cores
from lqmix_pm.estimation.posterior.groups import Groups
from lqmix_pm.kernels.jit.linking import ignore_compiler_advice
from lqmix_pm.progress import waiting
from lqmix_pm.stack import groups_of, nutpie_keyword

from .unconstrained import labelled, variables_at

# With any other keyword, `pymc.sample` calls nutpie for us.
_PLAIN = {"draws", "tune", "chains", "cores", "progressbar", "var_names", "nuts_sampler"}
_PLAIN |= {"target_accept", "compute_convergence_checks", "discard_tuned_samples"}
_NEED_JAX = {"backend", "gradient_backend", "transform_adapt"}


def run(model: pm.Model, seed: int, options: Mapping[str, Any]) -> Groups:
    """`options` are keywords of `pymc.sample`. Return the groups of its ArviZ data."""
    if _is_plain_nutpie(options):
        return _by_nutpie(model, seed, options)
    groups = groups_of(pm.sample(model=model, random_seed=seed, **options))
    transformed = [name for name in groups["posterior"].data_vars if str(name).endswith("__")]
    return groups | {"posterior": groups["posterior"].drop_vars(transformed)}


def _is_plain_nutpie(options: Mapping[str, Any]) -> bool:
    own = options.get(nutpie_keyword(), {})
    return (
        options.get("nuts_sampler") == "nutpie"
        and set(options) <= {*_PLAIN, nutpie_keyword()}
        and not (_NEED_JAX & set(own) or own.get("adaptation") == "flow")
    )


def _by_nutpie(model: pm.Model, seed: int, options: Mapping[str, Any]) -> Groups:
    """Compile only the log density, which saves a third of the wait for the first draw."""
    import nutpie

    settings = {
        "draws": options["draws"],
        "tune": max(options["tune"], 1),  # nutpie fails without any
        "chains": options["chains"],
        "cores": options.get("cores") or usable_cores(),
        "progress_bar": bool(options.get("progressbar", True)),
        "save_warmup": not options.get("discard_tuned_samples", True),
        **options[nutpie_keyword()],
        "store_unconstrained": True,
    }
    if "target_accept" in options:
        if not 0 < options["target_accept"] < 1:
            raise ValueError(f"target_accept must be in (0, 1), got {options['target_accept']}.")
        settings["target_accept"] = options["target_accept"]
    # That mode is for the starts, which run once.
    with (
        pytensor.config.change_flags(mode="FAST_COMPILE"),
        warnings.catch_warnings(),
        waiting("Compiling", settings["progress_bar"]),
    ):
        ignore_compiler_advice()
        compiled = nutpie.compile_pymc_model(model, var_names=[])
    began = time.perf_counter()
    trace = groups_of(nutpie.sample(compiled, seed=seed, **settings))
    attrs = {"sampling_time": time.perf_counter() - began, "tuning_steps": settings["tune"]}

    groups = {}
    for phase in ("", "warmup_") if settings["save_warmup"] else ("",):
        stats = _finished(trace[f"{phase}sample_stats"])
        points = np.asarray(stats["unconstrained_draw"])
        groups[f"{phase}posterior"] = variables_at(
            model, points, options["var_names"]
        ).assign_attrs(attrs)
        groups[f"{phase}sample_stats"] = stats.drop_dims(stats["unconstrained_draw"].dims[-1:])
    groups["observed_data"] = labelled(model, find_observations(model))
    groups["constant_data"] = labelled(model, find_constants(model))
    return groups


def _finished(stats: xr.Dataset) -> xr.Dataset:
    """After Ctrl-C, nutpie pads the shorter chains. Keep the most draws that chains share."""
    if "unconstrained_draw" not in stats or not stats["unconstrained_draw"].notnull().any():
        raise KeyboardInterrupt("Sampling was interrupted before its first draw.")
    lengths = np.isfinite(stats["unconstrained_draw"].values[..., 0]).sum(axis=1)
    length = max(lengths, key=lambda length: length * np.sum(lengths >= length))
    kept = stats.isel(chain=lengths >= length, draw=slice(length))
    return kept.assign_coords(chain=range(kept.sizes["chain"]))
