"""Clusters that one sensor alone shows. Among many sensors they barely change a distance, so the graph misses them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from trainer.fit.auto.features import EXTRAS, Features
from trainer.fit.auto.mixture import renumbered
from trainer.fit.auto.separation import DISTINCT, FLOOR, find_gaps, needed
from trainer.fit.auto.view import View

# Neighbours across the gap, against chance. With fewer, the graph saw this split and judged it not worth making.
UNSEEN = 0.3
# Among hundreds of features, some will show a gap by chance in a cluster of a dozen events.
LUCK = 8.0
# Later scores change sign with the timing of a wave, and so have gaps that mean nothing.
KINDS = [0, *range(-len(EXTRAS), 0)]


@dataclass(frozen=True)
class Split:
    events: Bools  # the smaller side
    sensor: int


def split_hidden(view: View, features: Features, labels: Ints, most: int) -> tuple[Ints, list[int]]:
    """Split clusters at clear gaps, and name the sensors that have them. `features` are of the events the view sees.

    With `most` clusters already, a split can only take the place of a pair of clusters that is in doubt.
    """
    sensors, split_off = list[int](), np.zeros(len(labels), dtype=bool)
    while labels.max() > 0 and len(sensors) < most and not features.few_levels.all():
        coarse = labels
        if labels.max() + 1 >= most:
            margin, first, second = view.weakest_pair(labels, apart_from=np.unique(labels[split_off]))
            if margin > DISTINCT:
                break
            coarse = renumbered(np.where(labels == second, first, labels))
        split = max(_splits(view, features, coarse), key=lambda split: int(split.events.sum()), default=None)
        if split is None:
            break
        labels = renumbered(np.where(split.events, coarse.max() + 1, coarse))
        split_off |= split.events
        sensors.append(split.sensor)
    return labels, sensors


def _splits(view: View, features: Features, labels: Ints) -> Iterator[Split]:
    measured = np.flatnonzero(~features.few_levels)
    columns = features.values[:, :, KINDS][:, measured].reshape(len(labels), -1)
    clusters = [labels == cluster for cluster in range(labels.max() + 1)]
    gaps = [find_gaps(columns[members]) for members in clusters]
    margins = np.array([gap.margins for gap in gaps])
    # A gap inside most clusters is something that varies on its own, such as the product being made.
    peculiar = 2 * ((margins > 0).sum(axis=0) - 1) < len(clusters) - 1
    for cluster, column in np.argwhere((margins > DISTINCT) & peculiar):
        values, threshold = columns[:, column], gaps[cluster].thresholds[column]
        sides = clusters[cluster] & (values > threshold), clusters[cluster] & (values <= threshold)
        small, large = sorted(sides, key=np.count_nonzero)
        if _is_clear(values, small, large, margins.size):
            across = large[view.graph.neighbours[small]].mean() / large[clusters[cluster]].mean()
            if across >= UNSEEN:
                yield Split(small, int(measured[column // len(KINDS)]))


def _is_clear(values: Floats, small: Bools, large: Bools, n_looked_at: int) -> bool:
    """Whether the small side is far from the large one, and holds most of all the events with such values."""
    center, variance = values[small].mean(), max(values[small].var(), FLOOR)
    # Judged by the wider side, since a tight core is also far from its own loose fringe.
    separation = abs(center - values[large].mean()) / np.sqrt(max(variance, values[large].var()))
    alike = np.square(values - center) <= 4 * variance
    luck = LUCK * np.log(n_looked_at) / (small.sum() + large.sum())
    return bool(separation > needed(small.sum(), large.sum()) + DISTINCT + luck and small[alike].mean() > 0.5)
