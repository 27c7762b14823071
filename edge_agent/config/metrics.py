"""The `[metrics]` section: an HTTP listener for `/metrics` and `/health`."""

from pydantic import Field

from edge_agent.schema import Record


class MetricsConfig(Record):
    port: int | None = Field(default=None, ge=1, le=65535)
    """Nothing listens unless this is given."""
    host: str = Field(default="127.0.0.1", min_length=1)
    """The address to listen on. The listener has no authentication."""
