"""The t law of an estimate's error over its bootstrap standard error."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.resampling.effective import EffectiveClusters
from lqmix_pm.results.estimate import Estimate


class Student(NamedTuple):
    """For each quantity, (estimate - truth) / se is `inflation` times a t variable."""

    df: Floats  # infinite for a posterior, whose draws show the whole law
    inflation: Floats

    @classmethod
    def of(cls, result: Estimate, draws: Floats) -> "Student":
        """Return the law of the quantities that have these draws."""
        shape, clusters = draws.shape[1:], result.clusters
        if clusters is None:
            return cls(np.full(shape, np.inf), np.ones(shape))
        effective = clusters.behind(draws.reshape(len(draws), -1), result.term_draws)
        return cls._on(clusters, effective.reshape(shape))

    @classmethod
    def overall(cls, result: Estimate) -> "Student":
        """Return the law of a quantity that rests on all rows alike."""
        if result.clusters is None:
            return cls(np.array(np.inf), np.array(1.0))
        return cls._on(result.clusters, np.array(result.clusters.overall))

    @classmethod
    def _on(cls, clusters: EffectiveClusters, effective: Floats) -> "Student":
        """If all of G clusters in H strata are effective, there are G - H degrees of freedom."""
        count, n_strata = clusters.n_clusters, clusters.n_strata
        df = np.maximum((effective - 1) * (count - n_strata) / (count - 1), 1)
        # Resampling G clusters gives (G - 1) / G of the variance.
        variance = effective / (effective - 1)
        if n_strata > 1:  # replicates within strata have made up for that, had all clusters counted
            variance *= (count - 1) / count
        return cls(df, np.sqrt(variance))

    def critical(self, z: Floats | float) -> Floats:
        """Return the multiple of `se` that is exceeded as rarely as a normal variable exceeds z."""
        is_normal = np.isinf(self.df)
        t = -stdtrit(np.where(is_normal, 1, self.df), ndtr(-z))
        return np.where(is_normal, z, self.inflation * t)

    def p(self, z: Floats) -> Floats:
        """Return the two-sided p-value of estimate / se."""
        return 2 * stdtr(self.df, -np.abs(z) / self.inflation)
