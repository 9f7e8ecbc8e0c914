"""The differences between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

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


def gradient_hook(op: "type[Op]") -> "type[Op]":
    """Let PyTensor 2 find an Op's `pullback`, which it calls `L_op`."""
    if major_version("pytensor") < 3:
        op.L_op = lambda self, *arguments: self.pullback(*arguments)
    return op


def with_low_rank_metric(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return `pymc.sample`'s keywords with nutpie's low-rank metric, unless they choose one."""
    import nutpie

    key = "nuts" if major_version("pymc") >= 6 else "nuts_sampler_kwargs"
    options, old = dict(given.get(key) or {}), "low_rank_modified_mass_matrix"
    if not {old, "adaptation", "transform_adapt"} & set(options):
        is_old = old in inspect.signature(nutpie.sample).parameters
        options |= {old: True} if is_old else {"adaptation": "low_rank"}
    return {**given, key: options}
