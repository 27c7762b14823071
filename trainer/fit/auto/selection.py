"""The fewest sensors from which the mixture still gives events their clusters.

Each sensor has a price. One is kept if it puts right more than that share of the events, judged on held-out events.
Shapes: N events, S sensors, F features and K clusters.
"""

import numpy as np

from edge_agent.arrays import Floats
from trainer.fit.auto.mixture import FACTORS, Table, distances, expect, fit_to_clusters, posterior
from trainer.fit.auto.separation import APART, DISTINCT

PRICE = 0.0025
FEWEST = 2  # so that one failed sensor does not silence the gateway
FOLDS = 3
SHORTLIST = 3  # sensors that look best by a quick estimate, and are then tried in full
PATIENCE = 2  # two sensors may tell together what neither tells alone


class Selector:
    def __init__(self, values: Floats, shares: Floats) -> None:
        """`values` (N, S, F) are the features, and `shares` (N, K) the clusters that they should give."""
        order = np.argsort(shares.argmax(axis=1), kind="stable")
        order = order[shares[order].any(axis=1)]
        self.values, self.shares = values[order], shares[order]
        sizes = self.shares.sum(axis=0)
        self.priors = sizes / sizes.sum()
        # Half of the weight goes equally to the clusters, so that a rare one is worth its sensor.
        self.weights = self.shares @ (0.5 / len(order) + 0.5 / (len(sizes) * sizes))
        self.folds = np.arange(len(order)) % FOLDS
        self.alone = np.array([self._terms([sensor], 0) for sensor in range(values.shape[1])])  # (S, 3, N, K)

    def skills(self) -> Floats:
        """The share of the doubt about an event's cluster that each sensor removes on its own; shape (S,)."""
        return np.asarray(np.clip(1 - self._quick_losses(self.alone) / self._loss(self.priors), 0, 1))

    def n_factors(self, sensors: list[int]) -> int:
        return min((0, FACTORS), key=lambda n_factors: self.loss(sensors, n_factors))

    def smallest_set(self, candidates: list[int], most: int) -> list[int]:
        """Add sensors while they pay, then drop those that later ones made needless."""
        n_factors = self.n_factors(candidates)
        fewest = min(FEWEST, most, len(candidates))
        chosen, costs = list[int](), list[float]()
        while len(chosen) < min(most, len(candidates)):
            loss, sensor = min(
                (self.loss([*chosen, sensor], n_factors), sensor)
                for sensor in self._shortlist(chosen, candidates, n_factors)
            )
            chosen.append(sensor)
            costs.append(loss + PRICE * len(chosen) if len(chosen) >= fewest else np.inf)
            if len(chosen) >= fewest and (loss < PRICE or len(costs) - np.argmin(costs) > PATIENCE):
                break
        chosen, cost = chosen[: np.argmin(costs) + 1], min(costs)
        for sensor in chosen[:-1]:
            rest = [other for other in chosen if other != sensor]
            if len(rest) >= fewest and (cheaper := self.loss(rest, n_factors) + PRICE * len(rest)) < cost:
                chosen, cost = rest, cheaper
        return sorted(self._with_witnesses(chosen, candidates, most))

    def loss(self, sensors: list[int], n_factors: int) -> float:
        """Roughly the share of held-out events that these sensors would put in the wrong cluster."""
        table = Table(self.values[:, sensors])
        probabilities = np.empty_like(self.shares)
        for fold in range(FOLDS):
            held_out = self.folds == fold
            components = fit_to_clusters(table, self.shares * ~held_out[:, None], n_factors)
            probabilities[held_out] = expect(table, components)[0][held_out]
        return float(self._loss(probabilities))

    def _with_witnesses(self, chosen: list[int], candidates: list[int], most: int) -> list[int]:
        """Where a sensor sets one cluster apart from all others, keep one such. Known only by the silence of the
        others' sensors, that cluster would claim every event in which nothing shows."""
        fitted = fit_to_clusters(Table(self.values), self.shares, 0)
        means, std = fitted.means, np.sqrt(fitted.variances)
        separation = 2 * np.abs(means[:, None] - means) / (std[:, None] + std)
        separation[np.diag_indices(len(means))] = np.inf
        for marks in separation.min(axis=1).reshape(len(means), *self.values.shape[1:]).max(axis=2):
            if len(chosen) < most and marks[chosen].max() < APART and marks[candidates].max() > APART + DISTINCT:
                chosen = [*chosen, candidates[marks[candidates].argmax()]]
        return chosen

    def _shortlist(self, chosen: list[int], candidates: list[int], n_factors: int) -> list[int]:
        others = [sensor for sensor in candidates if sensor not in chosen]
        so_far = self._terms(chosen, n_factors) if chosen else 0.0
        losses = self._quick_losses(self.alone[others] + so_far)
        return [others[index] for index in np.argsort(losses, kind="stable")[:SHORTLIST]]

    def _terms(self, sensors: list[int], n_factors: int) -> Floats:
        """The parts of the likelihood that add up over independent sensors; shape (3, N, K)."""
        table = Table(self.values[:, sensors])
        terms = distances(table, fit_to_clusters(table, self.shares, n_factors))
        return np.array(np.broadcast_arrays(*terms, table.dimensions))

    def _quick_losses(self, terms: Floats) -> Floats:
        return self._loss(posterior(self.priors, terms[:, 0], terms[:, 1], terms[:, 2]))

    def _loss(self, probabilities: Floats) -> Floats:
        """Half the Brier score: 1 for an event that is confidently wrong."""
        return np.asarray(np.square(probabilities - self.shares).sum(axis=-1) @ self.weights / 2)
