"""Fit a model into a limit on sensors. The model is not refitted: leaving a sensor out marginalises it exactly."""

import numpy as np
from scipy.special import logsumexp

from edge_agent.arrays import Floats, Ints
from trainer.fit.paper.em import Mixtures, log_odds, memberships
from trainer.fit.paper.sample import Sample

MAX_EVENTS = 5000  # enough to rank sensors


def best_sensors(sample: Sample, mixture: Mixtures, candidates: Ints, limit: int) -> Ints:
    """Add one sensor at a time: that which brings the memberships closest to those of the whole model."""
    sample = sample.events(slice(None, None, -(-len(sample) // MAX_EVENTS)))
    target = memberships(sample, mixture)[0]
    evidence = {int(sensor): _evidence(sample, mixture, np.array([sensor])) for sensor in candidates}
    odds = np.log(mixture.weights[0])[:, None]
    for _ in range(limit):
        losses = {sensor: _cross_entropy(target, odds + part) for sensor, part in evidence.items()}
        odds = odds + evidence.pop(min(losses, key=losses.__getitem__))
    return np.setdiff1d(candidates, list(evidence))


def agreement(sample: Sample, mixture: Mixtures, sensors: Ints) -> float:
    """The share of events that keep their cluster when only these sensors are read."""
    part = sample.sensors(sensors)
    same = log_odds(part, mixture.sensors(sensors))[0].argmax(axis=0) == log_odds(sample, mixture)[0].argmax(axis=0)
    return float(np.mean(same if part.present is None else same & part.present.any(axis=1)))


def _evidence(sample: Sample, mixture: Mixtures, sensors: Ints) -> Floats:
    part = mixture.sensors(sensors)
    return np.asarray(sample.sensors(sensors).closeness(part.means, part.means / part.variances)[0])


def _cross_entropy(target: Floats, odds: Floats) -> float:
    # Rounded, so that a tie between copies of a sensor goes to the first of them in any units.
    return round(float(np.mean(logsumexp(odds, axis=0) - (target * odds).sum(axis=0))), 9)
