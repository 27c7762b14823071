"""The events as one set of sensors shows them, and the ways in which they then fall into clusters."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Floats, Ints
from trainer.fit.auto.features import Features
from trainer.fit.auto.graph import Graph, squared_distances
from trainer.fit.auto.mixture import Table, memberships, refine, renumbered
from trainer.fit.auto.separation import SMALLEST_CLUSTER, margin

MOST_CLUSTERS = 12
RIVALS = 2  # a cluster is tested against this many of the nearest others


@dataclass(frozen=True)
class Partition:
    labels: Ints  # of the events that the view sees
    modularity: float
    n_started: int  # the clusters that EM started with, before any were joined
    n_factors: int

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1


def best_of(partitions: list[Partition]) -> Partition:
    return max(partitions, key=lambda partition: partition.modularity)


def most_clusters(n_events: int) -> int:
    """The top of the method's own range of counts."""
    return max(2, min(MOST_CLUSTERS, n_events // (2 * SMALLEST_CLUSTER)))


class View:
    def __init__(self, features: Features, most_clusters: int, seed: int) -> None:
        self.seen = np.asarray(~np.isnan(features.values[:, :, 0]).all(axis=1))
        values = features.values[self.seen]
        self.table = Table(values)
        self.points = _completed(values * features.weights).reshape(len(values), -1)
        self.graph = Graph(self.points, most_clusters)
        self.seed = seed
        self._starts: dict[int, Ints] = {}
        self._cuts: dict[tuple[int, int], Partition] = {}
        self._margins: dict[bytes, float] = {}

    def cut(self, n_clusters: int, n_factors: int) -> Partition:
        """The mixture with this many clusters, whether or not they stand apart."""
        if (n_clusters, n_factors) not in self._cuts:
            if n_clusters not in self._starts:
                self._starts[n_clusters] = self.graph.cut(n_clusters, np.random.default_rng([self.seed, n_clusters]))
            labels = refine(self.table, self._starts[n_clusters], n_factors)
            self._cuts[n_clusters, n_factors] = Partition(labels, self.graph.modularity(labels), n_clusters, n_factors)
        return self._cuts[n_clusters, n_factors]

    def merged(self, partition: Partition, least_margin: float = 0.0, fewest: int = 1) -> Partition:
        """Join clusters, the least distinct first, until all stand apart by `least_margin` or `fewest` are left."""
        labels = partition.labels
        while labels.max() >= fewest:
            weakest, first, second = self.weakest_pair(labels)
            if weakest > least_margin:
                break
            labels = renumbered(np.where(labels == second, first, labels))
        return self.relabelled(partition, labels)

    def reduced(self, partition: Partition, n_clusters: int) -> Partition:
        """Join clusters until this many are left, and let EM settle them."""
        if partition.n_clusters <= n_clusters:
            return partition
        labels = self.merged(partition, np.inf, n_clusters).labels
        return self.relabelled(partition, refine(self.table, labels, partition.n_factors))

    def relabelled(self, partition: Partition, labels: Ints) -> Partition:
        return replace(partition, labels=labels, modularity=self.graph.modularity(labels))

    def of_all_events(self, labels: Ints) -> Ints:
        """Add the label -1 for the events in which none of these sensors is usable."""
        everyone = np.full(len(self.seen), -1)
        everyone[self.seen] = labels
        return everyone

    def weakest_pair(self, labels: Ints, apart_from: Container[int] = ()) -> tuple[float, int, int]:
        """The smallest margin between two clusters of the events that are seen, and which two they are."""
        shares = memberships(labels)
        centers = shares.T @ self.points / shares.sum(axis=0)[:, None]
        links, spans = self.graph.links(labels), squared_distances(centers, centers)
        # Rivals share the most neighbours. Centers alone mislead when a drift stretches the clusters; they break ties.
        apart = 1e-6 * spans / (spans.max() + 1e-12) - (links + links.T)
        np.fill_diagonal(apart, np.inf)
        rivals = np.argsort(apart, axis=1)[:, : min(RIVALS, len(centers) - 1)]
        pairs = {(min(a, int(b)), max(a, int(b))) for a, nearest in enumerate(rivals) for b in nearest}
        free = [(a, b) for a, b in pairs if a not in apart_from and b not in apart_from]
        margins = [(self._margin(labels, a, b), apart[a, b], a, b) for a, b in free]
        weakest, _, first, second = min(margins, default=(np.inf, 0.0, 0, 0))
        return weakest, first, second

    def _margin(self, labels: Ints, first: int, second: int) -> float:
        a, b = labels == first, labels == second
        key = np.packbits([a, b]).tobytes()
        if key not in self._margins:
            self._margins[key] = margin(self.points[a], self.points[b])
        return self._margins[key]


def _completed(values: Floats) -> Floats:
    """Give each missing window (N, S, F) that of the most similar event. A mean would make a cluster of the gaps."""
    present = ~np.isnan(values[:, :, 0])
    if present.all():
        return values
    known, filled = present.astype(np.float64), np.nan_to_num(values)
    flat = filled.reshape(len(values), -1)
    squares = (filled**2).sum(axis=2) @ known.T
    shared = known @ known.T
    # One imagined sensor at the usual distance keeps events with little in common from seeming close.
    usual = 2 * (flat**2).sum() / known.sum()
    apart = (squares + squares.T - 2 * flat @ flat.T + usual) / (shared + 0.5)
    apart[shared == 0] = 1e9
    for sensor in np.flatnonzero(present.any(axis=0) & ~present.all(axis=0)):
        donors, needy = np.flatnonzero(present[:, sensor]), np.flatnonzero(~present[:, sensor])
        filled[needy, sensor] = filled[donors[apart[np.ix_(needy, donors)].argmin(axis=1)], sensor]
    return filled
