"""The forward-backward pass against logarithms in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from lqmix_pm.data.arrays import Chains, Latent
from lqmix_pm.kernels.hmm.checked import checked_forward_backward
from lqmix_pm.kernels.hmm.forward_backward import forward_backward

LENGTHS = {
    "few long": lambda rng: rng.integers(20, 90, 2),
    "equal": lambda rng: np.full(21, rng.integers(1, 18)),
    "uneven": lambda rng: rng.integers(1, 20, 45),
    "short and long": lambda rng: rng.permutation([*rng.integers(2, 6, 12), 255, 256]),
}


def random_case(rng, lengths, G, m):
    first, n = np.r_[0, lengths.cumsum()], len(lengths)
    n_patterns = rng.choice([1, 3])
    link = rng.choice(4, first[-1], p=[0.05, 0.85, 0.05, 0.05])
    patterns = rng.integers(n_patterns, size=4), *rng.integers(n_patterns, size=(2, n))
    sizes = (G, 1), (m, 1), (m, m)
    latent = Latent(*(rng.dirichlet(np.full(k, 0.5), (n_patterns, rows)) for k, rows in sizes))
    if m == 1:
        latent = latent._replace(delta=latent.delta.round(), gamma=latent.gamma.round())
    log_emission = -rng.exponential(rng.choice([1, 30]), (G, m, first[-1]))
    weight = rng.choice([0.0, 1.0, 2.5], n, p=[0.1, 0.6, 0.3])
    return log_emission, Chains(first, link, np.arange(4), *patterns), latent, weight


def logliks(log_emission, chains, latent):
    pairs = zip(chains.link_pattern, chains.link_moves, strict=True)
    links, result = [np.linalg.matrix_power(latent.gamma[p], k) for p, k in pairs], []
    for unit in range(len(chains.first) - 1):
        pi = latent.pi[chains.membership_pattern[unit], 0]
        forward = np.log(np.outer(pi, latent.delta[chains.initial_pattern[unit], 0]))
        for i in range(*chains.first[unit : unit + 2]):
            with np.errstate(divide="ignore"):
                paths = forward[:, :, None] + np.log(links[chains.link[i]])
            forward = np.logaddexp.reduce(paths, axis=1) + log_emission[:, :, i]
        result.append(logsumexp(forward))
    return np.array(result)


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("m", range(1, 6))
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), G=st.integers(1, 3))
def test_values_and_gradients_hold_for_series_of_any_length(lengths, m, seed, G):
    rng = np.random.default_rng(seed)
    log_emission, chains, latent, weight = random_case(rng, LENGTHS[lengths](rng), G, m)
    loglik, smoothed, *gradient = checked_forward_backward(log_emission, *latent, weight, *chains)
    apart, in_place = np.empty_like(log_emission), log_emission.copy()
    forward_backward(log_emission, chains, latent, weight, apart)
    forward_backward(in_place, chains, latent, weight, in_place)
    np.testing.assert_array_equal(in_place, apart)
    expected = logliks(log_emission, chains, latent) * (weight != 0)
    np.testing.assert_allclose(loglik, expected, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(smoothed.sum((0, 1)), weight.repeat(np.diff(chains.first)))

    values = [log_emission, *latent]
    for place, slope in enumerate([smoothed, *gradient]):
        way = rng.normal(size=slope.shape) * (values[place] if place else 1)

        def height(step, place=place, way=way):
            moved = [part + step * way if k == place else part for k, part in enumerate(values)]
            return weight @ logliks(moved[0], chains, Latent(*moved[1:]))

        difference = (height(1e-5) - height(-1e-5)) / 2e-5
        assert np.vdot(slope, way) == pytest.approx(difference, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("wild", [-np.inf, np.nan, np.inf])
def test_an_impossible_unit_leaves_its_neighbours_alone(lengths, wild):
    rng = np.random.default_rng(0)
    log_emission, chains, latent, weight = random_case(rng, LENGTHS[lengths](rng), 2, 3)
    weight[:2], sound, spoilt = 1.0, np.empty_like(log_emission), np.empty_like(log_emission)
    expected = forward_backward(log_emission, chains, latent, weight, sound)[0]
    log_emission[:, :, 0], expected[0], sound[:, :, : chains.first[1]] = wild, -np.inf, 0.0
    loglik, gradient = forward_backward(log_emission, chains, latent, weight, spoilt)
    np.testing.assert_array_equal(loglik, expected)
    np.testing.assert_array_equal(spoilt, sound)
    assert all(np.isfinite(part).all() for part in gradient)
