"""A sensor's curves before the event: for each kind a mean, a band and a sample, all on one scale."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_agent.arrays import Floats, Ints
from trainer.report.charts.axes import Scale, Tick
from trainer.report.study import Kind, Study, evenly, present

HEIGHT = 200  # of the grid that curves are rounded to; about a pixel a step
MAX_POINTS = 120
BAND = (0.1, 0.9)
_STEPS = np.array([f"{step:+}".replace("+", " ") for step in range(-3 * HEIGHT, 3 * HEIGHT + 1)], dtype=object)


@dataclass(frozen=True)
class Bundle:
    """One kind's curves on one sensor, in the sensor's units."""

    kind: Kind
    curves: Floats  # (events, points)
    mean: Floats
    low: Floats
    high: Floats

    def ordinary(self) -> Floats:
        """A curve as far from the mean as most are. The nearest would be the smoothest, and hide a rough kind."""
        order = np.argsort(np.linalg.norm(self.curves - self.mean, axis=1))
        return np.asarray(self.curves[order[len(order) // 3]])


@dataclass(frozen=True)
class SensorChart:
    name: str
    unit: str
    bundles: dict[int, Bundle]  # by id; a kind with no usable window has none
    columns: Ints  # the points that are drawn
    scale: Scale

    @property
    def width(self) -> int:
        """In periods. The last point lies one period short of the event."""
        return int(self.columns[-1]) + 1

    @cached_property
    def ticks(self) -> list[Tick]:
        return self.scale.ticks()

    @property
    def digits(self) -> int:
        return max(len(tick.label) for tick in self.ticks)

    def among(self, ids: Collection[int]) -> "SensorChart":
        """The chart of some kinds only."""
        bundles = {id_: bundle for id_, bundle in self.bundles.items() if id_ in ids}
        return replace(self, bundles=bundles, scale=_scale(list(bundles.values())))

    def zoomed(self, *curves: Floats) -> "SensorChart":
        """The same chart, on a scale that just holds `curves`."""
        scale = Scale.around(float(np.min(curves)), float(np.max(curves)))
        return replace(self, scale=scale)

    def line(self, curve: Floats) -> str:
        """SVG path data, on a grid of `width` by `HEIGHT`."""
        return self._path(self.columns, self._heights(curve))

    def band(self, bundle: Bundle) -> str:
        heights = np.concatenate([self._heights(bundle.high), self._heights(bundle.low)[::-1]])
        return self._path(np.concatenate([self.columns, self.columns[::-1]]), heights) + "z"

    def sample(self, bundle: Bundle, most: int) -> list[str]:
        return [self._path(self.columns, row) for row in self._heights(bundle.curves[evenly(len(bundle.curves), most)])]

    def marker(self, bundle: Bundle) -> tuple[float, float]:
        """A spot on a mean for the kind's shape. Kinds take turns along the window, so that none hides another."""
        turn = (list(self.bundles).index(bundle.kind.id) + 1) / len(self.bundles)
        column = round((0.35 + 0.6 * turn) * (len(self.columns) - 1))
        top = float(np.clip(self.scale.down(bundle.mean[column]), 0, 100))
        return round(100 * int(self.columns[column]) / self.width, 1), round(top, 1)

    def _heights(self, curves: Floats) -> Ints:
        return np.clip(self.scale.down(curves) * (HEIGHT / 100), -HEIGHT, 2 * HEIGHT).round().astype(np.int64)

    @staticmethod
    def _path(columns: Ints, heights: Ints) -> str:
        # Whole steps from point to point, looked up and not formatted: a third of the bytes and of the time.
        steps = np.stack([columns[1:] - columns[:-1], heights[1:] - heights[:-1]], axis=1)
        return f"m{columns[0]} {heights[0]}{''.join(_STEPS[steps.ravel() + 3 * HEIGHT].tolist())}"


def sensor_chart(study: Study, sensor: int) -> SensorChart | None:
    """None where no event has a usable window of this sensor."""
    columns = evenly(study.manifest.window.points, MAX_POINTS)
    curves = study.curves(sensor)[:, columns]
    bundles = [_bundle(kind, curves[rows]) for kind in study.kinds if len(rows := present(curves, kind.rows))]
    if not bundles:
        return None
    by_id = {bundle.kind.id: bundle for bundle in bundles}
    return SensorChart(study.data.sensors[sensor], study.unit(sensor), by_id, columns, _scale(bundles))


def _bundle(kind: Kind, curves: Floats) -> Bundle:
    low, high = np.sort(curves, axis=0)[[round(share * (len(curves) - 1)) for share in BAND]]
    return Bundle(kind, curves, curves.mean(axis=0), low, high)


def _scale(bundles: Sequence[Bundle]) -> Scale:
    """Every band, and as much beyond as the curves need up to a limit: one glitch must not flatten all the rest."""
    low, high = min(float(b.low.min()) for b in bundles), max(float(b.high.max()) for b in bundles)
    lowest, highest = min(float(b.curves.min()) for b in bundles), max(float(b.curves.max()) for b in bundles)
    reach = 0.25 * (high - low) or highest - lowest
    return Scale.around(max(lowest, low - reach), min(highest, high + reach), margin=0.04)
