"""Follow each Sparkplug node through its births, data and deaths."""

from dataclasses import dataclass, field
from datetime import UTC
from math import nan
from typing import Any

from google.protobuf.message import DecodeError

from edge_agent.config.sparkplug import SparkplugConfig
from edge_agent.payloads.items import Command, Item
from edge_agent.payloads.paths import Template, checked_name
from edge_agent.payloads.problems import Refusal, excerpt
from edge_agent.payloads.sensors import Mapper
from edge_agent.payloads.sources import Context
from edge_agent.payloads.sparkplug.metrics import Catalogue, birth_number, rebirth_request
from edge_agent.payloads.sparkplug.schema import Payload
from edge_agent.payloads.stamps import StampReader
from edge_agent.stream.times import to_ns

NAMESPACE = "spBv1.0"
_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
_MOST_METRICS = 500_000  # of all devices together


@dataclass
class _Device:
    asset: str
    catalogue: Catalogue
    sensors: dict[str, None] = field(default_factory=dict)  # those that a death must end
    dead: bool = False


@dataclass
class _Node:
    command_topic: str
    devices: dict[str, _Device] = field(default_factory=dict)  # The node's own metrics are under "".
    seq: int | None = None
    birth: int | None = None
    asked_ns: int | None = None


class SparkplugHost:
    def __init__(self, config: SparkplugConfig, context: Context) -> None:
        self.filters = [f"{NAMESPACE}/{group}/#" for group in config.groups]
        self._config = config
        self._limits, self._problems = context.limits, context.problems
        self._asset = Template(config.asset)
        self._mapper = Mapper(config)
        self._stamps = StampReader("ms", UTC, context.clocks, context.problems)
        self._nodes: dict[tuple[str, str], _Node] = {}
        self._n_devices = self._n_metrics = 0

    def read(self, topic: str, payload: bytes, retained: bool, arrival_ns: int) -> list[Item]:
        levels = topic.split("/")
        if len(levels) < 4 or _LEVELS.get(levels[2]) != len(levels):
            return []  # A command, or another host's state.
        _, group, kind, node_name, *device_name = levels
        try:
            message = Payload.FromString(payload)
        except DecodeError:
            raise Refusal("sparkplug", f"{excerpt(payload)} is not a Sparkplug B payload") from None
        if len(message.metrics) > self._limits.batch_records:
            raise Refusal("batch", f"{len(message.metrics)} metrics are more than limits.batch_records")
        node, device = self._find(group, node_name, "".join(device_name))
        if kind == "NDEATH":
            return self._node_died(node, message, arrival_ns) if not retained else []
        in_step = retained or self._follows(node, message, kind, topic)
        if kind == "DDEATH":
            items = self._died(device, arrival_ns) if not retained else []
        else:
            if kind.endswith("BIRTH"):
                self._born(node, device, message)
            items = self._frames(device, message, topic, retained, arrival_ns)
        if device.catalogue.puzzled:
            remedy = "asking for one" if self._config.rebirth else "restart the node, or set sparkplug.rebirth = true"
            self._problems.note("sparkplug_unknown_metric", topic, f"no birth has declared this metric; {remedy}")
        if device.catalogue.puzzled or not in_step:
            items += self._ask_for_rebirth(node, arrival_ns)
        device.catalogue.puzzled = False
        return items

    def _find(self, group: str, node_name: str, device_name: str) -> tuple[_Node, _Device]:
        node = self._nodes.get((group, node_name))
        if node and (device := node.devices.get(device_name)):
            return node, device
        names = {"group": group, "node": node_name, "device": device_name or node_name}
        *_, asset = (
            checked_name(name, self._limits.name_length) for name in (*names.values(), self._asset.fill(names))
        )
        if self._n_devices >= 2 * self._limits.assets:  # Each asset may be a device on a node of its own.
            raise Refusal("assets", "there are more Sparkplug nodes and devices than limits.assets allows for")
        self._n_devices += 1
        node = self._nodes.setdefault((group, node_name), _Node(f"{NAMESPACE}/{group}/NCMD/{node_name}"))
        return node, node.devices.setdefault(device_name, _Device(asset, Catalogue(self._limits.name_length)))

    def _follows(self, node: _Node, message: Any, kind: str, topic: str) -> bool:
        """Whether no message of this node has been missed. One counter serves the node and its devices."""
        if not message.HasField("seq"):
            return True
        last, node.seq = node.seq, message.seq
        if kind == "NBIRTH" or last is None or message.seq == (last + 1) % 256:
            return True
        self._problems.note("sparkplug_gap", topic, f"message {message.seq} came after {last}, so some were lost")
        return False

    def _born(self, node: _Node, device: _Device, message: Any) -> None:
        """A birth voids the old aliases, even if it is refused: they may now mean other metrics."""
        is_node = device is node.devices.get("")
        for each in node.devices.values() if is_node else (device,):
            self._n_metrics -= each.catalogue.size
            each.catalogue = Catalogue(self._limits.name_length)
        if is_node:
            node.birth = birth_number(message)
        catalogue = Catalogue(self._limits.name_length)
        catalogue.learn(message.metrics)
        if self._n_metrics + catalogue.size > _MOST_METRICS:
            raise Refusal("sensors", f"births have declared more than {_MOST_METRICS} metrics; read fewer groups")
        self._n_metrics += catalogue.size
        device.catalogue = catalogue

    def _frames(self, device: _Device, message: Any, topic: str, retained: bool, arrival_ns: int) -> list[Item]:
        instants: dict[tuple[int, bool], dict[str, float]] = {}
        for tag, reading, stamp_ms, historical in device.catalogue.read(message.metrics):
            sensor = self._mapper.sensor(tag)
            if sensor is None or (value := self._mapper.number(sensor, reading)) is None:
                continue
            if sensor in device.sensors or self._admit(device, sensor, topic):
                # A value may be older than the death that ended it; coming back, the device vouches for it anew.
                if not stamp_ms or (device.dead and not historical and message.timestamp > stamp_ms):
                    stamp_ms = message.timestamp
                instants.setdefault((stamp_ms, not (historical or retained)), {})[sensor] = value
        device.dead = False
        frames: list[Item] = []
        for (stamp_ms, live), values in sorted(instants.items()):
            try:
                ts_ns = self._stamps.sample_time(stamp_ms or None, device.asset, topic, arrival_ns)
                frames.append((device.asset, ts_ns, tuple(values), list(values.values()), live))
            except Refusal as refusal:
                self._problems.refuse(topic, refusal)
        return frames

    def _admit(self, device: _Device, sensor: str, topic: str) -> bool:
        if len(sensor) > self._limits.name_length:
            self._problems.note("bad_field_name", topic, f"the metric {excerpt(sensor)} is left out for its length")
        elif len(device.sensors) >= self._limits.sensors or self._n_metrics >= _MOST_METRICS:
            self._problems.note(
                "refused_sensors", topic, f"{excerpt(sensor)} is past limits.sensors; see sparkplug.only"
            )
        else:
            device.sensors[sensor] = None
            self._n_metrics += 1
        return sensor in device.sensors

    def _node_died(self, node: _Node, message: Any, arrival_ns: int) -> list[Item]:
        if node.birth is not None and birth_number(message) not in (None, node.birth):
            return []  # The will of an earlier connection, delivered late.
        node.seq = None
        return [frame for device in node.devices.values() for frame in self._died(device, arrival_ns)]

    def _died(self, device: _Device, arrival_ns: int) -> list[Item]:
        """End every value. A will is stamped when the node connects, so its own time says nothing."""
        was_dead, device.dead = device.dead, True
        if was_dead or not device.sensors:
            return []
        return [(device.asset, arrival_ns, tuple(device.sensors), [nan] * len(device.sensors), True)]

    def _ask_for_rebirth(self, node: _Node, now_ns: int) -> list[Item]:
        too_soon = node.asked_ns is not None and abs(now_ns - node.asked_ns) < to_ns(self._config.rebirth_interval_s)
        if not self._config.rebirth or too_soon or set(node.command_topic) & set("+#"):
            return []
        node.asked_ns = now_ns
        return [Command(node.command_topic, rebirth_request(now_ns // 1_000_000))]
