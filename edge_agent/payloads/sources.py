"""What `[[inputs]]` and `[[events]]` entries have in common: records, each with an asset and a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from edge_agent.config.inputs import SourceConfig
from edge_agent.config.limits import LimitsConfig
from edge_agent.config.time import TimeConfig, find_zone
from edge_agent.payloads.documents import check_depth, parse
from edge_agent.payloads.items import Item
from edge_agent.payloads.paths import ABSENT, Template, checked_name, find, look_up
from edge_agent.payloads.patterns import TopicPattern
from edge_agent.payloads.problems import Problems, Refusal
from edge_agent.payloads.stamps import AssetClocks, StampReader


class Context(NamedTuple):
    """What all the sources of one decoder share."""

    limits: LimitsConfig
    time: TimeConfig
    clocks: AssetClocks
    problems: Problems


class Message(NamedTuple):
    topic: str
    captures: Mapping[str, str]
    retained: bool
    arrival_ns: int


Reader = Callable[[str, bytes, bool, int], list[Item]]
"""Takes a message's topic, payload, retained flag and time of arrival. May raise `Refusal`."""


class Source(ABC):
    def __init__(self, config: SourceConfig, context: Context) -> None:
        self.pattern = TopicPattern(config.topic)
        self._config = config
        self._limits, self._problems = context.limits, context.problems
        self._asset = Template(config.asset)
        zone = find_zone(config.timezone or context.time.timezone)
        self._stamps = StampReader(config.time_unit or context.time.unit, zone, context.clocks, context.problems)

    @abstractmethod
    def _item(self, message: Message, record: Any, envelope: Any) -> Item | None:
        """What one record says."""

    @abstractmethod
    def reader(self, captures: Mapping[str, str]) -> Reader:
        """The reader for the one topic that gave these captures: `read`, or a shortcut with the same answers."""

    def read(self, topic: str, payload: bytes, retained: bool, arrival_ns: int) -> list[Item]:
        document = parse(payload)
        check_depth(document, payload, self._limits.json_depth)
        message = Message(topic, self.pattern.match(topic) or {}, retained, arrival_ns)
        records, envelope = self._records(document)
        items = []
        for record in records:
            try:
                if self._matches(record, envelope) and (item := self._item(message, record, envelope)):
                    items.append(item)
            except Refusal as refusal:  # One bad record does not cost the rest of its batch.
                self._problems.refuse(topic, refusal)
        return items

    def _records(self, document: Any) -> tuple[list[Any], Any]:
        batch = find(document, self._config.batch) if self._config.batch else ABSENT
        records, envelope = (batch, document) if isinstance(batch, list) else (document, None)
        if not isinstance(records, list):
            return [records], None
        if len(records) > self._limits.batch_records:
            raise Refusal("batch", f"{len(records)} records are more than limits.batch_records")
        return records, envelope

    def _matches(self, record: Any, envelope: Any) -> bool:
        return all(look_up(path, record, envelope) == wanted for path, wanted in self._config.match.items())

    def _asset_of(self, message: Message, record: Any, envelope: Any) -> str:
        return checked_name(self._asset.fill(message.captures, record, envelope), self._limits.name_length)

    def _stamp_of(self, record: Any, envelope: Any) -> Any:
        if not self._config.time:
            return None
        stamp = look_up(self._config.time, record, envelope)
        return None if stamp is ABSENT else stamp
