import numpy as np
import pytest
from scipy import integrate, stats

from lqmix_pm import ald


@pytest.mark.parametrize("q", [0.05, 0.5, 0.8])
def test_functions_agree_with_the_integrated_density(q):
    def integral(f, upper=np.inf):
        parts = ((-np.inf, 1.0), (1.0, upper))
        return sum(integrate.quad(lambda x: f(x) * ald.pdf(x, 1, 2, q), *ends)[0] for ends in parts)

    assert ald.cdf(1, 1, 2, q) == pytest.approx(q)
    assert ald.cdf(3, 1, 2, q) == pytest.approx(integral(lambda x: 1, 3))
    assert ald.variance(2, q) == pytest.approx(integral(np.square) - integral(lambda x: x) ** 2)
    assert ald.quantile(ald.cdf([-4, 7], 1, 2, q), 1, 2, q) == pytest.approx([-4, 7])
    assert stats.kstest(ald.random(1, 2, q, 5000, seed=0), ald.cdf, (1, 2, q)).pvalue > 0.001


@pytest.mark.parametrize("bad", [{"sigma": 0}, {"qtl": 1}, {"p": 2}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ald.quantile(**{"p": 0.5} | bad)
