"""Does a union job change the odds of moving between a low, unsteady wage and a steady one?"""

import lqmix_pm as lq

fit = lq.lqmix(
    "lwage ~ educ + exper + union",
    lq.datasets.wages(),
    group="nr",
    time="year",
    random_tv="~1",
    m=2,
    transition="~union",
    initial="~black",
    R=50,  # few, for speed
    seed=1,
)
print(fit.odds_ratios())
print(fit.probabilities_at({"union": [0, 1]}, of="transition"))
