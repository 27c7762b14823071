"""The samples around one event: cut its windows, and tell whether more samples could still change them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.stream.history import History
from edge_agent.stream.times import to_ns
from edge_agent.stream.window import WindowRules, cut_window

_HOLE_STEPS = 1.75  # between jitter and a lost sample


def span_ns(rules: WindowRules, sensors: Sequence[str]) -> tuple[int, int]:
    """How far before an event, and how far after it, a sample can tell anything about these sensors' windows."""
    before_ns = max(map(rules.lookback_ns, sensors), default=0)
    after_ns = max((rules.reach_ns(sensor) for sensor in sensors if sensor not in rules.hold), default=0)
    return before_ns, 2 * max(after_ns, rules.period_ns)


def length_ns(rules: WindowRules) -> int:
    """How far before an event every sample may count. Before that, only a `hold` sensor's last one can."""
    return rules.points * rules.period_ns + 2 * to_ns(max([rules.period_s, *rules.steps_s.values()]))


class Leadup:
    def __init__(self, history: History, rules: WindowRules, sensors: Sequence[str], event_ns: int) -> None:
        before_ns, after_ns = span_ns(rules, sensors)
        self._rules, self._event_ns = rules, event_ns
        self._samples = history.between(event_ns - before_ns, event_ns + after_ns)
        self._series = {sensor: history.series(self._samples, sensor) for sensor in sensors}
        self._instants_ns = rules.instants_ns(event_ns)

    @cached_property
    def windows(self) -> Floats:
        """Shape (sensors, points)."""
        rows = [cut_window(self._rules, sensor, *series, self._event_ns) for sensor, series in self._series.items()]
        return np.array(rows).reshape(-1, self._rules.points)

    def is_complete(self) -> bool:
        """Whether every sensor has reported up to the window's last instant, with no sample still missing."""
        return all(
            self._holds_to_end(series[0]) if sensor in self._rules.hold else self._is_unbroken(sensor, *series)
            for sensor, series in self._series.items()
        )

    def _holds_to_end(self, times_ns: Ints) -> bool:
        if not len(times_ns) or times_ns[0] > self._instants_ns[0]:
            return False
        # Silence means no change only once the asset has sent something later.
        return bool(times_ns[-1] >= self._instants_ns[-1] or self._samples.times_ns[-1] > self._instants_ns[-1])

    def _is_unbroken(self, sensor: str, times_ns: Ints, values: Floats) -> bool:
        first = times_ns.searchsorted(self._instants_ns[0], side="right") - 1
        last = times_ns.searchsorted(self._instants_ns[-1])
        while last < len(times_ns) and times_ns[last] < self._event_ns and not math.isfinite(values[last]):
            last += 1
        if first < 0 or last == len(times_ns):
            return False
        steps_ns = times_ns[first + 1 : last + 1] - times_ns[first:last]
        steps_ns = np.sort(steps_ns[steps_ns > 0])
        usual_ns = min(steps_ns[(len(steps_ns) - 1) // 2], self._rules.reach_ns(sensor))
        return bool(steps_ns[-1] <= _HOLE_STEPS * usual_ns)
