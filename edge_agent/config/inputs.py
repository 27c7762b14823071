"""`[[inputs]]` and `[[events]]` entries: which topics to read, and where things are in their payloads.

A path is keys joined by dots. In a template, `{name}` is the topic's capture of that name, or else a path.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edge_agent.config.sensors import Dotted, Name, SensorMapping
from edge_agent.config.time import TimeUnit, ZoneName
from edge_agent.payloads.paths import Template
from edge_agent.payloads.patterns import TopicPattern
from edge_agent.schema import Record


def _template(text: str) -> str:
    Template(text)
    return text


def _pattern(text: str) -> str:
    TopicPattern(text)
    if text.startswith(("$share/", "$queue/")):
        raise ValueError("a shared subscription would split an asset's samples between agents; give the plain topic")
    return text


TemplateText = Annotated[Name, AfterValidator(_template)]


class SourceConfig(Record):
    topic: Annotated[Name, AfterValidator(_pattern)]
    asset: TemplateText = "{asset}"
    batch: Name | None = None
    """The path of a list of records. A payload that is itself a list needs none."""
    match: Annotated[dict[str, bool | int | float | str], Dotted] = Field(default_factory=dict)
    """Read only the records that have these values at these paths."""
    time: Name | Literal[False] = "ts"
    """The path of the stamp, or false to use the time of arrival."""
    time_unit: TimeUnit | None = None
    timezone: ZoneName | None = None

    @model_validator(mode="after")
    def _names_an_asset(self) -> Self:
        if "asset" not in self.model_fields_set and "asset" not in TopicPattern(self.topic).names:
            raise ValueError(f'{self.topic!r} names no asset; put {{asset}} in the topic, or add asset = "NAME"')
        return self


class InputConfig(SourceConfig, SensorMapping):
    sensor: TemplateText | None = None
    """The name of a record's one sensor; `{sensor}` if the topic captures it. Otherwise each field is a sensor."""
    value: Name | None = None
    """The path of the number, or of an object whose fields are sensors."""


class EventConfig(SourceConfig):
    id: Name | Literal[False] = "id"
    """The path of the event's id, or false to derive one from the asset and time."""
    payload: str | None = None
    """For plain-text topics: the text that is an event. Any other is passed over."""


DEFAULT_INPUTS = (InputConfig(topic="sensors/{asset}/{sensor}"), InputConfig(topic="sensors/{asset}"))
DEFAULT_EVENTS = (EventConfig(topic="events/{asset}"),)
