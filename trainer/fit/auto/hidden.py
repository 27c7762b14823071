"""Clusters that show in one sensor alone. Among many sensors they barely change a distance, so the graph misses them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from trainer.fit.auto.features import EXTRAS, Features
from trainer.fit.auto.mixture import renumbered
from trainer.fit.auto.separation import DISTINCT, FLOOR, SMALLEST_CLUSTER, find_gaps, needed
from trainer.fit.auto.view import View

# Neighbours across the gap, against chance. With fewer, the graph saw this split and judged it not worth making.
UNSEEN = 0.3


@dataclass(frozen=True)
class Split:
    events: Bools  # the smaller side
    sensor: int


def split_hidden(view: View, features: Features, labels: Ints, most: int) -> tuple[Ints, list[int]]:
    """Split clusters at clear gaps, and name the sensors that have them. `features` are of the events the view sees.

    With `most` clusters already, a split takes the place of the least distinct pair, if that pair is in doubt.
    """
    sensors: list[int] = []
    for _ in range(most if labels.max() > 0 else 0):
        split = max(_splits(view, features, labels), key=lambda split: int(split.events.sum()), default=None)
        if split is None:
            break
        finer = np.where(split.events, labels.max() + 1, labels)
        if labels.max() + 1 >= most:
            margin, first, second = view.weakest_pair(labels)
            if margin > DISTINCT:
                break
            finer = np.where(finer == second, first, finer)
        labels = renumbered(finer)
        sensors.append(split.sensor)
    return labels, sensors


def _splits(view: View, features: Features, labels: Ints) -> Iterator[Split]:
    # Later scores change sign with the timing of a wave, and so have gaps that mean nothing.
    kinds = [0, *range(-len(EXTRAS), 0)]
    measured = np.flatnonzero(~features.few_levels)
    if not len(measured):
        return
    columns = features.values[:, measured][:, :, kinds].reshape(len(labels), -1)
    clusters = [labels == cluster for cluster in range(labels.max() + 1)]
    gaps = [find_gaps(columns[members]) for members in clusters]
    margins = np.array([gap.margins for gap in gaps])
    for cluster, column in np.argwhere(margins > DISTINCT):
        # A gap inside most clusters is something that varies on its own, such as the product being made.
        if (np.delete(margins[:, column], cluster) > 0).mean() >= 0.5:
            continue
        values, threshold = columns[:, column], gaps[cluster].thresholds[column]
        sides = clusters[cluster] & (values > threshold), clusters[cluster] & (values <= threshold)
        small, large = sorted(sides, key=np.count_nonzero)
        across = large[view.graph.neighbours[small]].mean() / large[clusters[cluster]].mean()
        if across >= UNSEEN and _is_clear(values[small], values[large]) and not _is_glitch(values, small, labels):
            yield Split(small, int(measured[column // len(kinds)]))


def _is_clear(small: Floats, large: Floats) -> bool:
    """Judged by the wider side, since a tight core is also far from its own loose fringe."""
    separation = abs(small.mean() - large.mean()) / np.sqrt(max(small.var(), large.var(), FLOOR))
    return bool(len(small) >= SMALLEST_CLUSTER and separation > needed(len(small), len(large)) + 2 * DISTINCT)


def _is_glitch(values: Floats, small: Bools, labels: Ints) -> bool:
    """Whether most other clusters also have a few such values, too few to have made a gap there."""
    alike = np.abs(values - values[small].mean()) <= 3 * np.sqrt(max(values[small].var(), FLOOR))
    shares = np.bincount(labels, alike) / np.bincount(labels)
    own = labels[small][0]
    others = np.delete(shares, own)
    return bool(((others > shares[own] / 4) & (others < 0.5)).mean() >= 0.5)
