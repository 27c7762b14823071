"""One asset's recent samples, in the order they arrived.

Samples leave in that order too, never by their stamps. So a wrong or jumping clock can evict nothing, and an old log
is as good as a live stream. They are packed into chunks that never change, which the store keeps as they are.
"""

from array import array
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from edge_agent.arrays import Floats, Ints

FOREVER_NS = 2**63

_CHUNK_OVERHEAD_BYTES = 300
_MAX_CACHED_LAYOUTS = 64  # beyond one for each sensor


class Samples(NamedTuple):
    times_ns: Ints
    sensors: NDArray[np.uint16]  # places in `History.sensors`
    values: Floats

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: NDArray[np.bool_ | np.intp]) -> "Samples":
        return Samples(self.times_ns[rows], self.sensors[rows], self.values[rows])


def pack(stamps_ns: Sequence[int] | Ints, counts: Sequence[int], sensors: object, values: object) -> bytes:
    """Samples as bytes, where each stamp is shared by the next `count` of them."""
    columns = (([len(counts)], "<i8"), (stamps_ns, "<i8"), (values, "<f8"), (counts, "<u4"), (sensors, "<u2"))
    return b"".join(np.asarray(column, dtype).tobytes() for column, dtype in columns)


def _stamps(packed: bytes) -> Ints:
    return np.frombuffer(packed, "<i8", int.from_bytes(packed[:8], "little"), 8)


def last_stamp_ns(packed: bytes) -> int:
    return int(_stamps(packed)[-1])


def unpack(packed: bytes) -> Samples:
    stamps_ns = _stamps(packed)
    runs = len(stamps_ns)
    size = (len(packed) - 8 - 12 * runs) // 10
    values = np.frombuffer(packed, "<f8", size, 8 + 8 * runs)
    counts = np.frombuffer(packed, "<u4", runs, 8 + 8 * (runs + size))
    sensors = np.frombuffer(packed, "<u2", size, len(packed) - 2 * size)
    return Samples(stamps_ns.repeat(counts.astype(np.intp)), sensors, values)


NOTHING = pack([], [], [], [])


class Chunk(NamedTuple):
    serial: int
    packed: bytes
    first_ns: int
    last_ns: int
    peak_ns: int  # the latest stamp in this chunk or any before it, which lets a search stop early

    @property
    def size_bytes(self) -> int:
        return len(self.packed) + _CHUNK_OVERHEAD_BYTES

    def overlaps(self, start_ns: int, stop_ns: int) -> bool:
        return self.first_ns < stop_ns and self.last_ns >= start_ns


class History:
    def __init__(self, sensors: Iterable[str] = (), remnant: bytes = NOTHING) -> None:
        self.sensors = {name: place for place, name in enumerate(sensors)}
        self.remnant = remnant
        """Each sensor's last sample among those evicted: a `hold` sensor may have sent no other."""
        self.chunks: deque[Chunk] = deque()
        self.size_bytes = 0
        self._layouts: dict[tuple[str, ...], array[int]] = {}
        self._low_ns: int | None = None
        self._open()

    def _open(self) -> None:
        self._stamps_ns, self._counts, self._places, self._values = array("q"), array("I"), array("H"), array("d")

    def add(self, ts_ns: int, sensors: tuple[str, ...], values: Sequence[float], max_sensors: int) -> int:
        """Take one instant's samples, and return how many were refused for being of sensors past the limit."""
        places = self._layouts.get(sensors)
        if places is None:
            return self._add_in_new_layout(ts_ns, sensors, values, max_sensors)
        if self._stamps_ns and self._stamps_ns[-1] == ts_ns:
            self._counts[-1] += len(places)
        else:
            self._stamps_ns.append(ts_ns)
            self._counts.append(len(places))
        self._places.extend(places)
        self._values.extend(values)
        if self._low_ns is None or ts_ns < self._low_ns:
            self._low_ns = ts_ns
        return 0

    def _add_in_new_layout(
        self, ts_ns: int, sensors: tuple[str, ...], values: Sequence[float], max_sensors: int
    ) -> int:
        for name in sensors:
            if len(self.sensors) < max_sensors:
                self.sensors.setdefault(name, len(self.sensors))
        kept = tuple(name for name in sensors if name in self.sensors)
        if kept:
            if len(self._layouts) > len(self.sensors) + _MAX_CACHED_LAYOUTS:
                self._layouts.clear()
            self._layouts[kept] = array("H", [self.sensors[name] for name in kept])
            known = [value for name, value in zip(sensors, values, strict=True) if name in self.sensors]
            self.add(ts_ns, kept, known, max_sensors)
        return len(sensors) - len(kept)

    def take_news(self) -> int | None:
        """The lowest stamp since the last call, if there was a sample."""
        low_ns, self._low_ns = self._low_ns, None
        return low_ns

    def seal(self, serial: int) -> Chunk | None:
        """Make a chunk of the samples that are in none yet."""
        if not self._stamps_ns:
            return None
        chunk = self.append(serial, pack(self._stamps_ns, self._counts, self._places, self._values))
        self._open()
        return chunk

    def append(self, serial: int, packed: bytes) -> Chunk:
        stamps_ns = _stamps(packed)
        first_ns, last_ns = int(stamps_ns.min()), int(stamps_ns.max())
        peak_ns = max(last_ns, self.chunks[-1].peak_ns) if self.chunks else last_ns
        self.chunks.append(chunk := Chunk(serial, packed, first_ns, last_ns, peak_ns))
        self.size_bytes += chunk.size_bytes
        return chunk

    def evict(self, count: int) -> list[Chunk]:
        """Remove the oldest chunks."""
        evicted = [self.chunks.popleft() for _ in range(count)]
        self.size_bytes -= sum(chunk.size_bytes for chunk in evicted)
        samples = Samples.join(map(unpack, [self.remnant, *(chunk.packed for chunk in evicted)]))
        last = np.full(len(self.sensors), -1)
        np.maximum.at(last, samples.sensors, np.arange(len(samples.sensors)))
        times_ns, sensors, values = samples.take(last[last >= 0])
        self.remnant = pack(times_ns, [1] * len(times_ns), sensors, values)
        return evicted

    def between(self, start_ns: int, stop_ns: int) -> Samples:
        """The samples stamped in `[start_ns, stop_ns)`, by time and then by arrival."""
        parts = [self._unsealed()]
        for chunk in reversed(self.chunks):
            if chunk.peak_ns < start_ns:
                break
            if chunk.overlaps(start_ns, stop_ns):
                parts.append(unpack(chunk.packed))
        else:
            parts.append(unpack(self.remnant))
        samples = Samples.join(reversed(parts))
        # NumPy 1 would compare as floats with a bound outside int64.
        start_ns, last_ns = max(start_ns, -FOREVER_NS), min(stop_ns, FOREVER_NS) - 1
        rows = np.flatnonzero((samples.times_ns >= start_ns) & (samples.times_ns <= last_ns))
        return samples.take(rows[samples.times_ns[rows].argsort(kind="stable")])

    def latest(self, size_bytes: int) -> Samples:
        """About that much of what arrived last, by time."""
        parts = [self._unsealed()]
        for chunk in reversed(self.chunks):
            if size_bytes <= 0:
                break
            parts.append(unpack(chunk.packed))
            size_bytes -= chunk.size_bytes
        samples = Samples.join(reversed(parts))
        return samples.take(samples.times_ns.argsort(kind="stable"))

    def _unsealed(self) -> Samples:
        times_ns = np.array(self._stamps_ns, np.int64).repeat(np.array(self._counts, np.intp))
        return Samples(times_ns, np.array(self._places, np.uint16), np.array(self._values))

    def series(self, samples: Samples, sensor: str) -> tuple[Ints, Floats]:
        """One sensor's times and values."""
        rows = np.flatnonzero(samples.sensors == self.sensors[sensor]) if sensor in self.sensors else slice(0)
        return samples.times_ns[rows], samples.values[rows]
