"""From clusters found on many sensors to the mixture on few that the gateway runs.

Shapes: N events, S sensors, F features and K clusters.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.model.parameters import Mixture
from trainer.fit.auto.features import Description
from trainer.fit.auto.mixture import DOF, Components, Table, expect, fit_to_clusters


@dataclass(frozen=True)
class Distilled:
    sensors: Ints
    components: Components
    labels: Ints  # (N,) as this mixture gives them

    def by_size(self) -> Ints:
        """The clusters, largest first, without any that these sensors cannot tell from the others at all."""
        sizes = np.bincount(self.labels[self.labels >= 0])
        return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]

    def mixture(self, description: Description) -> Mixture:
        """Largest cluster first, and in the units of the tamed features, which are what a model file computes."""
        recipes = [description.recipes[sensor] for sensor in self.sensors]
        mean, std = np.ravel([recipe.mean for recipe in recipes]), np.ravel([recipe.std for recipe in recipes])
        order, scaled = self.by_size(), replace(self.components, variances=self.components.variances * std**2)
        return Mixture(
            cluster_of=tuple(range(len(order))),
            weights=scaled.weights[order] / scaled.weights[order].sum(),
            means=mean + std * scaled.means[order],
            covariances=scaled.scale_matrices()[order],
            dof=DOF,
        )


def distil(values: Floats, shares: Floats, sensors: Ints, n_factors: int) -> Distilled:
    """Fit the mixture on these sensors of `values` (N, S, F) to the clusters `shares` (N, K)."""
    table = Table(values[:, sensors])
    components = fit_to_clusters(table, shares, n_factors)
    return Distilled(sensors, components, table.labels(expect(table, components)[0]))


def extend(values: Floats, sample: Ints, shares: Floats, n_factors: int) -> Floats:
    """The memberships of all events (N, K), from those of a sample."""
    if len(sample) == len(values):
        return shares
    extended = expect(Table(values), fit_to_clusters(Table(values[sample]), shares, n_factors))[0]
    extended[sample] = shares
    return extended
