"""Three quantile regressions with fixed effects. Each returns slopes as (level, column)."""

import numpy as np
import pandas as pd

import lqmix_pm as lq


def _slopes(data, design, y, levels, more=""):
    names = [f"x{j}" for j in range(design.shape[1])]
    table = pd.DataFrame(design, columns=names).assign(y=np.asarray(y), id=data["id"].values)
    formula = f"y ~ {' + '.join(names)}{more}"
    fits = lq.lqr(formula, table, qtl=levels, se=False, n_jobs=1, progressbar=False)
    return fits.params["beta"].sel(fixed_term=names).values


def _least_squares(data, design, y):
    """Return the slopes within units, and each row's unit's level."""
    both = pd.DataFrame(np.column_stack([design, y]))
    means = both.groupby(data["id"].values).transform("mean").to_numpy()
    inside = both.to_numpy() - means
    slopes = np.linalg.lstsq(inside[:, :-1], inside[:, -1], rcond=None)[0]
    return slopes, means[:, -1] - means[:, :-1] @ slopes


def dummies(data, design, levels):
    return _slopes(data, design, data["y"], levels, " + C(id)")


def two_steps(data, design, levels):
    """Canay (2011) takes off the levels that least squares finds."""
    return _slopes(data, design, data["y"] - _least_squares(data, design, data["y"])[1], levels)


def moments(data, design, levels):
    """Machado and Santos Silva (2019) fit a location and a scale, each within units."""
    location, level = _least_squares(data, design, data["y"])
    residual = data["y"].to_numpy() - design @ location - level
    scale, size = _least_squares(data, design, np.abs(residual))
    return location + np.outer(np.quantile(residual / (design @ scale + size), levels), scale)
