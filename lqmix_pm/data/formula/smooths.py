"""The columns of a penalised smooth, `s(x)`: a natural cubic spline, in order of roughness.

The first column is the straight line. The others are the basis of Demmler and Reinsch (1975): they
are orthogonal in the fitted rows, and the integral of the squared second derivative is a weighted
sum of their squared coefficients. So the penalty is one independent normal prior on each.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # it imports scipy.interpolate on first use

from lqmix_pm.data.arrays import Floats

_MOST_KNOTS = 20


class Smooth(NamedTuple):
    """One curve: `s(t)`, or its product with one column of other factors."""

    name: str
    call: str  # the `s(t)` in it
    positions: list[int]  # among its encoder's columns
    order: list[int]  # of each of those in the basis, where 0 is the line
    roughness: Floats  # of each, against that of the gentlest bend; zero for the line

    @property
    def penalised(self) -> list[int]:
        return [place for place, k in zip(self.positions, self.order, strict=True) if k]


def smooth_columns(x: Floats, state: dict[str, Any]) -> dict[int, Floats]:
    """Return the basis at `x`, learning it from them if `state` is blank."""
    if not state:
        state.update(_learnt(x))
    return dict(enumerate(_natural(state["knots"], state["heights"], x).T, 1))


def _natural(knots: Floats, heights: Floats, x: Floats) -> Floats:
    """Return (x, curve) for the splines through `heights`. Beyond the knots they run straight."""
    spline = scipy.interpolate.CubicSpline(knots, heights, bc_type="natural")
    inside = x.clip(knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (x - inside)[:, None]


def _learnt(x: Floats) -> dict[str, Floats]:
    distinct, counts = np.unique(x, return_counts=True)
    if len(distinct) < 3:
        raise ValueError("A smooth needs three different values. Enter the column as it is.")
    knots = np.quantile(distinct, np.linspace(0, 1, min(len(distinct), _MOST_KNOTS)))
    shares, each = counts / len(x), np.eye(len(knots))
    basis = _natural(knots, each, distinct)
    # A second derivative is linear between knots, so Simpson's rule integrates its square exactly.
    even = (knots - knots[0]) / np.ptp(knots)
    bends = scipy.interpolate.CubicSpline(even, each, bc_type="natural")(even, 2)
    pieces = ((1, bends[:-1]), (4, (bends[:-1] + bends[1:]) / 2), (1, bends[1:]))
    penalty = sum(weight * part.T * np.diff(even) @ part for weight, part in pieces)
    roughness, heights = scipy.linalg.eigh(penalty, basis.T * shares @ basis)
    heights = heights[:, 2:] * np.copysign(1, heights[0, 2:])
    # Lines cost nothing, so rounding can leave some of one in a bend.
    lines = np.column_stack([np.ones(len(knots)), even])
    root = np.sqrt(shares)[:, None]
    heights -= lines @ np.linalg.lstsq(root * basis @ lines, root * basis @ heights, rcond=None)[0]
    return {
        "knots": knots,
        "heights": np.column_stack([knots - x.mean(), heights]),
        "roughness": np.r_[0, np.abs(roughness[2:] / roughness[2]).clip(min=1)],
    }
