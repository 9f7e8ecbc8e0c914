"""A small fit of each kind. As a program, it prints the log-likelihoods of the kinds given."""

import json
import sys
import warnings

import numpy as np

import lqmix_pm as lq
from tests.panels import KEYS, panel

TC, TV = {"random_tc": "~1", "G": 2}, {"random_tv": "~1", "m": 2}
ALD = {"errors": "ald"}
FLEXIBLE = {"errors": "flexible", "kernels": 2, "serial": False}
DISCRETE = FLEXIBLE | {"effects": "discrete"}
KINDS = {
    "HOM": ALD,
    "TC": ALD | TC,
    "TV": ALD | TV,
    "TCTV": ALD | TC | TV | {"random_tc": "~z"},
    "five states": ALD | TV | {"m": 5},
    "several responses": ALD | TV | {"formula": ["y ~ x", "I(y + z) ~ x"]},
    "latent covariates": ALD
    | TC
    | TV
    | {"random_tc": "~z", "membership": "~trt", "transition": "~x"},
    "dummies": ALD | TV | {"formula": "y ~ x + C(site)"},
    "drop-out under the ALD": ALD | TC | {"dropout": "~1"},
    "flexible": DISCRETE | TC | TV | {"random_tc": "~z"},
    "flexible, several responses": FLEXIBLE | TV | {"formula": ["y ~ x", "I(y + z) ~ x"]},
    "serial": DISCRETE | TC | {"serial": True},
    "normal effects": FLEXIBLE | {"random_tc": "~1 + x", "effects": "normal"},
    "censored": DISCRETE | TC | {"formula": "floored ~ x", "censored": (-1, None)},
    "remainder": FLEXIBLE | TC,
    "serial states, censored": FLEXIBLE
    | TV
    | {"serial": True, "formula": "floored ~ x", "censored": (-1, None)},
    "drop-out": DISCRETE | TC | {"dropout": "~1"},
}


def loglik(kind, units, **settings):
    """Fit, bootstrap and predict. The panel has gaps, and units that leave."""
    data = panel(units=units)
    data = data[(data["t"] != 3) | (data["id"] % 3 > 0)]
    data = data.assign(site=data["id"] % 25, floored=np.maximum(data["y"], -1))
    model = lq.LQMix(data=data, **{"formula": "y ~ x", **KEYS, **KINDS[kind]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lq.LQMixWarning)
        fit = model.fit(n_starts=1, R=2, seed=1, n_jobs=1, progressbar=False, **settings)
        fit.predict()
    return fit.loglik


if __name__ == "__main__":
    kinds, settings = json.loads(sys.argv[1])
    print(json.dumps({kind: loglik(kind, **settings) for kind in kinds}))
