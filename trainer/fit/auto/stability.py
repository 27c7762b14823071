"""How often each cluster comes back when the events are resampled and clustered afresh (Hennig's Jaccard measure)."""

from functools import partial

import numpy as np

from edge_agent.arrays import Floats
from trainer.fit.auto.features import Features
from trainer.fit.auto.hidden import split_hidden
from trainer.fit.auto.mixture import memberships
from trainer.fit.auto.search import Clustering
from trainer.fit.auto.view import View
from trainer.fit.outcome import FitSettings

RESAMPLES = 10
# Without replacement: an event drawn twice would be its own nearest neighbour.
SHARE = 0.7


def stability(features: Features, clustering: Clustering, settings: FitSettings) -> Floats:
    """Each cluster's mean overlap with the most similar cluster of each resample; shape (K,)."""
    if clustering.n_clusters == 1:
        return np.ones(1)
    resample = partial(_overlaps, features, clustering, settings.seed)
    overlaps = np.array(list(settings.mapper(resample, range(RESAMPLES), "stability")))
    return np.asarray(np.nansum(overlaps, axis=0) / np.maximum((~np.isnan(overlaps)).sum(axis=0), 1))


def _overlaps(features: Features, clustering: Clustering, seed: int, resample: int) -> Floats:
    """NaN for a cluster of which no event was drawn."""
    rng = np.random.default_rng([seed, 0, resample])
    labelled = np.flatnonzero(clustering.labels >= 0)
    events = np.sort(rng.choice(labelled, int(np.ceil(SHARE * len(labelled))), replace=False))
    drawn, recipe = features.of_events(events), clustering.partition
    view = View(drawn.of_sensors(clustering.viewed), recipe.n_started, int(rng.integers(2**31)))
    labels = view.reduced(view.cut(recipe.n_started, recipe.n_factors), recipe.n_clusters).labels
    if clustering.hidden:
        labels, _ = split_hidden(view, drawn, labels, clustering.n_clusters)
    old, new = memberships(clustering.labels)[events], memberships(labels)
    shared, sizes = old.T @ new, old.sum(axis=0)
    return np.where(sizes > 0, (shared / (sizes[:, None] + new.sum(axis=0) - shared)).max(axis=1), np.nan)
