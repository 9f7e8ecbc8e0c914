"""The paper's TV model: each man moves between a low and a high wage level over the years."""

import lqmix_pm as lq

fit = lq.lqmix(
    "lwage ~ educ + exper + union",
    lq.datasets.wages(),
    group="nr",
    time="year",
    random_tv="~1",
    m=2,
    qtl=0.25,
    errors="ald",  # the paper's estimator; leave it out for less bias in the tails
    seed=1,
)
print(fit.summary())
print(fit.long_run())
