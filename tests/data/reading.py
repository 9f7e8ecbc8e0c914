"""Read a table into a panel, without fitting anything."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

import lqmix_pm as lq
from lqmix_pm.data.panel import read_panel
from lqmix_pm.data.specification import specify

STATES = {"random_tv": "~1", "m": 2}


def visits(units=30, occasions=6):
    """Return a balanced table in the panel's own order, so that rows and observations match."""
    rng, n = np.random.default_rng(7), units * occasions
    table = pd.DataFrame({"id": np.arange(n) // occasions, "t": np.arange(n) % occasions})
    table = table.assign(
        x=rng.normal(size=n),
        z=rng.normal(size=n),
        dose=rng.uniform(1, 9, n),
        k=rng.integers(4, size=n),
        arm=rng.choice(["a", "b", "o'c"], n),
        grade=pd.Categorical(rng.choice(["low", "mid", "top"], n), ["mid", "low", "top"], True),
    )
    state = (rng.random((units, occasions)) < 0.15).cumsum(axis=1).ravel() % 2
    return table.assign(y=9 + table["x"] + 4 * state + rng.laplace(size=n) / 3)


def read(formula, table, **options):
    blank = {"random_tc": None, "random_tv": None, "G": None, "m": None, "qtl": 0.5}
    return read_panel(specify(formula, **blank | {"group": "id", "time": "t"} | options), table)


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", lq.LQMixWarning)
        yield
