"""Windows to the features that are clustered: a few FPC scores, roughness and spread for each sensor, all tamed.

Shapes: N events, S sensors that vary, P points, C components and F = C + 2 features.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from edge_agent.model.gaps import fill_gaps
from edge_agent.model.parameters import Extra, Projection
from trainer.fit.auto.cleaning import has_few_levels, limit_leverage, remove_spikes, resolution
from trainer.fit.fpca import Decomposition, fit_fpca

COMPONENTS = 3  # roughly level, slope and bend
EXTRAS: tuple[Extra, ...] = ("roughness", "spread")
EXTRA_WEIGHT = 0.6
EXTRA_FLOOR = 0.02  # of the usual size: a flat window is not infinitely far from a quiet one
TAME_WIDTH = 2.0  # robust standard deviations that stay nearly linear
MAD_TO_STD = 1.4826


@dataclass(frozen=True)
class Features:
    values: Floats  # (N, S, F) with mean 0 and variance 1; NaN for an unusable window
    weights: Floats  # (S, F): each feature's part in the distance between two events
    few_levels: Bools  # (S,)

    def of_events(self, events: Ints) -> "Features":
        return Features(self.values[events], self.weights, self.few_levels)

    def of_sensors(self, sensors: Ints) -> "Features":
        return Features(self.values[:, sensors], self.weights[sensors], self.few_levels[sensors])


@dataclass(frozen=True)
class Description:
    """The features, and what a model file needs in order to compute them again."""

    decomposition: Decomposition  # of all the input sensors
    sensors: Ints  # (S,) those that are described
    n_components: int
    features: Features
    floor: Floats  # (S, 2)
    center: Floats  # (S, F), as are the rest
    width: Floats
    mean: Floats  # a tamed feature is mean + std * value
    std: Floats

    def projection(self, sensors: Ints) -> Projection:
        plain = self.decomposition.projection(self.sensors[sensors], self.n_components)
        taming = {"tame_center": self.center[sensors], "tame_width": self.width[sensors]}
        return Projection(**{**dict(plain), **taming, "extras": EXTRAS, "extra_floor": self.floor[sensors]})


def describe(X: Floats, events: Ints, n_components: int | None) -> Description:
    """Learn the features of these events, from raw windows (all events, all sensors, P)."""
    calmed = np.empty((len(events), *X.shape[1:]))
    for sensor in range(X.shape[1]):
        calmed[:, sensor] = limit_leverage(_cleaned(X[events, sensor]))
    decomposition = fit_fpca(calmed)
    wanted = min(COMPONENTS, decomposition.variances.shape[1]) if n_components is None else n_components
    count, sensors = decomposition.choose_components(wanted), decomposition.varying
    parts = [_describe_sensor(_cleaned(X[events, s]), decomposition.projection([s], count)) for s in sensors]
    values, weights, few_levels, *scaling = zip(*parts, strict=True)
    features = Features(np.stack(values, axis=1), np.stack(weights), np.array(few_levels))
    return Description(decomposition, sensors, count, features, *map(np.stack, scaling))


def _cleaned(windows: Floats) -> Floats:
    return remove_spikes(fill_gaps(windows))


def _describe_sensor(windows: Floats, fpca: Projection) -> tuple[Floats, ...]:
    present = ~np.isnan(windows[:, 0])
    z = (windows[present] - fpca.center) / fpca.scale
    scores = (z - fpca.mean) @ fpca.weights[0]
    sizes = np.column_stack([np.diff(z).std(axis=1), z.std(axis=1)])
    # Flicker of the last digit is no vibration, and neither is rounding error.
    floor = np.maximum(EXTRA_FLOOR * _trimmed(sizes).mean(axis=0), max(resolution(z) / 2, 1e-6))
    raw = np.column_stack([scores, np.log(sizes + floor)])
    center = np.median(raw, axis=0)
    scatter = np.maximum(MAD_TO_STD * np.median(np.abs(raw - center), axis=0), 0.05 * _trimmed(raw).std(axis=0))
    scatter = np.where(scatter > 1e-6, scatter, raw.std(axis=0))
    alive = scatter > 1e-6
    width = np.where(alive, TAME_WIDTH * scatter, 1.0)
    tamed = np.arcsinh((raw - center) / width)
    mean, std = tamed.mean(axis=0), np.where(alive, tamed.std(axis=0), 1.0)
    values = np.full((len(windows), raw.shape[1]), np.nan)
    values[present] = alive * (tamed - mean) / std
    variances = _trimmed(scores).var(axis=0) + 1e-3 * scores.var(axis=0)
    weights = np.append(np.sqrt(variances / variances.sum()), [EXTRA_WEIGHT] * len(EXTRAS))
    return values, weights * alive, np.asarray(has_few_levels(z)), floor, center, width, mean, std


def _trimmed(columns: Floats) -> Floats:
    return np.clip(columns, *np.quantile(columns, [0.02, 0.98], axis=0))
