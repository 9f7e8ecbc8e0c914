"""The model by brute force: every component and state path, straight from the definition."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax


def covariate(row, term):
    return np.prod([1.0 if name == "Intercept" else row[name] for name in str(term).split(":")])


def linear(coefficients, row):
    """Return the coefficients' last axis times the row's terms. Absent terms are NaN."""
    terms = coefficients[coefficients.dims[-1]].values
    return np.nan_to_num(coefficients.values) @ [covariate(row, term) for term in terms]


def probability(params, name, logit, row):
    if logit in params:
        return softmax(linear(params[logit], row), axis=-1)
    return params[name].values if name in params else np.ones((1, 1) if name == "gamma" else 1)


def location(params, row):
    """Return mu: (component, state)."""
    beta, zeta, alpha = (
        linear(params[n], row) if n in params else 0 for n in ("beta", "zeta", "alpha")
    )
    return beta + np.reshape(zeta, (-1, 1)) + np.reshape(alpha, (1, -1))


def log_density(params, row, qtl):
    total = np.zeros((params.sizes.get("component", 1), params.sizes.get("state", 1)))
    for response, q in qtl.items():
        own = params.sel(response=response) if "response" in params.dims else params
        if not np.isnan(row[response]):
            u = (row[response] - location(own, row)) / float(own["sigma"])
            total += np.log(q * (1 - q) / float(own["sigma"])) - u * (q - (u < 0))
    return total


def paths(params, rows, qtl, start=0):
    """Return the log joint probability of each (component, *states) of one unit's rows.

    The column `t` numbers the occasions, and the chain begins at `start`.
    """
    rows = rows.dropna(subset=list(qtl), how="all").sort_values("t").to_dict("records")
    pi = probability(params, "pi", "membership", rows[0])
    delta = probability(params, "delta", "initial", rows[0])
    emissions = {row["t"] - start: log_density(params, row, qtl) for row in rows}
    moves = [
        probability(params, "gamma", "transition", next(row for row in rows if row["t"] >= t))
        for t in range(start + 1, rows[-1]["t"] + 1)
    ]
    joint = {}
    with np.errstate(divide="ignore"):
        for g, *path in product(range(len(pi)), *[range(len(delta))] * (len(moves) + 1)):
            value = np.log(pi[g]) + np.log(delta[path[0]])
            value += sum(np.log(gamma[path[k], path[k + 1]]) for k, gamma in enumerate(moves))
            joint[g, *path] = value + sum(density[g, path[t]] for t, density in emissions.items())
    return pd.Series(joint)


def loglik(params, data, qtl, weights=None, from_entry=False):
    values, factors = [], []
    for _, rows in data.groupby("id"):
        values.append(logsumexp(paths(params, rows, qtl, rows["t"].min() * from_entry)))
        factors.append(rows[weights].iloc[0] if weights else 1.0)
    return np.dot(values, factors) / np.mean(factors)


def posterior(params, rows, qtl):
    joint = paths(params, rows, qtl)
    return np.exp(joint - logsumexp(joint))
