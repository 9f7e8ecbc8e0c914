import numpy as np
import pytest

import lqmix_pm as lq
from lqmix_pm.estimation.two_stage import borrowing
from simulations.tails import FORMULA, LEVELS, TailDesign, simulate

STATES = TailDesign("TV", "close", "normal", "spread")
SERIAL = TailDesign("TC", "far", "skewed", "spread", "AR 0.5")
DISCRETE = {"errors": "flexible", "effects": "discrete"}


def draw(design, units=300, seed=0):
    return simulate(design, np.random.default_rng(seed), units)


def flexible(design, data=None, formula=FORMULA, **options):
    settings = {"qtl": 0.9, "se": False, "seed": 1, "progressbar": False}
    data = draw(design) if data is None else data
    return lq.lqmix(formula, data, **design.model | DISCRETE | settings | options)


@pytest.fixture(scope="session")
def fits():
    return flexible(SERIAL, qtl=LEVELS, se=True, R=20)


@pytest.fixture
def unborrowed(monkeypatch):
    """Leave stage 2 as its regression gives it."""
    monkeypatch.setattr(borrowing, "_ROWS", 0)
