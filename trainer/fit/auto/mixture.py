"""A Student-t mixture, fitted by penalized EM.

Cluster k has its own means and its own variance for each feature, V_k. All clusters share a few factors L, along which
features move together, so the scale matrix is V_k^½ (I + L L') V_k^½. With no factors it is diagonal.

Shapes: N events, D features, K clusters and R factors. A NaN feature is left out of its event's likelihood. Labels run
from 0 to K - 1, and -1 marks an event with no features at all.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Floats, Ints

DOF = 5.0
FACTORS = 6
PRIOR_EVENTS = 3.0  # each cluster's variances are drawn to the pooled ones, as if by this many events
VARIANCE_FLOOR = 0.01  # of a feature's whole variance, so that a level that repeats exactly cannot decide alone
LEAST_OWN = 0.1  # however closely features move together, each keeps this share of its variance to itself
MOST_STEPS = 15
SETTLED = 2e-3  # the mean change in an event's memberships


@dataclass(frozen=True)
class Components:
    weights: Floats  # (K,)
    means: Floats  # (K, D)
    variances: Floats  # (K, D)
    factors: Floats  # (D, R)

    def scale_matrices(self) -> Floats:
        """(K, D, D), or their diagonals (K, D) if there are no factors."""
        if not self.factors.size:
            return self.variances
        std = np.sqrt(self.variances)
        return np.asarray(std[:, :, None] * std[:, None] * (np.eye(len(self.factors)) + self.factors @ self.factors.T))


class Table:
    """Features (N, ...) laid out so that each EM step is a few matrix products."""

    def __init__(self, values: Floats) -> None:
        flat = values.reshape(len(values), -1)
        gaps = np.isnan(flat)
        self.complete = not gaps.any()
        self.known = 1.0 - gaps
        self.values = np.where(gaps, 0.0, flat)
        self.squares = self.values**2
        self.dimensions = self.known.sum(axis=1, keepdims=True)

    def sum_known(self, columns: Floats) -> Floats:
        """For each event, the sum of the rows of `columns` (D, ...) that it has a feature for."""
        return np.asarray(columns.sum(axis=0, keepdims=True) if self.complete else self.known @ columns)

    def labels(self, shares: Floats) -> Ints:
        return np.where(self.dimensions[:, 0] > 0, shares.argmax(axis=1), -1)


def memberships(labels: Ints) -> Floats:
    """One row for each event (N, K): a single 1, or all 0 for the label -1."""
    return np.asarray(labels[:, None] == np.arange(labels.max() + 1), dtype=np.float64)


def renumbered(labels: Ints) -> Ints:
    """Number the clusters that have events from 0, in order of first appearance, and keep -1."""
    names, first = np.unique(labels[labels >= 0], return_index=True)
    numbers = np.full(labels.max() + 2, -1)
    numbers[names[np.argsort(first)]] = np.arange(len(names))
    return numbers[labels]


def refine(table: Table, labels: Ints, n_factors: int) -> Ints:
    """Run EM from these labels. It stops short of a step that would leave a cluster empty."""
    shares = memberships(labels)
    trust, components = np.ones_like(shares), None
    for _ in range(MOST_STEPS):
        previous = shares
        components = maximise(table, shares, trust, n_factors, components)
        shares, trust = expect(table, components)
        moved = table.labels(shares)
        if not np.bincount(moved[moved >= 0], minlength=shares.shape[1]).all():
            break
        labels = moved
        if np.abs(shares - previous).sum() < SETTLED * len(shares):
            break
    return renumbered(labels)


def fit_to_clusters(table: Table, shares: Floats, n_factors: int) -> Components:
    """The components of clusters whose members (N, K) are known. The second pass discounts outliers."""
    first = maximise(table, shares, np.ones_like(shares), n_factors)
    return maximise(table, shares, expect(table, first)[1], n_factors, first)


def maximise(table: Table, shares: Floats, trust: Floats, n_factors: int, last: Components | None = None) -> Components:
    """The M step. `shares` (N, K) are memberships, and `trust` (N, K) is the Student t's low weight on outliers."""
    weighted = (shares * trust).T
    if table.complete:
        mass, counts = weighted.sum(axis=1, keepdims=True), shares.sum(axis=0)[:, None]
    else:
        mass, counts = weighted @ table.known, shares.T @ table.known
    means = weighted @ table.values / (mass + 1e-9)
    scatter = np.maximum(weighted @ table.squares - mass * means**2, 0)
    pooled = scatter.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    # A cluster in which a sensor was never seen knows no more of it than that it is standardised.
    variances = np.where(counts > 0.5, (scatter + PRIOR_EVENTS * pooled) / (counts + PRIOR_EVENTS), 1) + VARIANCE_FLOOR
    sizes = shares.sum(axis=0) + 1e-9
    diagonal = Components(sizes / sizes.sum(), means, variances, np.empty((means.shape[1], 0)))
    if not n_factors:
        return diagonal
    nearest = shares.argmax(axis=1)
    residuals = (table.values - means[nearest]) * (variances**-0.5)[nearest] * table.known
    residuals *= np.sqrt(weighted.sum(axis=0))[:, None]
    factors, own = _factors(residuals, n_factors, last)
    return replace(diagonal, variances=own * variances, factors=factors)


def _factors(residuals: Floats, n_factors: int, last: Components | None) -> tuple[Floats, float]:
    """The leading directions of standardised residuals (N, D), by power steps from the last ones.

    Also gives the share of each feature's variance that they leave as its own.
    """
    n, dimensions = residuals.shape
    if last is None:
        basis, steps = residuals.T @ np.cos(np.outer(np.arange(n), 1 + np.arange(min(n_factors, dimensions // 3)))), 3
    else:
        basis, steps = last.factors, 1
    for _ in range(steps):
        basis = np.linalg.qr(residuals.T @ (residuals @ basis))[0]
    along = residuals @ basis
    strengths, turn = np.linalg.eigh(along.T @ along / n)
    # Independent features would show a direction this strong by chance (Marchenko and Pastur).
    chance = (1 + np.sqrt(dimensions / n)) ** 2
    shared = np.maximum(strengths - chance, 0).sum() / max(np.square(residuals).sum() / n, 1e-12)
    own = max(1 - float(shared), LEAST_OWN)
    return basis @ turn * np.sqrt(np.maximum(strengths / (chance * own) - 1, 1e-6)), own


def expect(table: Table, components: Components) -> tuple[Floats, Floats]:
    """The E step: memberships and trust, both (N, K)."""
    squared, log_determinants = distances(table, components)
    shares = posterior(components.weights, squared, log_determinants, table.dimensions)
    return shares * (table.dimensions > 0), (DOF + table.dimensions) / (DOF + squared)


def distances(table: Table, components: Components) -> tuple[Floats, Floats]:
    """Squared Mahalanobis distances over each event's known features, and the part of the log determinants that
    differs between clusters; both broadcast to (N, K)."""
    means, precisions = components.means, 1 / components.variances
    squared = table.squares @ precisions.T - table.values @ (2 * means * precisions).T
    squared += table.sum_known((means**2 * precisions).T)
    if components.factors.size:
        squared -= _explained_by_factors(table, components)
    return np.maximum(squared, 0), table.sum_known(np.log(components.variances).T)


def _explained_by_factors(table: Table, components: Components) -> Floats:
    """Woodbury's identity, which needs only an R by R inverse for each pattern of gaps."""
    factors = components.factors
    (dimensions, rank), n_clusters = factors.shape, len(components.weights)
    scaled = factors[:, None] * (components.variances.T**-0.5)[:, :, None]  # (D, K, R)
    centers = table.sum_known((scaled * components.means.T[:, :, None]).reshape(dimensions, -1))
    along = (table.values @ scaled.reshape(dimensions, -1) - centers).reshape(-1, n_clusters, rank)
    overlap = table.sum_known((factors[:, :, None] * factors[:, None]).reshape(dimensions, -1))
    inverse = np.linalg.inv(np.eye(rank) + overlap.reshape(-1, rank, rank))
    solved = (along.reshape(-1, rank) @ inverse[0]).reshape(along.shape) if table.complete else along @ inverse
    return np.asarray(np.einsum("nkr,nkr->nk", solved, along))


def posterior(weights: Floats, squared: Floats, log_determinants: Floats, dimensions: Floats) -> Floats:
    """The probability of each cluster (..., K)."""
    logs = np.log(weights) - (log_determinants + (DOF + dimensions) * np.log1p(squared / DOF)) / 2
    # The limit keeps out subnormal numbers, which are very slow to multiply.
    odds = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -60))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
