"""HOM: plain quantile regression, with a bootstrap that keeps each man's years together."""

import lqmix_pm as lq

fit = lq.lqr("lwage ~ educ + exper + union", lq.datasets.wages(), group="nr", qtl=0.25, seed=1)
print(fit.summary())
