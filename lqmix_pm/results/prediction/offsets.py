"""A user's own term, on the rows of a prediction."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import Table, as_frame
from lqmix_pm.data.targets import Targets
from lqmix_pm.model.params import Params
from lqmix_pm.results.estimate import Estimate, OwnTerm, PosteriorEstimate


class OffsetByDraw:
    """Gives a quantity that sees only one draw's parameters that same draw's offset."""

    def __init__(self, own: OwnTerm, draws: Sequence[Params]) -> None:
        self._own, self._place = own, {each.coef.tobytes(): k for k, each in enumerate(draws)}

    def on(self, rows: pd.DataFrame) -> Callable[[Params], Floats]:
        values = self._own.on_rows(rows)
        return lambda params: values[self._place[params.coef.tobytes()]]


def target_offsets(
    result: Estimate, targets: Targets, given: ArrayLike | None, data: Table | None = None
) -> Floats | None:
    """Return (kept draw, observation of `targets`): the fit's own on its rows; and on the
    new rows of `data`, `given` or else what the user's function makes of them.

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
    elif given is None and data is not None and result.own_term is not None:
        by_row = np.hstack([known[:, targets.history], result.own_term.on_rows(as_frame(data))])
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
            f"{n_rows:,} new rows, or its draws there as (chain, draw, row), with none missing. "
            "Or let its function take the table, and pass that function to LQMix.posterior."
        )
    return np.broadcast_to(values, (count, n_rows))[result.kept]
