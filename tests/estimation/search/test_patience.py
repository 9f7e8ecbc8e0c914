import pytest

import lqmix_pm as lq
from simulations.mixtures import Design, simulate
from simulations.seeds import generators

DESIGN = Design("TCTV", 300, "t3", 0.5, "close")


# The heights are those of the first release's search. Many starts agree on peaks 7 and 8 lower.
@pytest.mark.parametrize(("panel", "highest"), [(1, -1932.95), (6, -2057.36)])
def test_starts_that_agree_on_a_lower_peak_do_not_end_the_search(panel, highest):
    data = simulate(DESIGN, list(generators(DESIGN, panel + 1))[-1])
    model = lq.LQMix("y ~ x + trt", data, **DESIGN.model | {"G": 3, "m": 3})
    assert model.fit(seed=panel, se=False, progressbar=False).loglik > highest - 0.05
