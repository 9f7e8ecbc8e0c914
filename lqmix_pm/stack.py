"""The differences between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr


def major_version(package: str) -> int:
    return int(version(package).partition(".")[0])


def inference_data(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Any:
    """Return the container that the installed ArviZ reads."""
    if major_version("arviz") >= 1:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    import warnings

    import arviz

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The group .* is not defined in the InferenceData scheme")
        return arviz.InferenceData(attrs=dict(attrs), **groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Return the groups of either container as plain datasets."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if not callable(getattr(idata, "groups", None)):
        raise TypeError(f"Expected the ArviZ data that sample() returns; got {type(idata).__name__}.")
    return {name: idata[name] for name in idata.groups()}
