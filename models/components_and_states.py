"""The paper's TCTV model: a permanent wage level, and a transitory one on top of it."""

import lqmix_pm as lq

fit = lq.lqmix(
    "lwage ~ educ + exper + union",
    lq.datasets.wages(),
    group="nr",
    time="year",
    random_tc="~1",
    G=2,
    random_tv="~1",
    m=2,
    qtl=0.25,
    errors="ald",  # the paper's estimator; leave it out for less bias in the tails
    seed=1,
)
print(fit.summary())
print(fit.viterbi().head())
