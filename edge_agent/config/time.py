"""The `[time]` section: how to read the stamps in messages."""

from datetime import UTC, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator

from edge_agent.schema import Record


def find_zone(name: str) -> tzinfo:
    if name.upper() == "UTC":  # Needs no zone database, which a small image may lack.
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone known here; use a name such as 'Europe/Berlin', or install tzdata"
        ) from None


def _known_zone(name: str) -> str:
    find_zone(name)
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]
TimeUnit = Literal["auto", "s", "ms", "us", "ns"]


class TimeConfig(Record):
    timezone: ZoneName = "UTC"
    """The zone of ISO 8601 stamps that name none."""
    unit: TimeUnit = "auto"
    """The unit of numeric stamps; `auto` tells it from their size."""
