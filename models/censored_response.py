"""A censored response: pain scores stop at 0 and 100, so those mean "at most" and "at least"."""

import arviz as az
import numpy as np
import pymc as pm

import lqmix_pm as lq

data, q = lq.datasets.pain(), 0.5
y = data["meas"].to_numpy()[:, None]
X = np.column_stack([data["time"], data["trt"], data["time"] * data["trt"]])


def log_cdf(u, q):
    below = np.log(q) + (1 - q) * u
    return pm.math.switch(u < 0, below, pm.math.log(1 - (1 - q) * pm.math.exp(-q * abs(u))))


with pm.Model(coords={"term": ["time", "trt", "time:trt"], "state": [1, 2]}):
    beta = pm.Normal("beta", 0, 20, dims="term")
    low, gap = pm.Normal("low", 10, 20), pm.Gamma("gap", mu=50, sigma=20)
    alpha = pm.Deterministic("alpha", low + gap * np.array([0, 1]), dims="state")
    sigma = pm.HalfNormal("sigma", 20)
    delta = pm.Dirichlet("delta", np.ones(2), dims="state")
    gamma = pm.Dirichlet("gamma", np.ones((2, 2)))

    u = (y - (X @ beta)[:, None] - alpha) / sigma  # (observation, state)
    log_emission = pm.math.log(q * (1 - q) / sigma) - u * (q - (u < 0))
    log_emission = pm.math.switch(y <= 0, log_cdf(u, q), log_emission)
    log_emission = pm.math.switch(y >= 100, log_cdf(-u, 1 - q), log_emission)

    by_unit = lq.bayes.marginal_logp(
        log_emission[:, None, :],
        unit=data["id"],
        occasion=data["time"] - 1,
        delta=delta,
        gamma=gamma,
    )
    pm.Potential("likelihood", by_unit.sum())
    idata = pm.sample(500, chains=4, nuts_sampler="nutpie", random_seed=1)

print(az.summary(idata, var_names=["beta", "alpha", "sigma"]))
