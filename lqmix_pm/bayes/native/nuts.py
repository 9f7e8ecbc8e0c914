"""nutpie's NUTS on a model's `Functions`. It returns what `pymc.sample` would."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from lqmix_pm.estimation.parallel.cores import usable_cores
from lqmix_pm.estimation.posterior.draws import Groups
from lqmix_pm.stack import groups_of, knows_nutpie, nutpie_keyword, warm_up_is_dropped

from .functions import Functions

_KNOWN = {
    "draws", "tune", "chains", "cores", "progressbar", "var_names", "nuts_sampler", "target_accept",
    "compute_convergence_checks", "discard_tuned_samples",
}  # fmt: skip


def can_sample(model: pm.Model, options: Mapping[str, Any]) -> bool:
    """Say whether these keywords of `pymc.sample` ask for nothing that only it can do."""
    own = options.get(nutpie_keyword(), {})
    needs_jax = {"backend", "gradient_backend", "transform_adapt"} & set(own)
    return (
        options.get("nuts_sampler") == "nutpie"
        and set(options) <= {*_KNOWN, nutpie_keyword()}
        and not (needs_jax or own.get("adaptation") == "flow" or model.discrete_value_vars)
        and bool(model.free_RVs)
        and knows_nutpie()
    )


def sample(model: pm.Model, seed: int, options: Mapping[str, Any]) -> Groups:
    import nutpie

    settings = {
        "draws": options["draws"],
        "tune": max(options["tune"], 1),  # nutpie fails without any
        "chains": options["chains"],
        "cores": options.get("cores") or usable_cores(),
        "progress_bar": bool(options.get("progressbar", True)),
        "save_warmup": not (options.get("discard_tuned_samples", True) and warm_up_is_dropped()),
        **options[nutpie_keyword()],
    }
    if "target_accept" in options:
        if not 0 < options["target_accept"] < 1:
            raise ValueError(f"target_accept must be in (0, 1), got {options['target_accept']}.")
        settings["target_accept"] = options["target_accept"]
    ready, began = compiled(model, options.get("var_names")), time.perf_counter()
    groups = groups_of(nutpie.sample(ready, seed=seed, **settings))
    seconds = time.perf_counter() - began
    groups["posterior"].attrs |= {"sampling_time": seconds, "tuning_steps": settings["tune"]}
    data = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    return groups | {name: _dataset(model, values) for name, values in data.items()}


def compiled(model: pm.Model, wanted: list[str] | None = None) -> Any:
    """Return what `nutpie.compile_pymc_model` does, but for data that cannot be swapped."""
    from nutpie.compile_pymc import CompiledPyMCModel

    names = [each.name for each in model.unobserved_RVs if wanted is None or each.name in wanted]
    point = model.initial_point(0)
    functions, start = Functions(model, point, names), np.concatenate([*point.values()], axis=None)
    coords = _coords(model) | {"unconstrained_parameter": pd.RangeIndex(len(start))}

    def jittered(seed: int) -> np.ndarray:
        return start + np.random.default_rng(seed).uniform(-1, 1, len(start))

    fields = {
        "compiled_logp_func": functions.logp, "compiled_expand_func": functions.expand,
        "logp_func": functions, "initial_point_func": jittered, "user_data": np.zeros(1),
        "n_expanded": sum(int(np.prod(shape)) for shape in functions.shapes.values()),
        "shape_info": (names, None, list(functions.shapes.values())), "_n_dim": len(start),
        "_shapes": functions.shapes, "_coords": coords, "dims": dict(model.named_vars_to_dims),
    }  # fmt: skip
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    return CompiledPyMCModel(**unused | fields)


def _coords(model: pm.Model) -> dict[str, pd.Index]:
    return {
        name: pd.Index(range(model.dim_lengths[name].eval()) if labels is None else labels)
        for name, labels in model.coords.items()
    }


def _dataset(model: pm.Model, values: Mapping[str, np.ndarray]) -> xr.Dataset:
    coords, arrays = _coords(model), {}
    for name, array in values.items():
        named = model.named_vars_to_dims.get(name) or [None] * np.ndim(array)
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named)]
        own = [coords.get(dim, range(n)) for dim, n in zip(dims, np.shape(array), strict=True)]
        arrays[name] = xr.DataArray(array, dict(zip(dims, own, strict=True)), dims)
    return xr.Dataset(arrays)
