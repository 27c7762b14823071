"""The `[window]` section: how long an event waits, how much history is kept, and how to cut without a model."""

from pydantic import Field

from edge_agent.schema import Record
from edge_agent.stream.window import MAX_PERIOD_S, MAX_POINTS


class WindowConfig(Record):
    grace_s: float = Field(default=2.0, ge=0, le=3600)
    """How long an event waits for samples that arrive after it."""
    selected_only: bool = False
    """Subscribe to the model's selected sensors only. Retraining then cannot bring another sensor back."""
    history_mb: float = Field(default=8.0, gt=0, le=4096)
    """Recent samples kept for one asset, for events that are reported late."""
    total_history_mb: float = Field(default=128.0, gt=0, le=65536)
    """Recent samples kept for all assets together."""

    points: int = Field(default=30, ge=3, le=MAX_POINTS)
    """Points in a recorded window while there is no model."""
    period_s: float | None = Field(default=None, ge=1e-6, le=MAX_PERIOD_S)
    """Time between those points. Inferred from the samples if not given."""
    hold: tuple[str, ...] = ()
    """Sensors that report on change. For the sensors that a model selects, the model's own rule applies."""
    hold_limit_s: float = Field(default=86400.0, gt=0, le=1e9)
    """How long a held value is believed while there is no model."""
