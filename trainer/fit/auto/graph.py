"""The graph that joins each event to its nearest neighbours. Cutting it where it is thin gives EM its starts."""

import numpy as np
from scipy.linalg import eigh

from edge_agent.arrays import Floats, Ints
from trainer.fit.auto.mixture import renumbered

NEIGHBOURS = 10
FAR_WEIGHT = 0.05  # faint links between all events, so that of several islands the nearest are joined first
RESOLUTION = 0.5  # at the usual 1, modularity gains from halving any large cluster
ONE_WAY = 0.1  # in the modularity, the strength of a link that is not returned
RESTARTS = 8
LLOYD_STEPS = 30


class Graph:
    def __init__(self, points: Floats, most_clusters: int) -> None:
        """`points` (N, D) holds no NaN."""
        n = len(points)
        squared = squared_distances(points, points)
        typical = squared.mean() + 1e-12
        np.fill_diagonal(squared, np.inf)
        count = max(1, min(NEIGHBOURS, n // 5))
        # Rounded, equal distances stay equal after a change of units.
        self.neighbours = np.argpartition(squared.astype(np.float32), count - 1, axis=1)[:, :count].copy()
        links = np.reciprocal(1 + squared / (0.25 * typical), out=squared)
        links *= links
        links *= FAR_WEIGHT * count * n / (links.sum() + 1e-12)
        events = np.arange(n)[:, None]
        links[events, self.neighbours] += 0.5
        links[self.neighbours, events] += 0.5
        # A small cluster has to reach outside itself for neighbours, but they do not reach back.
        returned = (self.neighbours[self.neighbours] == events[:, :, None]).any(axis=2)
        self.strengths = np.where(returned, 1.0, ONE_WAY)
        scale = links.sum(axis=1) ** -0.5
        links *= scale
        links *= scale[:, None]
        self.embedding = _leading_eigenvectors(links, most_clusters)

    def cut(self, n_clusters: int, rng: np.random.Generator) -> Ints:
        """Spectral clustering, as Ng, Jordan and Weiss have it."""
        if n_clusters == 1:
            return np.zeros(len(self.embedding), dtype=np.int64)
        leading = self.embedding[:, :n_clusters]
        return k_means(leading / (np.linalg.norm(leading, axis=1, keepdims=True) + 1e-12), n_clusters, rng)

    def links(self, labels: Ints) -> Floats:
        """The share of all links that run from each cluster to each other; shape (K, K)."""
        count = labels.max() + 1
        pairs = labels[:, None] * count + labels[self.neighbours]
        totals = np.bincount(pairs.ravel(), self.strengths.ravel(), minlength=count**2)
        return np.asarray(totals.reshape(count, count) / totals.sum())

    def modularity(self, labels: Ints) -> float:
        """How much more than by chance neighbours share a cluster; 0 for one cluster."""
        links = self.links(labels)
        volumes = (links.sum(axis=0) + links.sum(axis=1)) / 2
        return float(np.trace(links) - 1 + RESOLUTION * (1 - volumes @ volumes))


def _leading_eigenvectors(matrix: Floats, count: int) -> Floats:
    try:
        vectors = eigh(matrix, subset_by_index=[max(0, len(matrix) - count), len(matrix) - 1], check_finite=False)[1]
    except np.linalg.LinAlgError:  # the fast routine gives up on the equal eigenvalues that identical events cause
        vectors = np.linalg.eigh(matrix)[1][:, -count:]
    return np.array(vectors[:, ::-1])


def squared_distances(a: Floats, b: Floats) -> Floats:
    squared = a @ b.T
    squared *= -2
    squared += (a**2).sum(axis=1)[:, None]
    squared += (b**2).sum(axis=1)
    return np.maximum(squared, 0, out=squared)


def k_means(points: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """The best of several runs from k-means++ seeds. They run as one batch, as each alone is too small to be fast."""
    centers = _seeds(points, n_clusters, rng)
    labels = np.full((RESTARTS, len(points)), -1)
    for _ in range(LLOYD_STEPS):
        costs = (centers**2).sum(axis=2)[:, :, None] - 2 * centers @ points.T
        previous, labels = labels, costs.argmin(axis=1)
        if (labels == previous).all():
            break
        members = (labels[:, None] == np.arange(n_clusters)[:, None]).astype(np.float64)
        centers = members @ points / np.maximum(members.sum(axis=2, keepdims=True), 1)
    return renumbered(labels[costs.min(axis=1).sum(axis=1).argmin()])


def _seeds(points: Floats, n_clusters: int, rng: np.random.Generator) -> Floats:
    seeds = [points[rng.integers(len(points), size=RESTARTS)]]
    nearest = squared_distances(seeds[0], points)
    for _ in range(1, n_clusters):
        running = nearest.cumsum(axis=1)
        seeds.append(points[(running >= rng.random((RESTARTS, 1)) * running[:, -1:]).argmax(axis=1)])
        nearest = np.minimum(nearest, squared_distances(seeds[-1], points))
    return np.stack(seeds, axis=1)
