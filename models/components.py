"""The paper's TC model: men differ for good in their wage level and its growth."""

import lqmix_pm as lq

fit = lq.lqmix(
    "lwage ~ educ + exper + union",
    lq.datasets.wages(),
    group="nr",
    time="year",
    random_tc="~1 + exper",
    G=3,
    qtl=0.25,
    errors="ald",  # the paper's estimator; leave it out for less bias in the tails
    seed=1,
)
print(fit.summary())
print(fit.components().head())
