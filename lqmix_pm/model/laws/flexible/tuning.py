"""The law's settings. The user tunes nothing: rules here choose them from the data."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.design.resolution import Ties, error_scale, exact_responses
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.arrays import error_design

LARGEST_RHO = 0.99
_FADED = 0.02  # the correlation that an error may keep over a unit's usual follow-up
_WIDEST_SHAPE = 40  # levels; those of a wider factor have too few rows each for a shape

# Each maps a key in a saved file to the attribute that holds it today.
SAVED_TUNING = {
    "kernels": "kernels",
    "serial": "serial",
    "scale": "scale",
    "floor": "floor",
    "usual_lag": "usual_lag",
    "precision": "precision",
    "spared": "spared",
    "rho_limit": "rho_limit",
    "is_capped": "is_capped",
    "units": "units",
    "smooth_df": "smooth_df",
    "widest_shape": "widest_shape",
}
SAVED_QUADRATURE = {"nodes_level": "level", "nodes_unsettled": "unsettled"}


class UnitsVerdict(StrEnum):
    """What BIC says of components with a remainder."""

    AS_ASKED = auto()
    NO_REMAINDER = auto()
    ONE_EFFECT = auto()


@dataclass(frozen=True)
class Tuning:
    """What stays fixed across starts and replicates. Lengths are (response,)."""

    kernels: int
    serial: bool
    scale: Floats  # about the errors' sd
    floor: Floats  # the least sd of a kernel
    usual_lag: float  # the time over which errors have the correlation rho
    precision: Floats | None = None  # of each shrunk group, once that has been learnt
    spared: float = 0.0  # the degrees of freedom that shrinkage takes off
    rho_limit: float = 1.0
    is_capped: bool = False  # whether rho lies at that limit
    units: str = UnitsVerdict.AS_ASKED
    smooth_df: Floats | None = None  # the effective degrees of freedom of each smooth's bends
    widest_shape: int | None = None  # a term with more columns only stretches the errors
    may_drop_remainder: bool = True
    kernels_alone: int | None = None  # for the components, should they drop their remainder
    may_be_serial: bool = False  # whether the data are left to decide on `serial`


class Constants(NamedTuple):
    """What the likelihood reads of the settings."""

    floor: Floats  # (response,)
    guard_width: Floats  # (response,)
    guard_share: float
    owner: Ints  # (column,) the response of each column of the spread
    usual_lag: float  # zero for independent errors
    rho_limit: float


def default_kernels(panel: Panel, has_effects: bool) -> int:
    """Return the number of kernels that the shortest response can bear.

    With too few, BIC takes a skewed error for one more component. But normal effects hide the
    errors' finer shape, so there a fourth kernel makes many maxima unless rows are many.
    """
    n_obs = np.bincount(panel.data.response).min()
    return 2 if n_obs < 200 else 3 if n_obs < (2_000 if has_effects else 750) else 4


def first_tuning(panel: Panel) -> Tuning:
    """Return the settings that need no fit. They are the same for every G and m."""
    spec, data, errors = panel.spec, panel.data, panel.errors
    assert errors is not None
    scale = np.array([error_scale(panel, k) for k in range(len(data.qtl))])
    floor = np.array([_floor(panel, k, size) for k, size in enumerate(scale)])
    kernels = spec.kernels or default_kernels(panel, bool(panel.coding.effects))
    tuning = Tuning(kernels, bool(spec.serial), scale, floor, usual_lag(errors.lags[errors.lag]))
    can_follow = errors.back.any() and (spec.m == 1 or len(data.qtl) == 1)
    may_be_serial = bool(can_follow and spec.serial is None and spec.time)
    may_be_serial &= not panel.coding.lagged_responses  # the two would explain the same thing
    return replace(
        tuning,
        rho_limit=rho_limit(panel, tuning.usual_lag),
        may_be_serial=may_be_serial,
        widest_shape=_WIDEST_SHAPE,
        kernels_alone=spec.kernels or default_kernels(panel, has_effects=False),
    )


def rho_limit(panel: Panel, lag: float) -> float:
    """The error is what fades within a unit's follow-up, and its own level takes all that lasts.

    That needs a level that can take any value. Without one, rho is only kept away from one.
    """
    clock, first = error_design(panel).clock, panel.chains.first
    spans = (clock[first[1:] - 1] - clock[first[:-1]]) / lag
    has_level = any(column.label == "Intercept" for column in panel.coding.effects)
    if not has_level or not (spans > 0).any():
        return LARGEST_RHO
    return min(LARGEST_RHO, _FADED ** (1 / max(float(np.median(spans[spans > 0])), 2)))


def usual_lag(lags: Floats) -> float:
    known = lags[np.isfinite(lags)]
    return float(np.quantile(known, 0.5, method="lower")) if len(known) else 1.0


def _floor(panel: Panel, response: int, scale: float) -> float:
    """Return a width under which a kernel would only be collapsing on a few values."""
    y = panel.data.y[panel.data.response == response]
    if panel.spec.step(response):  # no density can collapse, but a cell hides a narrow kernel
        assert panel.extras.interval is not None
        widths = np.ptp(panel.extras.interval[:, panel.data.response == response], axis=0)
        return float(
            np.clip(np.quantile(widths, 0.25, method="lower") / 4, 0.03 * scale, 0.3 * scale)
        )
    ties = Ties.of(exact_responses(panel, response))
    # At this width, a kernel on the commonest value is no taller than the body of the law.
    body = np.minimum(np.abs(y - np.median(y)), 10 * scale).mean()
    on_ties = 1.5 * (ties.shares.max() - 1 / ties.n_obs) * body
    # Many coefficients can fit many rows exactly; this is the noise that they put in a mean.
    on_fitted = scale * np.sqrt(max(len(panel.coding.places(response)) - 2, 0) / len(y))
    return max(float(np.clip(max(on_ties, on_fitted), 0.03 * scale, 0.5 * scale)), ties.step / 2)
