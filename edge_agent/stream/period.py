"""Work out window rules from the samples themselves, for recording before there is a model.

A first model needs many windows with one period, so a period that has been used before is preferred to a slightly
different one, and a jittery one is rounded to what its engineer probably configured.
"""

from collections.abc import Collection, Sequence

import numpy as np

from edge_agent.stream.history import History
from edge_agent.stream.times import NS_PER_S
from edge_agent.stream.window import MAX_PERIOD_S

_SAME_RATIO = 1.2
_MIN_STEPS = 4
_MAX_STEPS = 500
_RECENT_BYTES = 1_000_000
_MIN_STEP_NS = 100_000  # samples that queued up without stamps arrive closer together than this


def measure_steps_s(history: History, hold: Collection[str]) -> dict[str, float]:
    """The usual time between recent samples, for each sensor that has sent enough of them."""
    series = history.series(history.latest(_RECENT_BYTES), history.sensors.keys() - hold)
    steps_s = {}
    for sensor, (times_ns, _) in series.items():
        steps_ns = np.diff(times_ns)
        steps_ns = steps_ns[steps_ns >= _MIN_STEP_NS][-_MAX_STEPS:]
        if len(steps_ns) >= _MIN_STEPS:
            low, usual, high = np.sort(steps_ns)[np.arange(1, 4) * (len(steps_ns) - 1) // 4] / NS_PER_S
            uncertainty = min(0.15, 3 * (high - low) / usual / np.sqrt(len(steps_ns)) + (0.002 if high > low else 0))
            steps_s[sensor] = min(_simplest(float(usual), float(uncertainty)), MAX_PERIOD_S)
    return steps_s


def _simplest(value: float, tolerance: float) -> float:
    roundings = (float(f"{value:.{digits}g}") for digits in range(1, 6))
    return next((rounded for rounded in roundings if abs(rounded - value) <= tolerance * value), value)


def choose_period_s(steps_s: Collection[float], used_s: Sequence[float]) -> float:
    """The middle sensor's step, or a period already in use if that is close."""
    measured_s = sorted(steps_s)[(len(steps_s) - 1) // 2]
    return next(
        (period_s for period_s in used_s if 1 / _SAME_RATIO <= period_s / measured_s <= _SAME_RATIO), measured_s
    )


def slower_than(period_s: float, steps_s: dict[str, float]) -> dict[str, float]:
    return {sensor: step_s for sensor, step_s in sorted(steps_s.items()) if step_s > _SAME_RATIO * period_s}
