"""The latent probabilities as multinomial logits, and their M-step."""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats, Latent, Logits, Patterns
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import dot, softmax, solve

# EM never leaves a probability of exactly zero, so none is allowed to get there.
SMALLEST_PROBABILITY = 1e-12


@kernel
def probabilities(patterns: Floats, logits: Floats) -> Floats:
    """Map patterns (pattern, term) and logits (origin, class, term) to (pattern, origin, class)."""
    n_origins, n_classes, n_terms = logits.shape
    result = np.zeros((len(patterns), n_origins, n_classes))
    for p in range(len(patterns)):
        for origin in range(n_origins):
            row = result[p, origin]
            for c in range(n_classes):
                for k in range(n_terms):
                    row[c] += patterns[p, k] * logits[origin, c, k]
            softmax(row)
    return result


@kernel
def latent_probabilities(patterns: Patterns, logits: Logits) -> Latent:
    return Latent(
        probabilities(patterns.membership, logits.membership),
        probabilities(patterns.initial, logits.initial),
        probabilities(patterns.transition, logits.transition),
    )


@kernel
def pull_back_probabilities(
    patterns: Floats, current: Floats, gradient: Floats, on_logits: Floats
) -> None:
    """Add to `on_logits` what a `gradient` in the `current` probabilities means for the logits."""
    for p in range(len(patterns)):
        for origin in range(len(on_logits)):
            mean = dot(current[p, origin], gradient[p, origin])
            for c in range(on_logits.shape[1]):
                excess = current[p, origin, c] * (gradient[p, origin, c] - mean)
                for k in range(patterns.shape[1]):
                    on_logits[origin, c, k] += excess * patterns[p, k]


@kernel
def update_logits(patterns: Floats, logits: Floats, current: Floats, gradient: Floats) -> None:
    """Raise the expected log-likelihood in `logits`.

    The expected counts are the `current` probabilities times the likelihood's `gradient` in them.
    """
    counts = np.empty((len(patterns), logits.shape[1]))
    for origin in range(len(logits)):
        total = 0.0
        for p in range(len(patterns)):
            for c in range(logits.shape[1]):
                counts[p, c] = current[p, origin, c] * gradient[p, origin, c]
                total += counts[p, c]
        if not total > 1e-100:
            continue
        if patterns.shape[1] > 1:
            _newton_step(patterns, logits[origin : origin + 1], counts)
            continue
        for c in range(logits.shape[1]):
            logits[origin, c, 0] = math.log(max(counts[0, c] / total, SMALLEST_PROBABILITY))


@kernel
def _newton_step(patterns: Floats, logits: Floats, counts: Floats) -> None:
    """Take one damped Newton step, halved until it gains. Damping keeps separation finite."""
    _, n_classes, n_terms = logits.shape
    size = n_classes * n_terms
    fitted = probabilities(patterns, logits)
    curvature, move = np.zeros((size, size)), np.zeros((size, 1))
    for p in range(len(patterns)):
        total = 0.0
        for c in range(n_classes):
            total += counts[p, c]
        for c in range(n_classes):
            for k in range(n_terms):
                a, expected = c * n_terms + k, total * fitted[p, 0, c]
                move[a, 0] += (counts[p, c] - expected) * patterns[p, k]
                for d in range(n_classes):
                    spread = expected * ((c == d) - fitted[p, 0, d]) * patterns[p, k]
                    for j in range(n_terms):
                        curvature[a, d * n_terms + j] += spread * patterns[p, j]
    for a in range(size):
        curvature[a, a] += 1e-3
    if not solve(curvature, move):
        return
    before, length, taken = _expected_loglik(fitted, counts), 1.0, 0.0
    while taken != length:
        for a in range(size):
            logits[0, a // n_terms, a % n_terms] += (length - taken) * move[a, 0]
        taken = length
        if not _expected_loglik(probabilities(patterns, logits), counts) >= before:
            length = length / 2 if length > 1e-6 else 0.0


@kernel
def _expected_loglik(fitted: Floats, counts: Floats) -> float:
    total = 0.0
    for p in range(counts.shape[0]):
        for c in range(counts.shape[1]):
            if counts[p, c] > 0.0:
                total += counts[p, c] * math.log(fitted[p, 0, c])
    return total
