import numpy as np
import pytest

import lqmix_pm as lq
from simulations.incomplete import Leaving, Recorded
from simulations.tails import FORMULA, TailDesign, simulate
from tests.panels import KEYS

QUIET = {"seed": 1, "se": False, "progressbar": False}
NORMAL = KEYS | {"random_tc": "~1", "effects": "normal"}
DISCRETE = {"effects": "discrete"}
GAUSSIAN = {"kernels": 1, "sigma": "~1", "serial": False}
CENSORED = Recorded("TC", "normal", "spread", -0.25)
BY_COMPONENT = Leaving("component", "flexible")


def continuous(units=150, occasions=5, errors="normal", pattern="spread", seed=0):
    design = TailDesign("normal", "", errors, pattern)
    return simulate(design, np.random.default_rng(seed), units, occasions)


def with_slopes(units=120):
    data, rng = continuous(units, pattern="constant"), np.random.default_rng(1)
    own = rng.normal(size=(units, 2))[data["id"]]
    slopes = (0.3 * data["effect"] + 0.5 * own[:, 0]) * data["x"] + 0.6 * own[:, 1] * data["z"]
    return data.assign(y=data["y"] + slopes)


@pytest.fixture(scope="session")
def normal():
    return lq.lqmix(FORMULA, continuous(), **NORMAL, **QUIET | {"se": True, "R": 12}, qtl=0.9)


@pytest.fixture(scope="session")
def censored():
    data, how = CENSORED.simulate(np.random.default_rng(0), 300)
    options = CENSORED.model | DISCRETE | how | QUIET | {"se": True, "R": 10, "n_starts": 2}
    return data, lq.lqmix(FORMULA, data, **options, qtl=0.5)


@pytest.fixture(scope="session")
def leaving():
    data = BY_COMPONENT.simulate(np.random.default_rng(0), 400)
    options = BY_COMPONENT.model | DISCRETE | QUIET | {"se": True, "R": 12, "n_starts": 3}
    return data, lq.lqmix(data=data.query("seen"), **options, dropout="~1")
