"""Simulated panels with a known truth, written without the package's own simulator."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

SLOPES = {"x": 1.0, "trt": -0.5}
ZETA, PI = np.array([-2.0, 2.0]), np.array([0.6, 0.4])
ALPHA, DELTA = np.array([-2.0, 2.0]), np.array([0.6, 0.4])
GAMMA = np.array([[0.8, 0.2], [0.3, 0.7]])
ERRORS = ("ald", "normal", "t3", "skewed")
MODELS = {
    "TC": {"random_tc": "~1", "G": 2},
    "TV": {"random_tv": "~1", "m": 2},
    "TCTV": {"random_tc": "~z", "G": 2, "random_tv": "~1", "m": 2},
}


class Design(NamedTuple):
    """One cell of a study.

    `twist` is "gaussian" for normal unit effects, "spread" for a spread that grows with x, or
    "close" for classes 1.6 error standard deviations apart instead of 4.
    """

    kind: str
    units: int
    errors: str
    qtl: float
    twist: str = ""

    @property
    def model(self) -> dict:
        """The paper's estimator of the design."""
        classes = MODELS[self.kind] | ({"G": 3} if self.twist == "gaussian" else {})
        return {"group": "id", "time": "t", "qtl": self.qtl, "errors": "ald", **classes}


def errors(name, qtl, size, rng):
    """Draw errors with standard deviation 1 whose `qtl`-quantile is 0."""
    if name == "ald":
        draws = rng.exponential(size=size) / qtl - rng.exponential(size=size) / (1 - qtl)
        return draws / np.hypot(1 / qtl, 1 / (1 - qtl))
    law = {"normal": stats.norm(), "t3": stats.t(3), "skewed": stats.chi2(4)}[name]
    return (law.rvs(size, random_state=rng) - law.ppf(qtl)) / law.std()


def simulate(design, rng, occasions=5, dropout=True):
    """Return a panel in which a unit drops out more often after a high response."""
    shape = (design.units, occasions)
    x, z = rng.uniform(-1.5, 1.5, shape), rng.normal(size=shape)
    trt = np.repeat(rng.integers(2, size=(design.units, 1)), occasions, axis=1)
    mu = SLOPES["x"] * x + SLOPES["trt"] * trt
    apart = 0.4 if design.twist == "close" else 1.0
    if "TC" in design.kind:
        effect = rng.choice(apart * ZETA, design.units, p=PI)
        if design.twist == "gaussian":
            effect = rng.normal(size=design.units)
        mu += effect[:, None] * (z if design.kind == "TCTV" else 1)
    if "TV" in design.kind:
        state = rng.choice(2, design.units, p=DELTA)
        for t in range(occasions):
            mu[:, t] += apart * ALPHA[state]
            state = (rng.random(design.units) < GAMMA[state, 1]).astype(int)
    spread = 1 + 0.4 * x if design.twist == "spread" else 1
    y = mu + spread * errors(design.errors, design.qtl, shape, rng)

    leaves = rng.random(shape) < np.where(y > np.median(y), 0.15, 0.05) * dropout
    seen = (np.cumsum(leaves, axis=1) - leaves == 0).ravel()
    unit, time = np.indices(shape)
    columns = {"id": unit, "t": time, "x": x, "z": z, "trt": trt, "y": y}
    return pd.DataFrame({name: values.ravel()[seen] for name, values in columns.items()})


def large_panel(units, rng, occasions=10, terms=10):
    """Return a TCTV panel with three components, three states and `terms` terms, and its model."""
    shape = (units, occasions)
    state, alpha = rng.integers(3, size=units), np.empty(shape)
    for t in range(occasions):
        alpha[:, t] = 3.0 * state
        state = np.where(rng.random(units) < 0.75, state, rng.integers(3, size=units))
    columns = {f"x{k}": rng.normal(size=alpha.size) for k in range(1, terms)}
    slope = np.repeat(rng.choice([-1.5, 0.0, 1.5], units, p=[0.2, 0.5, 0.3]), occasions)
    y = alpha.ravel() + slope * columns["x1"] + errors("ald", 0.5, alpha.size, rng)
    for k in range(2, terms):
        y += columns[f"x{k}"] / k
    unit, time = np.indices(shape)
    table = pd.DataFrame({"id": unit.ravel(), "t": time.ravel(), "y": y, **columns})
    model = {"group": "id", "time": "t", "random_tc": "~x1", "G": 3, "random_tv": "~1", "m": 3}
    return "y ~ " + " + ".join(columns), table, model


def site_panel(dummies, units, rng):
    """Return a TCTV panel whose `y` has an effect for each site, and whose `plain` has none."""
    table = simulate(Design("TCTV", units, "normal", 0.5), rng, 10, dropout=False)
    site = table["id"] % (dummies + 1)
    return table.assign(site=site, plain=table["y"], y=table["y"] + rng.normal(size=units)[site])
