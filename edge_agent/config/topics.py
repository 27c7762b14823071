"""The `[topics]` section: where the agent publishes."""

from pydantic import ValidationInfo, field_validator

from edge_agent.payloads.patterns import TopicPattern
from edge_agent.schema import Record
from edge_agent.text import to_topic_level


class TopicsConfig(Record):
    results: str = "results/{asset}"
    windows: str = "windows/{asset}"
    status: str = "agents/{id}/status"

    @field_validator("results", "windows", "status")
    @classmethod
    def _publishable(cls, template: str, info: ValidationInfo) -> str:
        name = "id" if info.field_name == "status" else "asset"
        if "+" in template or "#" in template or set(TopicPattern(template).names) - {name}:
            raise ValueError(f"{template!r} is published on, so it may hold {{{name}}} but no other name or wildcard")
        return template

    def result_topic(self, asset: str) -> str:
        return _fill(self.results, "{asset}", asset)

    def window_topic(self, asset: str) -> str:
        return _fill(self.windows, "{asset}", asset)

    def status_topic(self, agent_id: str) -> str:
        return _fill(self.status, "{id}", agent_id)


def _fill(template: str, place: str, name: str) -> str:
    topic = template.replace(place, to_topic_level(name))
    # Topics that start with `$` are the broker's own.
    return f"%24{topic[1:]}" if topic.startswith("$") and template.startswith(place) else topic
