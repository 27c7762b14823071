"""Penalized EM for Gaussian mixtures with one shared diagonal covariance.

A whole grid of penalty strengths is fitted as one batch, so each step is two matrix products however many fits there
are. A fit leaves the batch when it has converged.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from trainer.fit.paper.penalties import Penalty
from trainer.fit.paper.sample import Sample, Totals

TOLERANCE = 1e-4
MAX_STEPS = 500
# Events are taken in pieces of about this many memberships, which keeps the work in cache and memory flat.
PIECE_VALUES = 1 << 17
# A smaller share changes no sum, but would underflow to the denormal numbers that processors are slow at.
LEAST_LOG_SHARE = -80.0


class Mixtures(NamedTuple):
    weights: Floats  # (G, K)
    means: Floats  # (G, K, S, C)
    variances: Floats  # (G, 1, S, C)

    def take(self, fits: Ints | Bools) -> "Mixtures":
        return Mixtures(self.weights[fits], self.means[fits], self.variances[fits])

    def clusters(self, chosen: Ints) -> "Mixtures":
        weights = self.weights[:, chosen]
        return Mixtures(weights / weights.sum(axis=1, keepdims=True), self.means[:, chosen], self.variances)

    def sensors(self, chosen: Ints) -> "Mixtures":
        return Mixtures(self.weights, self.means.take(chosen, axis=2), self.variances.take(chosen, axis=2))


def run_em(sample: Sample, start: Mixtures, penalty: Penalty, strengths: Floats) -> tuple[Mixtures, Bools]:
    """Fit one mixture for each of G strengths, all from one start. Also says which of them converged."""
    running = np.arange(len(strengths))
    fits = start.take(np.zeros_like(running))
    results, converged = fits.take(running), np.zeros(len(running), dtype=bool)
    for step in range(1, MAX_STEPS + 1):
        before, fits = fits, em_step(sample, fits, penalty, strengths)
        settled = _squared_change(before, fits) <= TOLERANCE**2
        if settled.any() or step == MAX_STEPS:
            for result, part in zip(results, fits, strict=True):
                result[running] = part
            converged[running] = settled
            running, fits, strengths = running[~settled], fits.take(~settled), strengths[~settled]
            if not len(running):
                break
    return results, converged


def em_step(sample: Sample, fits: Mixtures, penalty: Penalty, strengths: Floats) -> Mixtures:
    """The E-step, the means at the old variances, then the variances at the new means. None worsens the objective."""
    pieces = sample.pieces(_piece_size(fits))
    totals = reduce(add, (piece.totals(memberships(piece, fits)) for piece in pieces))
    return around_means(sample, totals, penalty.shrink(totals, fits.variances, strengths))


def around_means(sample: Sample, totals: Totals, means: Floats) -> Mixtures:
    """Complete these means with the weights and variances that suit them best."""
    explained = (means * (2 * totals.sums - totals.counts * means)).sum(axis=1, keepdims=True)
    variances = np.maximum((sample.squares - explained) / sample.seen, sample.variance_floor)
    return Mixtures(np.maximum(totals.sizes / len(sample), np.finfo(np.float64).tiny), means, variances)


def memberships(sample: Sample, fits: Mixtures) -> Floats:
    """The probability of each cluster for each event; (G, K, N)."""
    shares = log_odds(sample, fits)
    shares -= shares.max(axis=1, keepdims=True)
    np.exp(np.maximum(shares, LEAST_LOG_SHARE, out=shares), out=shares)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares


def log_odds(sample: Sample, fits: Mixtures) -> Floats:
    """Each event's log joint density with each cluster, less a term that all clusters share; (G, K, N)."""
    odds = sample.closeness(fits.means, fits.means / fits.variances)
    odds += np.log(fits.weights)[..., None]
    return odds


def assess(sample: Sample, fits: Mixtures) -> tuple[Floats, Ints]:
    """The observed-data log-likelihood of each fit (G,), and how many events each cluster wins (G, K)."""
    log_likelihood = _shared_log_likelihood(sample, fits.variances)
    wins = np.zeros_like(fits.weights, dtype=np.int64)
    for piece in sample.pieces(_piece_size(fits)):
        odds = log_odds(piece, fits)
        top = odds.max(axis=1, keepdims=True)
        log_likelihood += (top + np.log(np.exp(odds - top).sum(axis=1, keepdims=True))).sum(axis=(1, 2))
        wins += (odds.argmax(axis=1)[:, None] == np.arange(odds.shape[1])[:, None]).sum(axis=2)
    return log_likelihood, wins


def _shared_log_likelihood(sample: Sample, variances: Floats) -> Floats:
    """The term that `log_odds` leaves out, summed over events; (G,)."""
    terms = sample.squares / variances + sample.seen * np.log(2 * np.pi * variances)
    return np.asarray(-0.5 * np.sum(terms, axis=(1, 2, 3), where=sample.squares > 0))


def _piece_size(fits: Mixtures) -> int:
    return max(256, PIECE_VALUES // fits.weights.size)


def _squared_change(before: Mixtures, after: Mixtures) -> Floats:
    changes = [(new - old).reshape(len(new), -1) for old, new in zip(before, after, strict=True)]
    return np.asarray(np.square(np.concatenate(changes, axis=1)).sum(axis=1))
