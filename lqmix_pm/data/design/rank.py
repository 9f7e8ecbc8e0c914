"""Name the terms that make a design unidentified."""

import numpy as np
from scipy.linalg import lapack

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import listing

_TOLERANCE = 1e-9
_WIDE = 50


def triangular_factor(matrix: Floats) -> Floats:
    """Return R of the QR factorisation of (row, column), by blocks so as not to copy it whole."""
    if (width := matrix.shape[1]) > _WIDE and len(matrix) > 2 * width:
        matrix = _condensed(matrix)
    factor = np.zeros((width, width))
    for first in range(0, len(matrix) if width else 0, 2048):
        factor = lapack.dtpqrt(0, min(width, 32), factor, matrix[first : first + 2048])[0]
    return np.multiply(factor, np.copysign(1.0, factor.diagonal())[:, None], order="C")


def inverse_factor(factor: Floats) -> Floats:
    """Invert the `triangular_factor` of some independent columns."""
    return lapack.dtrtri(factor.T, lower=True)[0].T


def orthonormalising(matrix: Floats, n_rows: int) -> Floats:
    """Return M such that `matrix` @ M has orthogonal columns, each of squared length `n_rows`."""
    return inverse_factor(triangular_factor(matrix)) * np.sqrt(n_rows)


def _condensed(matrix: Floats) -> Floats:
    """Return a square matrix whose columns have the same inner products, if most are dummies.

    Columns that share no row are orthogonal already, and one pass takes them all out of another.
    """
    filled, apart = matrix.T != 0, []
    owner, unit = np.zeros(len(matrix), np.int64), np.zeros(len(matrix))
    short = np.zeros((len(filled),) * 2)
    for j in np.argsort(np.count_nonzero(filled, axis=1), kind="stable"):
        if len(rows := np.flatnonzero(filled[j])) and not unit[rows].any():
            short[j, j] = np.linalg.norm(matrix[rows, j])
            owner[rows], unit[rows] = j, matrix[rows, j] / short[j, j]
            apart.append(j)
    others = np.setdiff1d(np.arange(len(short)), apart)
    if len(others) > len(apart):
        return matrix
    rest = matrix.T[others]
    for j, column in zip(others, rest, strict=True):
        short[:, j] = np.bincount(owner, unit * column, len(short))
        column -= unit * short[owner, j]
    short[np.ix_(others, others)] = triangular_factor(rest.T)
    return short


def redundant_columns(matrix: Floats, candidates: list[int], rivals: list[int]) -> list[int]:
    """Return the last `candidates` that the other columns span, but only thanks to `rivals`."""
    factor = triangular_factor(matrix)
    order = [j for j in range(matrix.shape[1]) if j not in candidates] + candidates
    if _first_dependent(factor[:, [j for j in order if j not in rivals]]) is not None:
        return []
    redundant = []
    while (j := _first_dependent(factor[:, order])) is not None and order[j] in candidates:
        redundant.append(order.pop(j))
    return redundant


def _first_dependent(matrix: Floats) -> int | None:
    factor = triangular_factor(matrix)
    floor = np.maximum(_TOLERANCE * np.linalg.norm(factor[1:], axis=0), 1e-13 * np.abs(factor[0]))
    return next(iter(np.flatnonzero(np.diag(factor) <= floor).tolist()), None)


def require_full_rank(matrix: Floats, n_rows: int, labels: list[str], formula: str) -> None:
    """Check the columns of `matrix`, which may be a design of `n_rows` rows or its R factor."""
    factor = triangular_factor(matrix)
    if n_rows < len(labels):
        raise ValueError(
            f"{formula} has {len(labels)} terms, but only {n_rows} rows can be used. "
            "Take terms out, or add data."
        )
    squares = factor * factor
    length = np.sqrt(squares.sum(axis=0))
    # Beside an intercept, a covariate's distance from zero is no sign of collinearity.
    spread = np.sqrt(squares[1:].sum(axis=0)) if labels[0] == "Intercept" else length
    for j, label in enumerate(labels):
        if length[j] == 0:
            raise ValueError(
                f"The term {label!r} is zero in every row used, so it is collinear with the rest. "
                f"Take it out of {formula}, or merge the levels that never occur together."
            )
        if factor[j, j] <= max(_TOLERANCE * spread[j], 1e-13 * length[j]):
            share = np.linalg.solve(factor[:j, :j], factor[:j, j]) * length[:j] / length[j]
            partners = [labels[k] for k in np.flatnonzero(np.abs(share) > 1e-7)]
            advice = f"Take one of these terms out of {formula}."
            if label.startswith(("cr(", "cs(", "cc(")) and "constraints" not in label:
                advice = "This spline holds an intercept of its own: give it constraints='center'."
            raise ValueError(
                f"The term {label!r} is collinear with {listing(partners)}: it can be computed "
                f"from {'it' if len(partners) == 1 else 'them'} in every row used. {advice}"
            )
