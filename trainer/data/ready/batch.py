"""Windows of one shape from one input, and how they are brought to the rules in use."""

from dataclasses import dataclass, field

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.stream.times import to_ns
from edge_agent.stream.window import WindowRules, cut_window


@dataclass(frozen=True, eq=False)
class Batch:
    name: str  # for messages
    X: Floats  # (events, sensors, points)
    sensors: list[str]
    assets: list[str | None]
    ids: list[str | None]
    times_ns: list[int] | None = None
    period_s: float | None = None
    rules: WindowRules | None = None  # an agent's, for its held and slow sensors
    units: dict[str, str] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return int(self.X.shape[2])

    def fits(self, rules: WindowRules) -> bool:
        return self.points == rules.points and self.period_ns(rules) == rules.period_ns

    def period_ns(self, rules: WindowRules) -> int:
        return to_ns(self.period_s or rules.period_s)

    def windows(self, column: int, rules: WindowRules) -> Floats:
        """One sensor's windows under `rules`. If those differ, the stored points are cut again like a log."""
        stored = self.X[:, column]
        if self.fits(rules):
            return stored
        times_ns = -self.period_ns(rules) * np.arange(self.points, 0, -1, dtype=np.int64)
        again = np.array([cut_window(rules, self.sensors[column], times_ns, values, 0) for values in stored])
        again[:, rules.instants_ns(0) < times_ns[0]] = np.nan
        return again
