"""The `[updates]` section: how the agent takes a new model."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from edge_agent.schema import Record


def _check_prefix(prefix: str) -> str:
    if not prefix.isprintable() or "+" in prefix or "#" in prefix or "" in prefix.split("/") or prefix[0] == "$":
        raise ValueError("it must be one or more topic levels without wildcards, such as 'plant/models'")
    return prefix


TopicPrefix = Annotated[str, Field(max_length=1000), AfterValidator(_check_prefix)]


class UpdatesConfig(Record):
    public_key: Path | None = None
    """A PEM file of one or more Ed25519 public keys. Without it, no model is taken over MQTT."""
    groups: tuple[Annotated[str, Field(min_length=1, max_length=200)], ...] = ("all",)
    """The groups whose releases this gateway takes, besides those addressed to its id."""
    topic: TopicPrefix = "models"
    """Releases are on TOPIC/agents/ID and TOPIC/groups/NAME."""
    watch_file: bool = True
    """Load the model file whenever it changes. If false, only at start and on SIGHUP."""
