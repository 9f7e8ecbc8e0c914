"""Panels whose tail effects are known, written without the package's own simulator."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .mixtures import DELTA, GAMMA, PI

FORMULA, LEVELS = "y ~ x + trt", (0.1, 0.5, 0.9)
QUIET = {"n_jobs": 1, "progressbar": False}
_GAP = {"far": 4.0, "close": 1.6}  # between two classes, in error standard deviations
_LOBE = 0.9


class TailDesign(NamedTuple):
    """`classes` is "TC", "TV", "TCTV", or "normal" for continuous unit effects.

    `pattern` is "constant", "spread" for a spread that grows with x, or "tail" for a treatment
    that stretches the upper half of the errors. The last judges trt, and the others x.
    For continuous effects, `apart` may name their law.
    """

    classes: str
    apart: str
    errors: str
    pattern: str
    twist: str = ""

    def __str__(self):
        return ", ".join(filter(None, self))

    @property
    def term(self):
        return "trt" if self.pattern == "tail" else "x"

    @property
    def model(self):
        components = {"random_tc": "~1", "G": 5 if self.classes == "normal" else 2}
        components |= {"G": 3} if self.twist == "G = 3" else {}
        states = {"random_tv": "~1", "m": 2}
        both = components | states | {"random_tc": "~z"}
        return {"group": "id", "time": "t"} | {"TV": states, "TCTV": both}.get(
            self.classes, components
        )

    def truth(self, qtl):
        error = quantile(self.errors, qtl)
        if self.pattern == "tail":
            return -0.5 + max(error, 0)
        return 1 + 0.4 * error * (self.pattern == "spread")


DESIGNS = [
    TailDesign("normal", "", "normal", "spread"),
    TailDesign("TC", "far", "normal", "constant"),
    TailDesign("TC", "far", "t3", "spread"),
    TailDesign("TC", "far", "bimodal", "tail"),
    TailDesign("TC", "close", "skewed", "spread"),
    TailDesign("TC", "close", "normal", "tail"),
    TailDesign("TV", "far", "skewed", "spread"),
    TailDesign("TV", "close", "normal", "spread"),
    TailDesign("TV", "close", "skewed", "tail"),
    TailDesign("TV", "close", "bimodal", "constant"),
    TailDesign("TCTV", "far", "normal", "tail"),
    TailDesign("TCTV", "close", "t3", "spread"),
    TailDesign("TC", "close", "normal", "spread", "AR 0.3"),
    TailDesign("TC", "close", "skewed", "spread", "AR 0.5"),
    TailDesign("TC", "close", "normal", "spread", "unequal"),
    TailDesign("TC", "far", "normal", "spread", "ties"),
    TailDesign("TC", "close", "normal", "spread", "lognormal x"),
    TailDesign("normal", "", "skewed", "spread", "G = 3"),
    TailDesign("TV", "close", "normal", "spread", "AR 0.5"),
]


def quantile(name, level):
    """Return a quantile of errors with median 0 and standard deviation 1."""
    if name == "bimodal":
        lobes = stats.norm([-_LOBE, _LOBE], np.sqrt(1 - _LOBE**2))
        grid = np.linspace(-4, 4, 8001)
        return np.interp(level, lobes.cdf(grid[:, None]).mean(axis=1), grid)
    law = {"normal": stats.norm(), "t3": stats.t(3), "skewed": stats.chi2(4)}[name]
    return (law.ppf(level) - law.median()) / law.std()


def simulate(design, rng, units=500, occasions=5, covariates=None):
    """Return a panel, with each row's true `component` and `state` and its unit's `effect`.

    `covariates` is a generator of their own, if they are to stay the same.
    """
    shape = (units, occasions)
    fixed = covariates or rng
    x, z = fixed.uniform(-1.5, 1.5, shape), fixed.normal(size=shape)
    if design.twist == "lognormal x":
        x = fixed.lognormal(size=shape)
    trt = fixed.integers(2, size=(units, 1)) + np.zeros(shape, int)
    component, state = np.zeros(shape, int), np.zeros(shape, int)
    if "TC" in design.classes:
        component += rng.choice(2, (units, 1), p=PI)
    if "TV" in design.classes:
        state[:, 0] = rng.choice(2, units, p=DELTA)
        for t in range(1, occasions):
            state[:, t] = rng.random(units) < GAMMA[state[:, t - 1], 1]
    if design.classes == "normal":
        effect = rng.normal(size=(units, 1)) + np.zeros(shape)
        if design.apart:
            effect = quantile(design.apart, stats.norm.cdf(effect))
    else:
        by_component = (component - 0.5) * z if design.classes == "TCTV" else component
        effect = _GAP[design.apart] * (by_component + state)

    rho = float(design.twist[3:]) if design.twist.startswith("AR") else 0.0
    score = rng.normal(size=shape)
    for t in range(1, occasions):
        score[:, t] = rho * score[:, t - 1] + np.sqrt(1 - rho**2) * score[:, t]
    error = quantile(design.errors, stats.norm.cdf(score))
    if design.pattern == "tail":
        error += trt * np.maximum(error, 0)
    if design.pattern == "spread":
        error *= 0.4 * x + (0.75 * (1 + component) if design.twist == "unequal" else 1)
    y = effect + x - 0.5 * trt + error
    if design.twist == "ties":
        y = np.round(2 * y) / 2

    unit, time = np.indices(shape)
    columns = {"id": unit, "t": time, "x": x, "z": z, "trt": trt, "y": y}
    columns |= {"component": component, "state": state, "effect": effect}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
