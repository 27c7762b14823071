"""The `[store]` section: the size of each thing in the state folder. Past a limit, the oldest entries go."""

from pydantic import Field

from edge_agent.schema import Record


class StoreConfig(Record):
    sync_interval_s: float = Field(default=5.0, gt=0, le=600)
    """The samples that a power cut may cost. Longer is easier on flash."""
    archive_mb: float = Field(default=1024.0, gt=0, le=1e7)
    """Event windows kept for retraining."""
    outbox_mb: float = Field(default=16.0, gt=0, le=4096)
    """Results and windows that the broker has not yet taken. Windows are dropped before results."""
    remembered_events: int = Field(default=100_000, ge=1000, le=100_000_000)
    """Events whose results are kept, so that a repeat gets the same one."""
    send_windows: bool = False
    """Also publish each archived window, for a trainer that cannot read this folder."""
