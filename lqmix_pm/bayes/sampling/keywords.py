"""The keywords that `sample` passes on to PyMC."""

import inspect
from collections.abc import Mapping
from typing import Any

import pymc as pm

from lqmix_pm.data.table import listing
from lqmix_pm.stack import with_nutpie_options

_OF_NUTS = ("target_accept", "max_treedepth", "nuts", "nuts_sampler_kwargs")


def checked_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Refuse what PyMC would drop or fail on, before any work is done."""
    parameters = inspect.signature(pm.sample).parameters.values()
    known = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
    known += [*_OF_NUTS, *(step.name for step in pm.step_methods.STEP_METHODS)]
    for name in given:
        if name not in known or name == "model":
            raise TypeError(
                f"sample() has no argument {name!r}. It passes on {listing(known, 99)}."
            )
    if not given.get("return_inferencedata", True):
        raise ValueError("sample() returns ArviZ data. For a trace, call pymc.sample on build().")
    given = {name: value for name, value in given.items() if value is not None}  # the default
    # We store both ourselves, the first for each unit.
    conversion = dict(given.get("idata_kwargs") or {})
    conversion = {k: v for k, v in conversion.items() if k not in ("log_likelihood", "log_prior")}
    rest = {name: value for name, value in given.items() if name != "idata_kwargs"}
    return rest | {"idata_kwargs": conversion} if conversion else rest


def with_defaults(
    given: dict[str, Any],
    model: pm.Model,
    stored: list[str],
    needed: list[str],
    nuts: Mapping[str, float],
) -> dict[str, Any]:
    """`stored` are the variables to keep unless others are asked for, and `needed` always are."""
    options = {"draws": 2000, "tune": 1000, "chains": 4, **given}
    if "step" not in options and not model.discrete_value_vars:
        options.setdefault("nuts_sampler", "nutpie")
    if options.get("nuts_sampler") == "nutpie":
        options = with_nutpie_options(options, nuts)
    options["var_names"] = list(dict.fromkeys([*options.get("var_names", stored), *needed]))
    return options
