"""The flexible law by the manual, and a unit's likelihood by enumeration over a dense grid."""

from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy import special, stats

from tests import oracle


def random_params(model, rng):
    params = model.fit(n_starts=1, max_iter=0, se=False, progressbar=False).params
    for name, variable in params.items():
        values = rng.normal(size=variable.shape) / (3 if "coef" in name or "shift" in name else 1)
        if name in ("pi", "delta", "gamma", "kernel_weight"):
            values = rng.dirichlet(np.full(variable.shape[-1], 2), variable.shape[:-1])
        elif name in ("kernel_sd", "component_spread", "state_spread", "zeta_sd", "sigma"):
            values = np.exp(values / 3)
        elif name == "rho":
            values = np.tanh(values / 2)
        elif name == "zeta_corr":
            values = np.corrcoef(rng.normal(size=(len(values), 6)))
        params[name] = variable.copy(data=values).where(variable.notnull())
    return params


def kernels(params, row, g, s, tuning):
    """Return the weights, means and sds of a row's errors."""

    def linear(name):
        return oracle.linear(params[name], row) if name in params else 0.0

    line, tilt = 1 + linear("sigma_coef"), linear("kernel_coef")
    stretch = (line + np.hypot(line, 0.2)) / (1 + np.hypot(1, 0.2))
    tilt = 0.7 * tilt / np.hypot(1, tilt)
    classes = (("component_spread", g), ("state_spread", s))
    spread = np.prod([float(params[name][k]) for name, k in classes if name in params])
    mean = stretch * params["kernel_mean"].values + linear("kernel_shift")
    sd = spread * stretch * params["kernel_sd"].values * (1 + tilt) / (1 - tilt)
    return params["kernel_weight"].values, spread * mean, np.hypot(sd, tuning.floor[0])


def emission(params, row, g, s, shift, tuning):
    """Return the density of `y`, or the probability of `low` to `high`, at each `shift`."""
    if tuning is None:
        mu = oracle.location(params, row)[g, s] + shift
        return stats.laplace.pdf(row["y"], mu, 2 * float(params["sigma"]))
    means = {name: params[f"{name}_mean"] for name in ("beta", "zeta", "alpha") if name in params}
    mu, (weight, mean, sd) = (
        oracle.location(means, row)[g, s] + shift,
        kernels(params, row, g, s, tuning),
    )
    width = max(tuning.scale[0], tuning.floor[0])
    if row.get("low", 0) < row.get("high", 0):
        low, high = (row[end] - mu for end in ("low", "high"))
        body = special.ndtr((high[:, None] - mean) / sd) - special.ndtr((low[:, None] - mean) / sd)
        guard = (np.arctan(high / width) - np.arctan(low / width)) / np.pi
    else:
        residual = row["y"] - mu
        body = np.exp(-0.5 * ((residual[:, None] - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        guard = width / np.pi / (width**2 + residual**2)
    return (1 - 1e-6) * body @ weight + 1e-6 * guard


def score_ends(params, row, g, s, shift, tuning):
    """Return the normal scores of the two ends of a row's interval, at each `shift`."""
    means = {name: params[f"{name}_mean"] for name in ("beta", "zeta", "alpha") if name in params}
    mu, (weight, mean, sd) = (
        oracle.location(means, row)[g, s] + shift,
        kernels(params, row, g, s, tuning),
    )
    is_interval = row.get("low", 0) < row.get("high", 0)
    ends = [row["low"], row["high"]] if is_interval else [row["y"]] * 2
    below = [special.ndtr(((end - mu)[:, None] - mean) / sd) @ weight for end in ends]
    return special.ndtri(5e-7 + (1 - 1e-6) * np.array(below))


def follows(ends, last, correlation):
    """Return the log of how much likelier these scores are, given the `last` ones."""
    is_wide = last[1] - last[0] > 1e-9
    mean, variance = last.mean(axis=0), 0.0
    if is_wide.any():
        half = np.hypot((last[1] - last[0]) / 2, 1e-3)
        mean, variance = stats.truncnorm.stats(mean - half, mean + half)
    law = stats.norm(correlation * mean, np.sqrt(1 - correlation**2 * (1 - variance)))
    given, alone = (
        np.where(ends[1] - ends[0] > 1e-6, np.diff(each.cdf(ends), axis=0)[0], each.pdf(ends[0]))
        for each in (law, stats.norm)
    )
    return np.log(given + 1e-300) - np.log(alone)


def grid(params, size):
    """Return dense points of the normal effects, by term, and their masses."""
    if "zeta_sd" not in params:
        return {}, np.ones(1)
    sd = params["zeta_sd"].values
    points = np.array(list(product(np.linspace(-7, 7, size), repeat=len(sd))))
    mass = np.exp(-0.5 * np.sum(points**2, axis=1))
    effects = points @ np.linalg.cholesky(np.asarray(params.get("zeta_corr", [[1.0]]))).T * sd
    return dict(zip(params["tc_term"].values, effects.T, strict=True)), mass / mass.sum()


def dropout_chance(params, row, g, s, effects):
    """Return the chance of what the row says happened next: `leaves` is 1, 0 or None."""
    if row.get("leaves") is None or "dropout" not in params:
        return 1.0
    known = {"Intercept": 1, "last y": row["y"], f"component {g + 1}": 1, f"state {s + 1}": 1}
    known = row | known | {f"unit's {term}": values for term, values in effects.items()}
    odds = sum(c * known.get(term, 0) for term, c in params["dropout"].to_series().items())
    return special.expit(odds if row["leaves"] else -odds)


def unit_loglik(params, rows, tuning, size=61):
    """Sum over components, grid points and every path of states from time 0."""
    pi, delta = (np.asarray(params.get(name, [1.0])) for name in ("pi", "delta"))
    gamma, (effects, mass) = np.asarray(params.get("gamma", [[1.0]])), grid(params, size)
    logs, ends = {}, {}
    for row, g, s in product(rows, range(len(pi)), range(len(delta))):
        shift = sum((values * row.get(term, 1) for term, values in effects.items()), 0 * mass)
        chance = emission(params, row, g, s, shift, tuning) * dropout_chance(
            params, row, g, s, effects
        )
        logs[row["t"], g, s] = np.log(chance)
        if "rho" in params:
            ends[row["t"], g, s] = score_ends(params, row, g, s, shift, tuning)

    @cache
    def tie(g, before, r, t, s):
        correlation = float(params["rho"]) ** ((t - before) / tuning.usual_lag)
        return follows(ends[t, g, s], ends[before, g, r], correlation)

    terms, length = [], rows[-1]["t"] + 1
    for g, path in product(range(len(pi)), product(range(len(delta)), repeat=length)):
        prior = pi[g] * delta[path[0]] * np.prod(gamma[path[:-1], path[1:]])
        terms.append(np.log(prior * mass) + sum(logs[r["t"], g, path[r["t"]]] for r in rows))
        for before, t in pairwise(row["t"] for row in rows) if ends else ():
            terms[-1] += tie(g, before, path[before], t, path[t])
    return special.logsumexp(terms)


def units_of(data):
    return [
        rows.sort_values("t").to_dict("records")
        for _, rows in data.dropna(subset="y").groupby("id")
    ]
