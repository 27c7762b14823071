"""`manifest.json`: everything that a model knows."""

from typing import Any

from pydantic import Field

from edge_agent.model.findings import Role, Search
from edge_agent.schema import Record
from edge_agent.stream.window import WindowRules

FORMAT_VERSION = 1


class Sensor(Record):
    name: str
    role: Role
    importance: float = Field(ge=0, le=1)
    redundant_with: tuple[str, ...] = ()
    variance_explained: float | None = None


class Cluster(Record):
    id: int = Field(ge=0)
    name: str
    size: int = Field(ge=0)
    stability: float | None = None


class Training(Record):
    """How the model was made. Only `reading` and `fitting` affect later commands, as their defaults."""

    created: str
    leadup_version: str
    command: str
    n_events: int
    first_event: str | None = None
    last_event: str | None = None
    reading: dict[str, Any] = Field(default_factory=dict)
    fitting: dict[str, Any] = Field(default_factory=dict)
    search: Search
    novel_rate: float = 0.0
    parent: str | None = None  # the id of the model that this one was retrained from
    retired_ids: tuple[int, ...] = ()


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    model_id: str
    window: WindowRules
    sensors: tuple[Sensor, ...]
    clusters: tuple[Cluster, ...]  # ascending by id
    training: Training

    @property
    def selected_sensors(self) -> tuple[str, ...]:
        """In the order of the `windows` input."""
        return tuple(sensor.name for sensor in self.sensors if sensor.role == "selected")
