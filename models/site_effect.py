"""A Gaussian effect for each site, beside the components. The data have simulated ALD errors."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import lqmix_pm as lq

rng = np.random.default_rng(1)
rows = pd.DataFrame(
    {"id": np.arange(600) // 4, "site": np.arange(600) // 60, "x": rng.normal(size=600)}
)
truth = {"beta": [1.0], "zeta": [-3, 3], "pi": [0.5, 0.5], "sigma": 0.3}
true_effect = rng.normal(0, 0.7, size=10)
data = lq.simulate("y ~ x", rows, truth, group="id", random_tc="~1", errors="ald", seed=1)
data["y"] += true_effect[data["site"]]


def site_effect(rows):
    site, sites = pd.factorize(rows["site"])
    pm.modelcontext(None).add_coord("site", sites)
    spread = pm.HalfNormal("site_sd", 1)
    return pm.ZeroSumNormal("site_effect", spread, dims="site")[site]


model = lq.LQMix("y ~ x", data, group="id", random_tc="~1", G=2, errors="ald")
idata = model.sample(offset=site_effect, seed=1, draws=500)
print(az.summary(idata, var_names=["beta", "zeta", "site_sd"]))
print(model.posterior(idata).contrast("x", shift=1, by="site"))
