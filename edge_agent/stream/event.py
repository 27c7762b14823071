"""An event: something that happened to an asset at an instant."""

from typing import NamedTuple

from edge_agent.stream.times import format_time


class Event(NamedTuple):
    asset: str
    id: str
    ts_ns: int


def event_at(asset: str, ts_ns: int, given_id: str | None = None) -> Event:
    """An event with the id its source gave, or else one derived from its asset and time."""
    if given_id:
        return Event(asset, given_id, ts_ns)
    return Event(asset, f"{asset}-{format_time(ts_ns).replace('-', '').replace(':', '')}", ts_ns)
