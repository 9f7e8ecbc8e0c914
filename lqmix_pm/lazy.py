"""xarray, imported on first use: it is slow to import, and a fit needs it only to label output."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["xr"]


class _Xarray:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("xarray"), name)


if TYPE_CHECKING:
    import xarray as xr
else:
    xr = _Xarray()
