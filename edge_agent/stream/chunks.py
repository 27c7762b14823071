"""Samples of many sensors, as arrays and as bytes. The bytes are part of the state folder's format."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.arrays import Floats, Ints

FOREVER_NS = 2**63 - 1

_CHUNK_OVERHEAD_BYTES = 300

Places = NDArray[np.uint16]


class Samples(NamedTuple):
    times_ns: Ints
    sensors: Places  # places in `History.sensors`
    values: Floats

    @staticmethod
    def join(parts: Sequence["Samples"]) -> "Samples":
        return parts[0] if len(parts) == 1 else Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: NDArray[np.intp]) -> "Samples":
        return Samples(self.times_ns[rows], self.sensors[rows], self.values[rows])


def expand(stamps_ns: Ints, counts: NDArray[np.uint32], sensors: Places, values: Floats, start_ns: int) -> Samples:
    """Give each sample its stamp. The leading ones that are older than `start_ns` are not worth the time."""
    first = (stamps_ns >= start_ns).argmax() if len(stamps_ns) else 0
    times_ns = stamps_ns[first:].repeat(counts[first:].astype(np.intp))
    skipped = len(values) - len(times_ns)
    return Samples(times_ns, sensors[skipped:], values[skipped:])


def pack(stamps_ns: Sequence[int] | Ints, counts: Sequence[int], sensors: object, values: object) -> bytes:
    """Samples as bytes, where each stamp is shared by the next `count` of them."""
    columns = (([len(counts)], "<i8"), (stamps_ns, "<i8"), (values, "<f8"), (counts, "<u4"), (sensors, "<u2"))
    return b"".join(np.asarray(column, dtype).tobytes() for column, dtype in columns)


def _sizes(packed: bytes) -> tuple[int, int]:
    """The number of stamps, and of samples."""
    runs = int.from_bytes(packed[:8], "little")
    return runs, (len(packed) - 8 - 12 * runs) // 10


def stamps_in(packed: bytes) -> Ints:
    return np.frombuffer(packed, "<i8", _sizes(packed)[0], 8)


def is_sound(packed: bytes, n_sensors: int) -> bool:
    """Whether stored bytes can be unpacked, into samples of that many sensors."""
    runs, size = _sizes(packed)
    if size < 0 or len(packed) != 8 + 12 * runs + 10 * size:
        return False
    counts = np.frombuffer(packed, "<u4", runs, 8 + 8 * (runs + size))
    sensors = np.frombuffer(packed, "<u2", size, len(packed) - 2 * size)
    return bool(counts.sum(dtype=np.int64) == size and (sensors < n_sensors).all())


def may_hold(packed: bytes, place: int) -> bool:
    """A quick look among the places. It can err, but only by saying yes."""
    return packed.find(place.to_bytes(2, "little"), len(packed) - 2 * _sizes(packed)[1]) >= 0


def unpack(packed: bytes, start_ns: int = -FOREVER_NS) -> Samples:
    runs, size = _sizes(packed)
    values = np.frombuffer(packed, "<f8", size, 8 + 8 * runs)
    counts = np.frombuffer(packed, "<u4", runs, 8 + 8 * (runs + size))
    sensors = np.frombuffer(packed, "<u2", size, len(packed) - 2 * size)
    return expand(stamps_in(packed), counts, sensors, values, start_ns)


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
