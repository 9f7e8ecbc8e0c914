"""TC: men differ in their wage level and its growth, and keep those differences."""

import lqmix_pm as lq

fit = lq.lqmix(
    "lwage ~ educ + exper + union",
    lq.datasets.wages(),
    group="nr",
    time="year",
    random_tc="~1 + exper",
    G=3,
    qtl=0.25,
    seed=1,
)
print(fit.summary())
print(fit.components().head())
