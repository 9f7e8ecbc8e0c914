"""The differences between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, TypeAlias

import xarray as xr

if TYPE_CHECKING:
    from arviz import InferenceData
    from pytensor.graph.op import Op

ArviZData: TypeAlias = "xr.DataTree | InferenceData"


def major_version(package: str) -> int:
    return int(version(package).partition(".")[0])


def inference_data(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, object]) -> ArviZData:
    """Return the container that the installed ArviZ reads."""
    if major_version("arviz") >= 1:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    import arviz

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The group .* is not defined in the InferenceData scheme")
        return arviz.InferenceData(attrs=dict(attrs), **groups)


def groups_of(idata: ArviZData) -> dict[str, xr.Dataset]:
    """Return the groups of either container as plain datasets."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if not callable(getattr(idata, "groups", None)):
        raise TypeError(
            f"Expected the ArviZ data that sample() returns; got {type(idata).__name__}."
        )
    return {name: idata[name] for name in idata.groups()}


def power_sensitivity(idata: ArviZData, part: str) -> xr.Dataset:
    """Return ArviZ's power-scaling sensitivity to the "prior" or to the "likelihood"."""
    import arviz

    if major_version("arviz") >= 1:
        return arviz.psense(idata, group=part)
    return arviz.psens(idata, component=part)


def gradient_hook(op: type[Op]) -> type[Op]:
    """Let PyTensor 2 find an Op's `pullback`, which it calls `L_op`."""
    if major_version("pytensor") < 3:
        op.L_op = lambda self, *arguments: self.pullback(*arguments)
    return op


def with_nutpie_options(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return `pymc.sample`'s keywords, with nutpie's own under the name that this PyMC reads.

    Intercepts and slopes are strongly correlated, so the default metric is of low rank.
    """
    import nutpie

    given, old = dict(given), "low_rank_modified_mass_matrix"
    options = {**(given.pop("nuts", None) or {}), **(given.pop("nuts_sampler_kwargs", None) or {})}
    options |= {
        name: given.pop(name) for name in ("target_accept", "max_treedepth") if name in given
    }
    options = {**defaults, **options}
    if "max_treedepth" in options:
        options["maxdepth"] = options.pop("max_treedepth")
    if not {old, "adaptation", "transform_adapt"} & set(options):
        is_old = old in inspect.signature(nutpie.sample).parameters
        options |= {old: True} if is_old else {"adaptation": "low_rank"}
    if "target_accept" in options:
        given["target_accept"] = options.pop("target_accept")
    return {**given, nutpie_keyword(): options}


def nutpie_keyword() -> str:
    return "nuts" if major_version("pymc") >= 6 else "nuts_sampler_kwargs"
