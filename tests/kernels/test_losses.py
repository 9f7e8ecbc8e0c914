import numpy as np
import pytest

from lqmix_pm.data.arrays import Regression
from lqmix_pm.kernels.quantreg.losses import trial_loss


@pytest.mark.parametrize("band", [0.0, 0.7, np.inf])
@pytest.mark.parametrize("qtl", [[0.2], [0.2, 0.9]])
@pytest.mark.parametrize("n", [5, 128, 301])
def test_a_trial_has_the_loss_of_the_rows_written_out(n, qtl, band):
    rng, qtl = np.random.default_rng(n), np.array(qtl)
    y, design, response = (
        rng.normal(size=n),
        rng.normal(size=(3, n)),
        rng.integers(len(qtl), size=n),
    )
    data = Regression(y, design, 1, 1, response, qtl, 0, 0, np.zeros(0, np.int64))
    coef, before = rng.normal(size=6), rng.normal(size=(2, 3, n))
    weight = rng.random(before.shape) * (rng.random(before.shape) < 0.8)

    beta, zeta, alpha = coef[0], coef[1:3, None, None], coef[3:, None]
    after = y - beta * design[0] - zeta * design[1] - alpha * design[2]
    loss = (weight * after * (qtl[response] - (after < 0))).sum(axis=(0, 1))
    missed = (weight * np.abs(after))[(before * after < 0) & (np.abs(before) > band)].sum()

    expected = [*np.bincount(response, loss, len(qtl)), missed]
    np.testing.assert_allclose(trial_loss(data, weight, before, coef, band), expected, rtol=1e-12)
