"""A user's own term, on the rows of a prediction."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.targets import Targets
from lqmix_pm.results.estimate import Estimate, PosteriorEstimate


def target_offsets(result: Estimate, targets: Targets, given: ArrayLike | None) -> Floats | None:
    """Return (kept draw, observation of `targets`): the fit's own on its rows, and else `given`.

    It is NaN on a row of the fit's table that had no response, since the draws lack those.
    """
    if not isinstance(result, PosteriorEstimate) or not result.has_offset:
        if given is not None:
            raise ValueError("offset= is for draws from sample(offset=...), and these had none.")
        return None
    known = np.zeros((len(result.kept), 0))
    if result.panel is not None and result.offsets is not None:
        known = np.full((len(result.kept), len(result.panel.table)), np.nan)
        known[:, result.panel.row] = result.offsets[result.kept]
    if targets.history is None:
        by_row = known if given is None else _read(result, given, len(targets.index))
    else:
        by_row = np.hstack([known[:, targets.history], _read(result, given, len(targets.index))])
    return by_row[:, targets.panel.row]


def _read(result: PosteriorEstimate, given: ArrayLike | None, n_rows: int) -> Floats:
    count = len(next(iter(result.drawn.values())))
    if isinstance(given, xr.DataArray) and {"chain", "draw"} <= set(given.dims):
        given = given.transpose("chain", "draw", ...)
    values = np.asarray(np.nan if given is None else given, dtype=np.float64)
    values = values.reshape(-1, values.shape[-1]) if values.ndim == 3 else values
    if values.shape not in ((), (n_rows,), (count, n_rows)) or not np.isfinite(values).all():
        raise ValueError(
            f"These draws have an offset of your own. Give offset= its value on each of the "
            f"{n_rows:,} new rows, or its draws there as (chain, draw, row), with none missing."
        )
    return np.broadcast_to(values, (count, n_rows))[result.kept]
