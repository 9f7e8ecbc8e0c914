import pytest

from tests.panels import reference_case

PAIN = ["pain-hom", "pain-tc-intercept", "pain-tc-slope", "pain-tv", "pain-tctv", "pain-tctv-q75"]
OTHERS = ["cd4-tc", "cd4-tv-q25", "cd4-tctv", "wages-tv-q10", "wages-tctv"]


@pytest.mark.parametrize("name", PAIN + OTHERS)
def test_loglik_agrees_with_the_reference_solutions(name):
    case, model = reference_case(name)
    for solution in (case["r_default"], case["best_known"]):
        assert model.loglik(solution["params"]) == pytest.approx(solution["loglik"], abs=1e-6)


@pytest.mark.parametrize("name", PAIN)
@pytest.mark.slow
def test_every_seed_reaches_the_best_known_maximum_on_pain(name):
    case, model = reference_case(name)
    reached = [model.fit(se=False, seed=seed).loglik for seed in range(10)]
    assert min(reached) > case["best_known"]["loglik"] - 0.05


@pytest.mark.parametrize("name", OTHERS)
def test_default_search_reaches_the_best_known_maximum(name):
    # One seed here; benchmarks/search.py runs ten.
    case, model = reference_case(name)
    reached = model.fit(se=False, seed=0).loglik
    assert reached > max(case["best_known"]["loglik"] - 0.5, case["r_default"]["loglik"])
