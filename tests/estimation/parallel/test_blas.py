import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import lqmix_pm as lq
from lqmix_pm.estimation.parallel.blas import one_blas_thread


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blocks_that_overlap_leave_the_users_setting():
    with threadpool_limits(2):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before


def test_the_number_of_blas_threads_changes_no_flexible_fit():
    def fitted(count):
        with threadpool_limits(count):
            return lq.lqmix(
                "lwage ~ educ + exper + union + married",
                lq.datasets.wages(),
                group="nr",
                time="year",
                random_tc="~1",
                G=3,
                errors="flexible",
                effects="discrete",
                n_starts=2,
                R=4,
                seed=0,
            )

    one, two = fitted(1), fitted(2)
    assert one.loglik == two.loglik
    np.testing.assert_array_equal(one.cov(), two.cov())
