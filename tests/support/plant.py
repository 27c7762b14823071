"""A small sensor log with events in it, the messages that would carry it, and its offline answers."""

import json
from dataclasses import dataclass

import numpy as np

from edge_agent.stream.event import Event
from edge_agent.stream.times import NS_PER_S
from edge_agent.stream.window import cut_window
from tests.support.models import draw_windows

Y1999_NS = 925_000_000 * NS_PER_S


@dataclass
class Log:
    samples: list  # (asset, sensor, ts_ns, value), by time
    events: list

    def messages(self, frames=False):
        """(topic, payload) in time order, with each event ahead of the samples of its own instant."""
        rows = {}
        for asset, sensor, ts_ns, value in self.samples:
            topic, key = (f"sensors/{asset}", sensor) if frames else (f"sensors/{asset}/{sensor}", "value")
            rows.setdefault((ts_ns, topic), {"ts": ts_ns})[key] = value
        for event in self.events:
            rows[event.ts_ns, f"events/{event.asset}"] = {"ts": event.ts_ns, "id": event.id}
        return [(topic, json.dumps(payload).encode()) for (_, topic), payload in sorted(rows.items())]

    def windows(self, rules, sensors):
        """Shape (events, sensors, points), cut from the whole log."""
        series = {}
        for asset, sensor, ts_ns, value in self.samples:
            series.setdefault((asset, sensor), []).append((ts_ns, value))
        arrays = {key: tuple(map(np.array, zip(*pairs, strict=True))) for key, pairs in series.items()}
        nothing = (np.zeros(0, np.int64), np.zeros(0))
        return np.array(
            [
                [cut_window(rules, name, *arrays.get((event.asset, name), nothing), event.ts_ns) for name in sensors]
                for event in self.events
            ]
        )

    def offline(self, model):
        """Each event's result, by its id."""
        windows = self.windows(model.rules, model.sensors)
        return {event.id: model.results([event], row[None])[0] for event, row in zip(self.events, windows, strict=True)}


def make_log(
    labels, sensors=("x1", "x2"), *, assets=("mill",), start_ns=Y1999_NS, period_s=1.0, gap_s=5, seed=0, jitter=0
):
    """Thirty rows before each event, in the shape of its label, then the event's own wild row and a gap."""
    rng, period_ns = np.random.default_rng(seed), round(period_s * NS_PER_S)
    samples, events = [], []
    for number, window in enumerate(draw_windows(labels, len(sensors), seed=seed + 1)):
        asset = assets[number % len(assets)]
        first_ns = start_ns + number // len(assets) * (31 * period_ns + gap_s * NS_PER_S)
        for sensor, values in zip(sensors, window, strict=True):
            offsets_ns = (np.arange(31) + rng.uniform(-jitter, jitter, 31) * (np.arange(31) < 30)) * period_ns
            samples += [
                (asset, sensor, first_ns + round(offset_ns), value)
                for offset_ns, value in zip(offsets_ns.tolist(), [*values.tolist(), 1e6], strict=True)
            ]
        events.append(Event(asset, f"stop-{seed}-{number}", first_ns + 30 * period_ns))
    return Log(sorted(samples, key=lambda sample: sample[2]), events)


def differences(live, offline):
    """The ids of the events that have no live result, or one unlike the offline one."""

    def same(first, second):  # Live, the reason for `insufficient` also tells where the asset's clock stood.
        return first and first | {"reason": None} == second | {"reason": None}

    return [event_id for event_id, result in offline.items() if not same(live.get(event_id), result)]
