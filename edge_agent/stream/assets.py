"""Every asset's buffers, within limits on their number and their memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from edge_agent.stream.chunks import Chunk
from edge_agent.stream.clock import StreamClock
from edge_agent.stream.history import History
from edge_agent.stream.times import NS_PER_S
from edge_agent.stream.watcher import Watcher

_ABANDONED_NS = 3600 * NS_PER_S
_MAX_CHUNKS = 4096  # for one asset: a search may have to look at each
_OLD_HISTORY_PART = 0.25
_LOW_WATER = 0.9  # evicting many chunks at a time is easier on flash


@dataclass(slots=True, eq=False)
class Asset:
    name: str
    history: History = field(default_factory=History)
    clock: StreamClock = field(default_factory=StreamClock)
    watchers: list[Watcher] = field(default_factory=list)


def surplus(assets: list[Asset], each_bytes: float, total_bytes: float, keep_ns: int) -> Iterator[tuple[Asset, int]]:
    """The assets that hold too much, and how many of their oldest chunks must go.

    History older than `keep_ns` is a convenience, so it gets only part of the total. To keep what is newer, an asset
    may pass its own limit, but never its fair share of the total.
    """
    sizes = [asset.history.size_bytes for asset in assets]
    share_bytes = _fair_share(sizes, total_bytes)
    each_bytes = min(each_bytes, _fair_share(sizes, _OLD_HISTORY_PART * total_bytes))
    for asset in assets:
        history = asset.history
        if history.size_bytes <= each_bytes and len(history.chunks) <= _MAX_CHUNKS:
            continue
        newest_ns = asset.clock.newest_ns() or 0
        count, size_bytes = 0, history.size_bytes
        for chunk in history.chunks:
            too_many = len(history.chunks) - count > _LOW_WATER * _MAX_CHUNKS
            over_own = (too_many or size_bytes > _LOW_WATER * each_bytes) and _is_old(chunk, newest_ns, keep_ns)
            if not over_own and size_bytes <= _LOW_WATER * share_bytes:
                break
            count, size_bytes = count + 1, size_bytes - chunk.size_bytes
        if count:
            yield asset, count


def _is_old(chunk: Chunk, newest_ns: int, keep_ns: int) -> bool:
    return not newest_ns - keep_ns <= chunk.last_ns <= newest_ns + keep_ns


def _fair_share(sizes: list[int], total: float) -> float:
    """The largest size to which the big ones can be cut so that all fit. The small ones lose nothing."""
    for done, size in enumerate(sorted(sizes)):
        if size * (len(sizes) - done) > total:
            return total / (len(sizes) - done)
        total -= size
    return float("inf")


def abandoned(assets: list[Asset], now_ns: int) -> list[Asset]:
    """The assets that have been silent for so long that a new one may have their place."""
    return [asset for asset in assets if now_ns - asset.clock.heard_ns > _ABANDONED_NS]
