"""Read the messages of an `[[inputs]]` entry.

`SampleSource.read` handles every shape. The two readers below it are shortcuts for the flat shapes that make up
nearly all traffic; they hand over to it at the first surprise, and must give the same answer.
"""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import isfinite
from sys import intern
from typing import Any

from pydantic_core import from_json

from edge_agent.config.inputs import InputConfig
from edge_agent.payloads.items import Frame, Item
from edge_agent.payloads.paths import ABSENT, Template, checked_name, find
from edge_agent.payloads.problems import Refusal, excerpt
from edge_agent.payloads.sensors import Mapper
from edge_agent.payloads.sources import Context, Message, Reader, Source
from edge_agent.text import to_topic_level

_MOST_REMEMBERED_CHARACTERS = 1_000_000  # in the keys of the frame layouts


class SampleSource(Source):
    def __init__(self, config: InputConfig, context: Context) -> None:
        super().__init__(config, context)
        self._mapper = Mapper(config)
        sensor = config.sensor or ("{sensor}" if "sensor" in self.pattern.names else None)
        self._sensor = Template(sensor) if sensor else None
        self._value_path = config.value
        self._time_key = config.time or None
        self._value_key = config.value or "value"
        self._named_by_payload = {*self._asset.names, *(self._sensor.names if self._sensor else ())}
        self._named_by_payload -= set(self.pattern.names)
        self._not_sensors = {self._time_key, *self._named_by_payload, *config.match}
        self._layouts: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._remembered_characters = 0

    def filters(self, sensors: Sequence[str] | None) -> list[str]:
        """What to subscribe to. Only a topic that names its one sensor can be narrowed to `sensors`."""
        levels = self.pattern.text.split("/")
        named_by_level = self._sensor and self._sensor.text == "{sensor}" and "{sensor}" in levels
        if sensors is None or not named_by_level or self._value_path:
            return [self.pattern.filter]
        at, levels = levels.index("{sensor}"), self.pattern.filter.split("/")
        tags = (tag for sensor in sensors for tag in self._mapper.tags(sensor))
        return ["/".join([*levels[:at], to_topic_level(tag), *levels[at + 1 :]]) for tag in tags]

    def _item(self, message: Message, record: Any, envelope: Any) -> Frame | None:
        asset = self._asset_of(message, record, envelope)
        tag = self._sensor.fill(message.captures, record, envelope) if self._sensor else ""
        values = self._values(tag, record, message.topic) if not tag or self._may_want(tag) else None
        if not values:
            return None
        stamp, sensors = self._stamp_of(record, envelope), tuple(values)
        ts_ns = self._stamps.sample_time(stamp, asset, message.topic, message.arrival_ns, sensors)
        return asset, ts_ns, sensors, list(values.values()), not message.retained

    def _may_want(self, tag: str) -> bool:
        return self._value_path is not None or self._mapper.sensor(tag) is not None

    def _values(self, tag: str, record: Any, topic: str) -> dict[str, float]:
        values: dict[str, float] = {}
        text_field = None
        for count, (field, reading) in enumerate(self._readings(tag, record)):
            if count >= self._limits.sensors:
                raise Refusal("sensors", f"a record has more fields than limits.sensors = {self._limits.sensors}")
            if (sensor := self._mapper.sensor(field)) is None:
                continue
            if not 0 < len(sensor) <= self._limits.name_length:
                self._problems.note("bad_field_name", topic, f"the field {excerpt(sensor)} is left out for its length")
            elif (value := self._mapper.number(sensor, reading)) is None:
                text_field = f"{excerpt(field)} is {excerpt(reading)}, which is not a number; see `words` and `exclude`"
            else:
                values[sensor] = value
        if text_field and not values:
            raise Refusal("value", text_field)
        if text_field:
            self._problems.note("text_field", topic, text_field)
        return values

    def _readings(self, tag: str, record: Any) -> Iterator[tuple[str, Any]]:
        """Each tag in a record, with its reading."""
        if self._sensor:
            checked_name(tag, self._limits.name_length)
        if not isinstance(record, dict | list):
            if not tag:
                raise Refusal("value", f"{excerpt(record)} names no sensor; send an object, or set `sensor`")
            return iter([(tag, record)])
        if not tag and not self._value_path:
            if isinstance(record, list):
                raise Refusal("value", "a list of values names no sensors; send an object")
            return _leaves(record, "", self._not_sensors)
        found = find(record, self._value_key)
        if found is ABSENT:
            raise Refusal("value", f"the payload has no {self._value_key!r}; set `value` to the reading's path")
        if self._value_path and isinstance(found, dict | list):
            prefix = f"{self._value_path}."
            inside = {
                f"{tag}." * bool(tag) + p.removeprefix(prefix) for p in self._not_sensors if p and p.startswith(prefix)
            }
            return _leaves(found, f"{tag}." if tag else "", inside)
        return iter([(tag or self._value_key, found)])

    def reader(self, captures: Mapping[str, str]) -> Reader:
        config = self._config
        if self._named_by_payload or config.batch or config.match or "." in f"{self._time_key}{self._value_key}":
            return self.read
        # Interned, because a large plant has tens of thousands of topics but few names.
        asset = intern(checked_name(self._asset.fill(captures), self._limits.name_length))
        if not self._sensor:
            return self.read if self._value_path else partial(self._read_frame, asset)
        sensor = self._mapper.sensor(checked_name(self._sensor.fill(captures), self._limits.name_length))
        if sensor is None or self._mapper.converts(sensor) or len(sensor) > self._limits.name_length:
            return self.read
        return partial(self._read_one, asset, (intern(sensor),))

    def _read_one(
        self, asset: str, sensors: tuple[str], topic: str, payload: bytes, retained: bool, arrival_ns: int
    ) -> list[Item]:
        try:
            value = from_json(payload)
        except ValueError:
            return self.read(topic, payload, retained, arrival_ns)
        stamp = None
        if type(value) is dict:
            record = value
            value, stamp = record.get(self._value_key), record.get(self._time_key)
            if len(record) > 2 - (stamp is None) and payload.count(b"{") + payload.count(b"[") > 1:
                return self.read(topic, payload, retained, arrival_ns)
        if type(value) is not float:
            value = float(value) if type(value) is int and -1e300 < value < 1e300 else None
        if value is None or not isfinite(value) or type(stamp) not in _STAMP_TYPES or stamp == "":
            return self.read(topic, payload, retained, arrival_ns)
        ts_ns = self._stamps.sample_time(stamp, asset, topic, arrival_ns, sensors)
        return [(asset, ts_ns, sensors, (value,), not retained)]

    def _read_frame(self, asset: str, topic: str, payload: bytes, retained: bool, arrival_ns: int) -> list[Item]:
        try:
            record = from_json(payload)
            stamp = record.pop(self._time_key, None) if type(record) is dict else ""
            values = array("d", list(record.values()))
        except (ValueError, TypeError, AttributeError, OverflowError):
            return self.read(topic, payload, retained, arrival_ns)
        tags = tuple(record)
        sensors = self._layouts.get(tags) or self._layout(tags)
        if not sensors or not isfinite(sum(record.values(), 0.0)) or type(stamp) not in _STAMP_TYPES or stamp == "":
            return self.read(topic, payload, retained, arrival_ns)
        ts_ns = self._stamps.sample_time(stamp, asset, topic, arrival_ns, sensors)
        return [(asset, ts_ns, sensors, values, not retained)]

    def _layout(self, tags: tuple[str, ...]) -> tuple[str, ...]:
        """The sensors for these tags, if each is a sensor of its own that needs no conversion; else nothing."""
        if len(tags) > self._limits.sensors:
            return ()
        sensors = tuple(self._mapper.sensor(tag) or "" for tag in tags)
        plain = all(0 < len(s) <= self._limits.name_length and not self._mapper.converts(s) for s in sensors)
        if not plain or len(set(sensors)) < len(tags):
            return ()
        self._remembered_characters += sum(map(len, tags)) + 10 * len(tags)
        if self._remembered_characters > _MOST_REMEMBERED_CHARACTERS:
            self._layouts.clear()
            self._remembered_characters = 0
        self._layouts[tags] = sensors
        return sensors


_STAMP_TYPES = frozenset({float, int, str, type(None)})


def _leaves(node: dict[str, Any] | list[Any], prefix: str, skipped: set[Any]) -> Iterator[tuple[str, Any]]:
    """Every plain value inside an object or list, named by its path."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        path = f"{prefix}{key}"
        if path in skipped:
            continue
        if type(child) is dict or type(child) is list:
            yield from _leaves(child, f"{path}.", skipped)
        else:
            yield path, child
