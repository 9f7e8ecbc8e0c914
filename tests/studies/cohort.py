"""One small cohort with every column that a study's models read, and those models."""

import numpy as np
import pandas as pd

from tests.panels import KEYS

QUIET = {"seed": 1, "se": False, "progressbar": False}
GAUSSIAN = {"kernels": 1, "sigma": "~1", "serial": False}
NORMAL = {"random_tc": "~1", "effects": "normal"}
STATES = {"random_tv": "~1", "m": 2}
HAZARD = {"time": "when", "followed_until": "end", "dropped": "fate", "ended": ["alive"]}
SCHOOLS = {"cluster": "school", "random_cluster": "~1"}

MODELS = {
    "within": NORMAL | {"formula": "y ~ x + trt + t", "within": True},
    "lag": NORMAL | {"formula": "y ~ lag(y) + x + trt"},
    "third level": NORMAL | SCHOOLS,
    "third level with a slope and components": SCHOOLS
    | {"random_cluster": "~1 + x", "random_tc": "~1", "G": 2, "effects": "discrete"},
    "third level with states": SCHOOLS | STATES,
    "smooth": NORMAL | {"formula": "y ~ s(when, by=trt) + x"},
    "rates": STATES
    | {"time": "when", "transition": "~trt", "serial": True, "censored": (-2, None)},
    "hazard": NORMAL | HAZARD | {"dropout": "~trt", "serial": True, "censored": (-2, None)},
    "hazard with rates": STATES | HAZARD,
}


def options_of(name):
    return KEYS | {"formula": "y ~ x + trt", "kernels": 2, "serial": False} | MODELS[name]


def cohort(units=60, seed=0):
    rng, shape = np.random.default_rng(seed), (units, 6)
    unit, t = np.indices(shape)
    when = (t + rng.uniform(0, 0.9, shape)) * (t > 0)
    state = (np.cumsum(rng.random(shape) < 0.2, axis=1) + unit // 2) % 2
    x, level = rng.normal(size=shape), rng.normal(size=(units, 1))
    school = rng.normal(size=units)[unit // 6]
    y = school + 0.5 * level + 3 * state + x + np.sin(when) + 0.5 * rng.normal(size=shape)
    end = np.minimum(2 + rng.exponential(5, (units, 1)), 6) + 0 * t
    fate = np.where(end < 6, np.where(unit % 3, "dead", "moved"), "alive")
    columns = {"id": unit, "t": t, "when": when, "x": x, "y": y.clip(-2), "end": end, "fate": fate}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table = table.assign(trt=table["id"] % 2, school=table["id"] // 6)
    return table.query("when <= end").reset_index(drop=True)
