"""Learn what usual events look like, so that `edge_agent.model.novelty` can give honest p-values.

A fit flatters the events that it was made from, and new events ranked among those would all look strange. So each
reference event is judged as a newcomer: its residual is the one that FPCs fitted without it would leave, and its
surprises come from groups fitted without it.
"""

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.errors import InputError
from edge_agent.model.density import Density, whiten
from edge_agent.model.features import Projected, decompose
from edge_agent.model.gaps import usable as usable_windows
from edge_agent.model.novelty import surprises, traits
from edge_agent.model.parameters import Classifier, Mixture, Novelty, Projection

MAX_EVENTS = 20_000  # more would not change the thresholds
FOLDS = 20
DOF = 10.0
MAX_TAIL = 25
REFERENCE_EVENTS = (400, 2000)  # the least and the most that a large training set is thinned to
REFERENCE_VALUES = 50_000  # between those two, the table is kept to this size
RARE = 0.01  # the share of events at either extreme that may be glitches


def calibrate(projection: Projection, mixture: Mixture, windows: Floats, level: float, seed: int) -> Classifier:
    """Complete a fit with its novelty test. `windows` (n, S, P) are the training windows of the selected sensors."""
    if not 0 < level < 1:
        raise InputError(f"the novelty level must be between 0 and 1, not {level}; 0.01 flags 1% of usual events")
    rows = np.flatnonzero(usable_windows(windows).any(axis=1))
    if len(rows) < 2:
        raise InputError(f"novelty needs at least 2 events with a usable sensor, and there are {len(rows)}")
    events = decompose(projection, windows[np.random.default_rng(seed).permutation(rows)[:MAX_EVENTS]])
    by_component, _ = Density(mixture, projection.n_sensors).evaluate(events.features, events.usable)
    groups = np.unique(by_component.argmax(axis=1), return_inverse=True)[1]

    residual = _held_out_residual(events)
    floor = _residual_floor(residual, events.usable)
    described = traits(events.features, residual, floor)
    fenced = _fence(described, events.usable, groups)
    centers, whiteners = _fit_groups(fenced, events.usable, groups, groups.max() + 1)
    held_out = _cross_fit(described, fenced, events.usable, groups)
    reference = _thin(_borrow_missing(held_out, events.usable, groups))
    novelty = Novelty(
        level=level,
        residual_floor=floor,
        centers=centers,
        whiteners=whiteners,
        dof=DOF,
        reference=np.ceil(reference.T * 100) / 100,  # short in JSON; upwards, so that a tie never looks strange
        tail=min(MAX_TAIL, max(1, len(reference) // 3)),
    )
    return Classifier(projection=projection, mixture=mixture, novelty=novelty)


def _held_out_residual(events: Projected) -> Floats:
    """FPCs are a regression of the curves on their scores, and a regression's left-out residual is r / (1 - h)."""
    residual = events.residual.copy()
    for sensor, present in enumerate(events.usable.T):
        design = np.column_stack([np.ones(present.sum()), events.scores[present, sensor]])
        leverage = np.einsum("ij,ji->i", design, np.linalg.pinv(design, rcond=1e-10))
        residual[present, sensor] /= np.maximum(1 - leverage, 0.1)
    return residual


def _residual_floor(residual: Floats, usable: Bools) -> Floats:
    """Small beside a sensor's livelier windows, so that a flat window is far from them but not infinitely so."""
    columns = (column[present] for column, present in zip(residual.T, usable.T, strict=True))
    return np.array([max(0.05 * np.quantile(column, 0.9), 1e-4) if len(column) else 1.0 for column in columns])


def _fence(described: Floats, usable: Bools, groups: Ints) -> Floats:
    """Pull in values that lie far beyond all but the rarest, so that a glitch does not widen its group."""
    fenced = described.copy()
    for members in (groups >= 0, *(groups == group for group in np.unique(groups))):
        for sensor, present in enumerate(usable.T):
            values = fenced[members & present, sensor]
            if len(values) >= 10:
                rare = max(1, int(RARE * len(values)))
                low, high = np.sort(values, axis=0)[[rare, -1 - rare]]
                fenced[members & present, sensor] = values.clip(2 * low - high, 2 * high - low)
    return fenced


def _moments(described: Floats, usable: Bools) -> tuple[Floats, Floats, Floats]:
    """Each sensor's count (S, 1, 1), mean (S, T) and scatter matrix (S, T, T), over the events where it is usable."""
    weights = usable[..., None].astype(np.float64)
    count = weights.sum(axis=0)
    mean = (described * weights).sum(axis=0) / np.maximum(count, 1)
    offsets = ((described - mean) * weights).swapaxes(0, 1)
    return count[..., None], mean, offsets.swapaxes(1, 2) @ offsets


def _fit_groups(described: Floats, usable: Bools, groups: Ints, n_groups: int) -> tuple[Floats, Floats]:
    """Centres (G, S, T) and whiteners (G, S, T, T). A small group borrows its spread from the others."""
    prior, eye = described.shape[-1], np.eye(described.shape[-1])
    moments = [_moments(described[groups == group], usable[groups == group]) for group in range(n_groups)]
    counts, means, scatters = (np.stack(part) for part in zip(*moments, strict=True))
    count, mean, scatter = _moments(described, usable)
    overall = scatter / np.maximum(count - 1, 1) * eye

    spare = np.maximum(counts - 1, 0)
    pooled = scatters.sum(axis=0) / np.maximum(spare.sum(axis=0), 1)
    pooled = (spare.sum(axis=0) * pooled + prior * pooled * eye) / (spare.sum(axis=0) + prior)
    own = (scatters + prior * pooled) / (spare + prior) * (1 + 1 / np.maximum(counts, 1))
    # The ridge is for sensors with a few levels, which may not vary at all inside a group.
    covariances = np.where(counts > 0, own, overall) + 1e-3 * overall + 1e-10 * eye
    return np.where(counts[..., 0] > 0, means, mean), whiten(covariances)[0] * (count > 1)


def _cross_fit(described: Floats, fenced: Floats, usable: Bools, groups: Ints) -> Floats:
    """Each event's surprises (n, G, S), from groups that were fitted without it."""
    n_groups = groups.max() + 1
    folds = np.argsort(np.argsort(groups, kind="stable")) % FOLDS  # spreads each group over the folds
    held_out = np.empty((len(groups), n_groups, usable.shape[1]))
    for fold in np.unique(folds):
        rest = folds != fold
        fitted = _fit_groups(fenced[rest], usable[rest], groups[rest], n_groups)
        judged = surprises(described[~rest], *fitted, DOF)
        gone = ~np.isin(np.arange(n_groups), groups[rest])
        judged[:, gone] = judged.max(axis=1, keepdims=True)  # an event alone in its group has none to fit
        held_out[~rest] = judged
    return held_out


def _borrow_missing(held_out: Floats, usable: Bools, groups: Ints) -> Floats:
    """Give a missing sensor the surprises of an event of the same group that is about as strange otherwise."""
    own = held_out[np.arange(len(groups)), groups]
    order = np.lexsort(((own * usable).sum(axis=1) / usable.sum(axis=1), groups))
    held_out, usable, groups = held_out[order], usable[order], groups[order]
    for sensor, present in enumerate(usable.T):
        for group in np.unique(groups[~present]):
            takers = np.flatnonzero(~present & (groups == group))
            donors = np.flatnonzero(present & (groups == group))
            if len(donors):
                nearby = donors[np.searchsorted(donors, takers).clip(max=len(donors) - 1)]
                held_out[takers, :, sensor] = held_out[nearby, :, sensor]
            else:  # nothing is known, so assume a typical event
                held_out[takers, :, sensor] = np.median(own[order][present, sensor]) if present.any() else 0.0
    return held_out


def _thin(held_out: Floats) -> Floats:
    """Keep events at evenly spaced ranks of strangeness, which preserves its quantiles."""
    size = min(len(held_out), int(np.clip(REFERENCE_VALUES // held_out[0].size, *REFERENCE_EVENTS)))
    ranks = np.arange(1, size + 1) * (len(held_out) + 1) // (size + 1) - 1
    return held_out[np.argsort(held_out.sum(axis=2).min(axis=1), kind="stable")[ranks]]
