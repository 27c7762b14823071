"""The `[limits]` section. What is past a limit is refused and counted, so that memory stays bounded."""

from pydantic import Field

from edge_agent.schema import Record


class LimitsConfig(Record):
    payload_bytes: int = Field(default=1_048_576, ge=64, le=268_435_455)
    json_depth: int = Field(default=16, ge=2, le=100)
    batch_records: int = Field(default=20_000, ge=1)
    """Records in one message."""
    name_length: int = Field(default=200, ge=16, le=2000)
    """Characters in an asset's name, a sensor's name or an event's id."""
    assets: int = Field(default=5000, ge=1)
    sensors: int = Field(default=2000, ge=1, le=65_535)
    """Sensors of one asset."""
    pending_events: int = Field(default=10_000, ge=1)
    """Events that are waiting for their samples."""
