"""Which sensors differ between clusters, and which are copies of one another."""

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

from edge_agent.arrays import Floats, Ints
from trainer.fit.auto.features import Features
from trainer.fit.auto.mixture import memberships

FALSE_ALARM = 0.002  # the chance that any sensor of pure noise is taken to differ
COPY = 0.99  # the correlation from which two sensors are one measurement


class Contrast:
    """Likelihood-ratio tests of "this sensor's features have the same means in all clusters".

    They run on normal scores of ranks, so heavy tails and repeated levels do not inflate them.
    """

    def __init__(self, values: Floats) -> None:
        self.present = (~np.isnan(values[:, :, 0])).astype(np.float64)  # (N, S)
        ranks = rankdata(np.nan_to_num(values.round(9), nan=np.inf), axis=0)
        scores = ndtri(np.minimum(ranks / (self.present.sum(axis=0)[:, None] + 1), 1 - 1e-9))
        self.scores = (scores * self.present[:, :, None]).transpose(1, 0, 2)  # (S, N, F)

    def gains(self, labels: Ints) -> Floats:
        """Each sensor's gain in twice the log likelihood from having a mean for each cluster, less the penalty."""
        shares = memberships(labels)
        n_sensors, _, n_features = self.scores.shape
        counts = self.present.T @ shares  # (S, K)
        n, sums = counts.sum(axis=1), shares.T @ self.scores  # sums: (S, K, F)
        counted = self.scores[:, labels >= 0]
        moments = counted.transpose(0, 2, 1) @ counted + 1e-3 * len(labels) * np.eye(n_features)
        within = moments - (sums / np.maximum(counts, 1)[:, :, None]).transpose(0, 2, 1) @ sums
        total = sums.sum(axis=1, keepdims=True)
        overall = moments - total.transpose(0, 2, 1) @ total / np.maximum(n, 1)[:, None, None]
        ratio = np.linalg.slogdet(overall)[1] - np.linalg.slogdet(within)[1]
        bartlett = np.maximum(n - 1 - (n_features + shares.shape[1]) / 2, 0)
        penalty = chdtri(n_features * max(shares.shape[1] - 1, 1), FALSE_ALARM / n_sensors)
        return np.asarray(bartlett * ratio - penalty)


def likeness(features: Features) -> Floats:
    """How alike each two sensors are (S, S), from 0 to 1: the correlations of their features, by weight."""
    known = (~np.isnan(features.values[:, :, 0])).astype(np.float64)
    alike = np.zeros((known.shape[1], known.shape[1]))
    weights = features.weights / (np.linalg.norm(features.weights, axis=1, keepdims=True) + 1e-12)
    for column, weight in zip(np.nan_to_num(features.values).transpose(2, 0, 1), weights.T, strict=True):
        squares = (column**2).T @ known
        alike += np.outer(weight, weight) * np.abs(column.T @ column) / np.sqrt(squares * squares.T + 1e-12)
    # A few shared events prove nothing.
    sizes = known.sum(axis=0)
    return np.where(known.T @ known >= np.minimum.outer(sizes, sizes) / 2, alike, 0.0)


def originals(features: Features, alike: Floats) -> Ints:
    """One sensor from each family of copies, so that a quantity measured five times has one vote: the most complete."""
    kept: list[int] = []
    for sensor in np.argsort(np.isnan(features.values[:, :, 0]).sum(axis=0), kind="stable"):
        if not (alike[sensor, kept] >= COPY).any():
            kept.append(int(sensor))
    return np.sort(kept)


def most_typical(alike: Floats, sensors: Ints, most: int) -> Ints:
    """At most this many of the sensors, which between them are most like all the others."""
    if most >= len(sensors):
        return sensors
    chosen, covered = list[int](), np.zeros(len(alike))
    for _ in range(most):
        others = np.setdiff1d(sensors, chosen)
        chosen.append(int(others[np.maximum(alike[others], covered).sum(axis=1).round(9).argmax()]))
        covered = np.maximum(covered, alike[chosen[-1]])
    return np.sort(chosen)
