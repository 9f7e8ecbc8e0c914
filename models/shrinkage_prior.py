"""A horseshoe prior, when few of many covariates matter. The data have simulated ALD errors."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import lqmix_pm as lq

names = [f"x{k}" for k in range(12)]
formula = "y ~ " + " + ".join(names)
rows = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 12)), columns=names)
rows["id"] = rows.index // 5
truth = {"beta": [1.0, -1.0] + [0.0] * 10, "zeta": [-2, 2], "pi": [0.5, 0.5], "sigma": 0.5}
data = lq.simulate(formula, rows, truth, group="id", random_tc="~1", errors="ald", seed=1)


def horseshoe(shape):
    overall = pm.HalfStudentT("overall", nu=3, sigma=0.1)
    local = pm.HalfStudentT("local", nu=3, sigma=1, dims="fixed_term")
    return overall * local * pm.Normal("standard", dims="fixed_term")


model = lq.LQMix(formula, data, group="id", random_tc="~1", G=2, errors="ald")
idata = model.sample({"beta": horseshoe}, seed=1, draws=500, target_accept=0.95)
print(az.summary(idata, var_names=["beta", "overall"]))
