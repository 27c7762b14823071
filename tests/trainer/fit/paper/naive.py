"""The paper's formulas, written the slow and obvious way."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm


def log_joint(scores, weights, means, variances):
    """(N, K), for scores (N, S, C) with NaN where missing, means (K, S, C) and variances (S, C)."""
    densities = norm.logpdf(scores[:, None], means, np.sqrt(variances))
    return np.log(weights) + np.nansum(densities, axis=(2, 3))


def log_likelihood(scores, weights, means, variances):
    return logsumexp(log_joint(scores, weights, means, variances), axis=1).sum()


def penalty_value(name, means, strengths):
    sizes = {
        "individual": np.abs(means),
        "variable": np.abs(means).max(axis=0, keepdims=True),
        "group": np.linalg.norm(means, axis=2, keepdims=True),
    }[name]
    return np.sum(strengths[sizes > 0] * sizes[sizes > 0])
