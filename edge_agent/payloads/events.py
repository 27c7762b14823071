"""Read the messages of an `[[events]]` entry."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from edge_agent.config.inputs import EventConfig
from edge_agent.payloads.documents import parse
from edge_agent.payloads.items import EventMessage, Item
from edge_agent.payloads.paths import ABSENT, as_name, checked_name, find
from edge_agent.payloads.problems import Refusal, excerpt
from edge_agent.payloads.sources import Context, Message, Reader, Source


class EventSource(Source):
    def __init__(self, config: EventConfig, context: Context) -> None:
        super().__init__(config, context)
        self._id_path = config.id
        self._text = None if config.payload is None else config.payload.strip().lower().encode()

    def reader(self, captures: Mapping[str, str]) -> Reader:
        config = self._config
        is_flat = not (config.batch or config.match or config.payload is not None or "." in f"{config.time}")
        if is_flat and captures.keys() >= set(self._asset.names):
            asset = self._asset.fill(captures)
            if len(asset) <= self._limits.name_length:
                return partial(self._read_flat, asset)
        return self.read

    def _read_flat(self, asset: str, topic: str, payload: bytes, retained: bool, arrival_ns: int) -> list[Item]:
        """A shortcut for the usual event, since its result is waited for."""
        if retained or payload.count(b"{") != 1 or b"[" in payload or type(record := parse(payload)) is not dict:
            return self.read(topic, payload, retained, arrival_ns)
        event_id, stamp = self._id_of(record), record.get(self._config.time) if self._config.time else None
        return [EventMessage(asset, event_id, *self._stamps.event_time(stamp, asset, topic, arrival_ns))]

    def read(self, topic: str, payload: bytes, retained: bool, arrival_ns: int) -> list[Item]:
        if self._text is not None:
            if payload.decode(errors="replace").strip(' \t\r\n\0"').lower().encode() != self._text:
                return []
            payload = b""
        if retained:
            self._problems.note("retained_event", topic, "a retained event is from the past, and is passed over")
            return []
        return super().read(topic, payload.strip() or b"{}", retained, arrival_ns)

    def _item(self, message: Message, record: Any, envelope: Any) -> EventMessage:
        if not isinstance(record, dict):
            raise Refusal("event", f"{excerpt(record)} is not an event; send {{}}, or set `payload` under [[events]]")
        asset, event_id = self._asset_of(message, record, envelope), self._id_of(record)
        stamp = self._stamp_of(record, envelope)
        return EventMessage(asset, event_id, *self._stamps.event_time(stamp, asset, message.topic, message.arrival_ns))

    def _id_of(self, record: dict[str, Any]) -> str | None:
        """Never the envelope's id: the events of one batch would pass for repeats of each other."""
        given = find(record, self._id_path) if self._id_path else None
        if not self._id_path or given is ABSENT or given is None or given == "":
            return None
        return checked_name(as_name(given, self._id_path), self._limits.name_length)
