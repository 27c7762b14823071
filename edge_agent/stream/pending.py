"""Events that are still open to late samples.

An event is answered as soon as its selected sensors are complete, and closes when its grace runs out. Grace is
counted on a clock of its own, which the caller stops whenever samples could not have reached us.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from edge_agent.stream.clock import StreamClock
from edge_agent.stream.event import Event

MAX_GRACES = 30  # how long a stream that is racing towards an event can keep it open


@dataclass(slots=True, eq=False)
class OpenEvent:
    serial: int
    event: Event
    received_ns: int
    result: bytes | None = None
    doubt: str | None = None  # why its time or its id is not the sender's
    changed: bool = True  # samples near it have come since it was last cut
    opened_s: float = 0.0
    renewed_s: float = 0.0


class Pending:
    def __init__(self, grace_s: float) -> None:
        self.grace_s = grace_s
        self.waited_s = 0.0
        self.by_asset: dict[str, dict[int, OpenEvent]] = {}
        self._all: dict[int, OpenEvent] = {}

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[OpenEvent]:
        """Oldest first."""
        return iter(self._all.values())

    def add(self, entry: OpenEvent) -> None:
        entry.opened_s = entry.renewed_s = self.waited_s
        self._all[entry.serial] = self.by_asset.setdefault(entry.event.asset, {})[entry.serial] = entry

    def remove(self, entry: OpenEvent) -> None:
        siblings = self.by_asset[entry.event.asset]
        del self._all[entry.serial], siblings[entry.serial]
        if not siblings:
            del self.by_asset[entry.event.asset]

    def renew(self) -> None:
        """Start every grace afresh: after an outage the publishers need time to come back too."""
        for entry in self:
            entry.renewed_s = self.waited_s

    def notice(self, asset: str, low_ns: int, after_ns: int, clock: StreamClock) -> None:
        """Take note that an asset's new samples are stamped from `low_ns` on."""
        racing_at_ns = clock.newest_ns() if clock.is_hurrying() else None
        for entry in self.by_asset[asset].values():
            ts_ns = entry.event.ts_ns
            # Samples after an event cannot change its window, only show that the window is complete.
            if low_ns >= ts_ns + (0 if entry.result else after_ns):
                continue
            entry.changed = True
            is_approached = racing_at_ns is not None and racing_at_ns < ts_ns
            if is_approached and self.waited_s - entry.opened_s < MAX_GRACES * self.grace_s:
                entry.renewed_s = self.waited_s

    def expired(self) -> list[OpenEvent]:
        latest_s = self.waited_s - self.grace_s
        return [entry for entry in self._all.values() if entry.renewed_s <= latest_s]
